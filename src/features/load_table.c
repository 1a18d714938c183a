#include "features/load_table.h"

#include "call/tables.h"

/* A low bit, since the high ones pick the shard. */
enum { LOAD_HASH_FLIP = 1 };

/* Each leaves the list in turn, so this is the next one, or NULL. */
static telru_load *oldest_load(const cache_shard *shard)
{
    return shard->listed_load_count != 0 ? (telru_load *)(void *)list_oldest(&shard->listed_loads)
                                         : NULL;
}

void telru_list_load(telru_cache *cache, cache_shard *shard, telru_load *load)
{
    ASSERT(!load->is_listed && entry_load(load->e) == load);
    const uint32_t hash = load->hash ^ LOAD_HASH_FLIP;
    node_set_hash(&load->e->node, hash);
    table_add(index_table(&shard->index, hash, false), shard->index.ends, load->e, hash);
    list_insert(&shard->listed_loads, &load->link);
    load->is_listed = true;
    shard->listed_load_count++;
    telru_note_pending(cache);
}

NEVER_INLINE void telru_unlist_load(telru_cache *cache, cache_shard *shard, telru_load *load,
                                    telru_reason reason)
{
    ASSERT(load->is_listed);
    table_remove(index_table(&shard->index, node_hash(&load->e->node), false), load->e);
    node_set_hash(&load->e->node, load->hash);
    list_remove(&load->link);
    shard->listed_load_count--;
    load->is_listed = false;
    load->reason = reason;
    telru_note_pending(cache);
}

NEVER_INLINE telru_load *telru_look_up_load(const cache_shard *shard, hashed_key key,
                                            const telru_options *custom)
{
    key.hash ^= LOAD_HASH_FLIP;
    const entry *const e = table_find(index_table(&shard->index, key.hash, false), &key, custom);
    return e ? entry_load(e) : NULL;
}

void telru_overrule_all_loads(telru_cache *cache, cache_shard *shard, telru_reason reason)
{
    for (telru_load *load; (load = oldest_load(shard)) != NULL;)
        telru_unlist_load(cache, shard, load, reason);
}

void telru_move_loads(telru_cache *cache, cache_shard *from, cache_shard *into)
{
    for (telru_load *load; (load = oldest_load(from)) != NULL;) {
        telru_unlist_load(cache, from, load, load->reason);
        telru_list_load(cache, into, load);
    }
}
