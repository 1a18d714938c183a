/*
 * The plain LRU cache. Start reading here.
 *
 * Each entry is in two structures. uthash's table finds it by its key, and a list keeps the entries
 * in the order of their use. A lookup moves its entry to the front of the list, and a put into a
 * full cache evicts the entry at the back.
 *
 * This page serves a default cache, also with a deleter or with copied values. A put that meets
 * anything unusual, such as a held or a weighted entry, declines before it has changed anything.
 * request.c then does the call, as it does for every other cache.
 */
#include "fast/plain.h"

#include "call/tables.h"
#include "core/evict.h"

static hashed_key with_hash(const telru_cache *cache, const void *key, size_t key_len)
{
    return (hashed_key){key, key_len, key_hash(&cache->seed, key, key_len)};
}

static entry *find_in_table(const cache_shard *shard, const hashed_key *key)
{
    return table_find(&shard->index.table, key, NULL);
}

static void make_newest(cache_shard *shard, entry *e)
{
    shard->changes += list_promote(&shard->queues[QUEUE_MAIN], &e->node.link);
}

entry *telru_plain_get(telru_cache *cache, const void *key, size_t key_len)
{
    cache_shard *const shard = cache->shards;
    const hashed_key wanted = with_hash(cache, key, key_len);
    entry *const e = find_in_table(shard, &wanted);
    if (!e) {
        shard->misses++;
        return NULL;
    }
    shard->hits++;
    make_newest(shard, e);
    return e;
}

static void link_entry(cache_shard *shard, entry *e, uint32_t hash)
{
    e->node.weight = 1;
    entry_set_position(e, 0, QUEUE_MAIN);
    table_add(&shard->index.table, shard->index.ends, e, hash);
    list_insert(&shard->queues[QUEUE_MAIN], &e->node.link);
    shard->changes++;
}

static void unlink_entry(cache_shard *shard, entry *e)
{
    list_remove(&e->node.link);
    table_remove(&shard->index.table, e);
}

static void count_eviction(cache_shard *shard, const entry *e, bool copies)
{
    telru_count_departure(shard, e, TELRU_EVICTED);
    telru_prefetch_next_victim(copies ? USES_COPIES : 0, shard, QUEUE_MAIN);
}

static bool is_plain_entry(const entry *e)
{
    return e->node.weight == 1 && entry_other_holders(e) == 0;
}

/* In a full cache the block is usually that of the entry which was evicted last. */
static entry *new_entry(telru_cache *cache, const hashed_key *key, const void *value, size_t size,
                        bool copies)
{
    entry *const e = memory_take(&cache->memory, &cache->shards->spares,
                                 entry_payload(key->len, size, copies), key->hash, false);
    if (LIKELY(e))
        entry_fill(e, key, value, size, copies);
    return e;
}

/* The deleter may call the cache, so this comes last, when the cache is whole again. */
static void release_entry(telru_cache *cache, entry *e, telru_reason reason)
{
    entry_mark_left(e, reason);
    if (cache->options.deleter) {
        const telru_item item = entry_item(e);
        cache->options.deleter(&item, reason, cache->options.context);
    }
    memory_give(&cache->memory, &cache->shards->spares, e);
}

static bool set_pointer(cache_shard *shard, entry *e, const void *value)
{
    shard->changes += e->node.value != value;
    e->node.value = unconst(value);
    make_newest(shard, e);
    return true;
}

/* The entry stays. The deleter could remove it, so the old value goes to that in another one. */
static bool replace_pointer(telru_cache *cache, entry *e, const hashed_key *key, const void *value)
{
    if (!cache->options.deleter || e->node.value == value)
        return set_pointer(cache->shards, e, value);
    entry *const gone = new_entry(cache, key, e->node.value, 0, false);
    if (gone && set_pointer(cache->shards, e, value))
        release_entry(cache, gone, TELRU_REPLACED);
    return gone != NULL;
}

/* The put that fills the cache sets a spare block aside, which is left to request.c. */
static bool put_with_room(telru_cache *cache, const hashed_key *key, const void *value, size_t size,
                          bool copies)
{
    cache_shard *const shard = cache->shards;
    const bool fits =
        shard->used.count + 1 < cache->limit.count && shard->used.weight < cache->limit.weight;
    entry *const e = fits ? new_entry(cache, key, value, size, copies) : NULL;
    if (!e)
        return false;
    link_entry(shard, e, key->hash);
    amount_add(&shard->used, 1, 1);
    fit_tables(cache, shard);
    return true;
}

/* The new entry is made first. So a put that lacks memory loses nothing, and its arguments may be
 * borrowed from the entry that goes. */
bool telru_plain_put(telru_cache *cache, const void *key, size_t key_len, const void *value,
                     size_t size, bool copies)
{
    cache_shard *const shard = cache->shards;
    const hashed_key wanted = with_hash(cache, key, key_len);
    entry *const old = find_in_table(shard, &wanted);
    if (UNLIKELY(old) && !copies)
        return is_plain_entry(old) && replace_pointer(cache, old, &wanted, value);
    if (!old && UNLIKELY(shard->used.count != cache->limit.count))
        return put_with_room(cache, &wanted, value, size, copies);

    entry *const gone = old ? old : entry_of_link(list_oldest(&shard->queues[QUEUE_MAIN]));
    if (UNLIKELY(!is_plain_entry(gone) || (old && old->node.value == value)))
        return false;
    entry *const e = new_entry(cache, &wanted, value, size, copies);
    if (UNLIKELY(!e))
        return false;
    unlink_entry(shard, gone);
    link_entry(shard, e, wanted.hash);
    if (!old)
        count_eviction(shard, gone, copies);
    release_entry(cache, gone, old ? TELRU_REPLACED : TELRU_EVICTED);
    return true;
}

/* The commonest case of that put, in steps that call nothing, which makes it a tenth quicker. With
 * no deleter to wait for, the victim's block and the spare one simply change places. */
bool telru_plain_put_quickly(telru_cache *cache, const void *key, size_t key_len, const void *value,
                             size_t size, bool copies)
{
    cache_shard *const shard = cache->shards;
    if (shard->used.count != cache->limit.count || cache->options.deleter)
        return false;
    const hashed_key wanted = with_hash(cache, key, key_len);
    entry *const old = find_in_table(shard, &wanted);
    if (UNLIKELY(old))
        return !copies && is_plain_entry(old) && set_pointer(shard, old, value);
    entry *const gone = entry_of_link(list_oldest(&shard->queues[QUEUE_MAIN]));
    const size_t left = block_payload(gone);
    entry *const e = is_plain_entry(gone)
                         ? spare_to_swap(shard->spares, entry_payload(key_len, size, copies), left)
                         : NULL;
    if (UNLIKELY(!e))
        return false;
    entry_fill(e, &wanted, value, size, copies);
    unlink_entry(shard, gone);
    count_eviction(shard, gone, copies);
    swap_spare(&shard->spares, gone, left);
    link_entry(shard, e, wanted.hash);
    return true;
}
