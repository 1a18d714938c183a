#include "features/load_table.h"

#include "call/resizing.h"

/* The first few loads share one bucket, which is part of the shard. Beyond that the table grows, to
 * about a bucket for each load. */
enum { LOADS_OVER_BUCKETS = 3, GROWTH = 8 };

/* Moves `*position` on to the first bucket that is not empty, and returns that bucket's first
 * entry. There must be such a bucket. */
static entry *next_listed(const bucket_table *table, unsigned *position)
{
    while (table->buckets[*position].count == 0)
        ++*position;
    ASSERT(*position < table->count);
    return entry_of_node((index_node *)(void *)table->buckets[*position].hh_head);
}

static void resize_load_table(load_table *loads, memory_source *source, unsigned count)
{
    const bucket_table old = loads->table;
    UT_hash_bucket *const buckets =
        count == 1 ? &loads->only_bucket : telru_allocate_array(source, count, sizeof *buckets);
    if (!buckets)
        return;
    memset(buckets, 0, count * sizeof *buckets);
    loads->table = (bucket_table){buckets, count, false};
    unsigned position = 0;
    for (size_t moved = 0; moved < loads->count; moved++) {
        entry *const e = next_listed(&old, &position);
        table_remove(&old, e);
        table_add(&loads->table, NULL, e, node_hash(&e->node));
    }
    if (old.count != 1)
        telru_deallocate(source, old.buckets, old.count * sizeof *old.buckets);
}

void telru_list_load(telru_cache *cache, cache_shard *shard, telru_load *load)
{
    load_table *const loads = &shard->listed_loads;
    ASSERT(!load->is_listed && entry_load(load->e) == load);
    if (loads->count >= (size_t)loads->table.count + LOADS_OVER_BUCKETS &&
        loads->table.count < TELRU_MAX_ENTRIES)
        resize_load_table(loads, &cache->memory.source, loads->table.count * GROWTH);
    table_add(&loads->table, NULL, load->e, node_hash(&load->e->node));
    loads->count++;
    load->is_listed = true;
    telru_note_pending(cache);
}

NEVER_INLINE void telru_unlist_load(telru_cache *cache, cache_shard *shard, telru_load *load,
                                    telru_reason reason)
{
    load_table *const loads = &shard->listed_loads;
    ASSERT(load->is_listed);
    table_remove(&loads->table, load->e);
    if (--loads->count == 0 && loads->table.count != 1)
        resize_load_table(loads, &cache->memory.source, 1);
    load->is_listed = false;
    load->reason = reason;
    telru_note_pending(cache);
}

NEVER_INLINE telru_load *telru_look_up_load(const cache_shard *shard, hashed_key key,
                                            const telru_options *custom)
{
    const entry *const e = table_find(&shard->listed_loads.table, &key, custom);
    return e ? entry_load(e) : NULL;
}

void telru_overrule_all_loads(telru_cache *cache, cache_shard *shard, telru_reason reason)
{
    for (unsigned position = 0; shard->listed_loads.count != 0;)
        telru_unlist_load(cache, shard,
                          entry_load(next_listed(&shard->listed_loads.table, &position)), reason);
}

void telru_move_loads(telru_cache *cache, cache_shard *from, cache_shard *into)
{
    for (unsigned position = 0; from->listed_loads.count != 0;) {
        telru_load *const load = entry_load(next_listed(&from->listed_loads.table, &position));
        telru_unlist_load(cache, from, load, load->reason);
        telru_list_load(cache, into, load);
    }
}
