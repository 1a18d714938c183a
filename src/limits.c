/* The calls that remove entries by their place in the cache, not by key. */
#include "shard.h"

telru_status telru_evict(telru_cache *cache)
{
    cache_call call;
    telru_status status = call_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    status = shard_size(call.shard) != 0 ? shard_evict(&call) : TELRU_MISSING;
    call_end(&call);
    return status;
}

/* Blocks come back only after their deleters have run, so this follows the call's end. */
static void give_memory_back(telru_cache *cache)
{
    cache_call call;
    if (call_open_all(&call, cache, CALL_READS) != TELRU_OK)
        return;
    pool_drop_spare(&cache->pool, &call.shard->spare);
    telru_pool_trim(&cache->pool);
    call_exit(&call);
}

telru_status telru_flush(telru_cache *cache)
{
    cache_call call;
    telru_status status = call_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    status = shard_empty(&call, TELRU_FLUSHED);
    call_end(&call);
    give_memory_back(cache);
    return status;
}

telru_status telru_resize(telru_cache *cache, size_t capacity)
{
    if (cache && capacity == 0 && !cache->options.allow_zero_capacity)
        return TELRU_INVALID;
    cache_call call;
    telru_status status = call_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    const bool halves = capacity < shard_size(call.shard) / 2;
    while (status == TELRU_OK && shard_size(call.shard) > capacity)
        status = shard_evict(&call);
    if (status == TELRU_OK) {
        cache->capacity = capacity;
        call.shard->capacity = capacity < TELRU_MAX_ENTRIES ? capacity : TELRU_MAX_ENTRIES;
    }
    call_end(&call);
    if (halves)
        give_memory_back(cache);
    return status;
}
