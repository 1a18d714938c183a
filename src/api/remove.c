/* The calls that remove entries on request: by key, all of them, or the expired. */
#include "core/shard.h"

typedef enum { RELEASE, HAND_BACK } removal_kind;

static telru_status hand_back(const cache_call *call, entry *e, void **value)
{
    if (entry_other_holders(e) != 0)
        return TELRU_BUSY;
    if (value)
        *value = e->node.value;
    shard_unlink(call, e);
    call_discard(call, e);
    return TELRU_OK;
}

static telru_status remove_key(telru_cache *cache, const void *key, size_t key_len, void **value,
                               removal_kind kind)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = call_open(&call, &hashed, cache, key, key_len, CALL_CHANGES, false);
    if (status != TELRU_OK)
        return status;
    /* A key that is being loaded has no live entry, so nothing below can fail after this. */
    shard_invalidate(&call, &hashed, TELRU_REMOVED);
    entry *const e = shard_find_live(&call, &hashed);
    if (!e)
        status = TELRU_MISSING;
    else if (kind == HAND_BACK)
        status = hand_back(&call, e, value);
    else
        status = shard_remove(&call, e, TELRU_REMOVED);
    call_end(&call);
    return status;
}

telru_status telru_remove(telru_cache *cache, const void *key, size_t key_len)
{
    return remove_key(cache, key, key_len, NULL, RELEASE);
}

telru_status telru_take(telru_cache *cache, const void *key, size_t key_len, void **value)
{
    return remove_key(cache, key, key_len, value, HAND_BACK);
}

/* Frees what an emptied cache keeps for reuse. Blocks come back only once the deleter has run, so
 * this is a call of its own. */
static void free_leftovers(telru_cache *cache)
{
    cache_call call = {.cache = cache};
    while (telru_next_shard(&call)) {
        pool_drop_spare(&cache->pool, &call.shard->spare);
        if (call.shard->terms.count == 0 && call.shard->reserved == 0)
            telru_terms_destroy(&call.shard->terms, &cache->options.allocator);
        telru_pool_trim(&cache->pool); /* in a shard, since a lone shard's lock is the pool's */
    }
}

telru_status telru_flush(telru_cache *cache)
{
    cache_call call;
    telru_status status = call_begin(&call, cache, CALL_CHANGES, false);
    if (status != TELRU_OK)
        return status;
    while (telru_next_shard(&call)) {
        while (call.shard->loads)
            invalidate_load(&call.shard->loads, TELRU_FLUSHED);
        if (status == TELRU_OK)
            status = shard_empty(&call, TELRU_FLUSHED);
    }
    call_end(&call);
    if (status == TELRU_OK)
        free_leftovers(cache);
    return status;
}

size_t telru_purge_expired(telru_cache *cache)
{
    cache_call call;
    if (call_begin(&call, cache, CALL_CHANGES, false) != TELRU_OK)
        return 0;
    size_t purged = 0;
    while (telru_next_shard(&call)) {
        for (entry *e = shard_expired(&call); e; e = shard_expired(&call)) {
            if (shard_remove(&call, e, TELRU_EXPIRED) == TELRU_OK)
                purged++;
            else
                telru_terms_park_soonest(&call.shard->terms);
        }
        telru_terms_unpark(&call.shard->terms);
    }
    call_end(&call);
    return purged;
}
