#include "call/blocks.h"

#include "call/locking.h"
#include "call/sizing.h"

void telru_wipe_entry(const cache_call *call, entry *e)
{
    if (uses(call, USES_WIPE))
        wipe_bytes(e->key, telru_payload_of(call, e));
}

static NEVER_INLINE void wipe_chain(const telru_cache *cache, entry *first)
{
    const cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    for (entry *e = first; e; e = entry_next(e))
        telru_wipe_entry(&call, e);
}

/* A shard keeps only the blocks of its own keys. In a buffer a spare would take an entry's place.
 */
static NEVER_INLINE void give_blocks(telru_cache *cache, cache_shard *shard, entry *first)
{
    while (first) {
        entry *const e = first;
        first = entry_next(e);
        UNSEAL(e);
        if (shard == shard_of(cache, e) && !cache->memory.is_in_buffer)
            memory_give(&cache->memory, &shard->spares, e);
        else
            telru_memory_free(&cache->memory, e);
    }
}

void telru_discard_chain(const cache_call *call, entry *first)
{
    ASSERT(!first || !uses(call, USES_LOCKS) || is_alone(call, call->shard));
    if (uses(call, USES_WIPE))
        wipe_chain(call->cache, first);
    if (first)
        give_blocks(call->cache, uses(call, USES_SHARDS) ? call->shard : call->cache->shards,
                    first);
}

void telru_discard_entry(const cache_call *call, entry *e)
{
    entry_set_next(e, NULL);
    telru_discard_chain(call, e);
}

void telru_dispose_entry(cache_call *call, entry *e)
{
    ASSERT(entry_has_left(e));
    if (!uses(call, USES_DELETER | FREES_AT_END)) {
        ASSERT(is_alone(call, call->shard));
        memory_give(&call->cache->memory, &call->cache->shards->spares, e);
        return;
    }
    entry_set_next(e, NULL);
    if (call->last_to_delete)
        entry_set_next(call->last_to_delete, e);
    else
        call->first_to_delete = e;
    call->last_to_delete = e;
}

/* A few small blocks go back to a shard without its lock, for its next put to pick up. */
static bool send_as_spares(cache_shard *shard, entry *first)
{
    size_t count = 0;
    for (const entry *e = first; e; e = entry_next(e)) {
        if (++count > MOST_SPARES / 2 || block_payload(e) > SMALL_PAYLOAD)
            return false;
    }
    entry *none = NULL;
    SEAL_CHAIN(first);
    return COMPARE_AND_SWAP(&shard->incoming_spares, &none, first, release);
}

/* Frees the first entries of a chain inside a shard, and returns the rest. */
static NEVER_INLINE entry *free_in_shard(telru_cache *cache, entry *first)
{
    enum { FREED_AT_ONCE = 256 }; /* so that a large flush does not hold up other threads again */
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    entry *last = first;
    for (size_t count = 1; count < FREED_AT_ONCE && entry_next(last); count++)
        last = entry_next(last);
    entry *const rest = entry_next(last);
    entry_set_next(last, NULL);
    UNSEAL(first);
    const uint32_t hash = node_hash(&first->node);
    SEAL_CHAIN(first);
    (void)telru_enter_shard_for(&call, hash);
    give_blocks(cache, call.shard, first);
    telru_unlock(&call);
    return rest;
}

NEVER_INLINE void telru_free_unlocked(telru_cache *cache, entry *first)
{
    if (has_feature(features_of(cache), USES_WIPE))
        wipe_chain(cache, first);
    while (first && (cache->memory.is_in_buffer || !send_as_spares(shard_of(cache, first), first)))
        first = free_in_shard(cache, first);
}

static void collect_incoming_spares(telru_cache *cache, cache_shard *shard)
{
    /* Other threads only ever change it from NULL. */
    entry *const first = LOAD_ACQUIRE(&shard->incoming_spares);
    if (first) {
        STORE_RELAXED(&shard->incoming_spares, NULL);
        give_blocks(cache, shard, first);
    }
}

void telru_drop_spare_blocks(telru_cache *cache, cache_shard *shard)
{
    if (is_thread_safe(cache))
        collect_incoming_spares(cache, shard);
    if (!PREFERS_SIZE)
        telru_memory_drop_spares(&cache->memory, &shard->spares);
}

entry *telru_fill_entry(const cache_call *call, entry *e, const hashed_key *key, const void *value,
                        size_t size)
{
    entry_fill(e, key, value, size, uses(call, USES_COPIES));
    entry_mark_left(e, TELRU_EVICTED);
    return e;
}

entry *telru_take_block(const cache_call *call, const hashed_key *key, size_t size)
{
    ASSERT(is_alone(call, call->shard) && !uses(call, USES_BUFFER));
    if (uses(call, USES_LOCKS))
        collect_incoming_spares(call->cache, call->shard);
    return memory_take(&call->cache->memory, &call->shard->spares,
                       telru_payload_needed(call, key->len, size), key->hash,
                       uses(call, USES_BYTE_COUNTS));
}

entry *telru_new_entry(const cache_call *call, const hashed_key *key, const void *value,
                       size_t size)
{
    entry *const block = telru_take_block(call, key, size);
    return block ? telru_fill_entry(call, block, key, value, size) : NULL;
}

void *telru_allocate_in_shard(telru_cache *cache, size_t size)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    (void)telru_enter_shard(&call, 0);
    void *const block = telru_allocate(&cache->memory.source, size);
    telru_unlock(&call);
    return block;
}

void telru_deallocate_in_shard(telru_cache *cache, void *block, size_t size)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    if (!cache->memory.source.pages && !uses(&call, USES_SHARDS))
        (void)telru_enter_shard(&call, 0);
    telru_deallocate(&cache->memory.source, block, size);
    telru_unlock(&call);
}
