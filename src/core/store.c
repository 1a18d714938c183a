#include "core/store.h"

static bool leaves_stale_value(telru_status status)
{
    return status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY || status == TELRU_BUSY ||
           status == TELRU_DISABLED;
}

telru_status telru_shard_put(cache_call *call, const hashed_key *key, const put_request *put)
{
    cache_call local = call_detach(call); /* whose fields can stay in registers */
    const telru_status status = store_value(&local, key, put, shard_find(&local, key));
    call_reattach(call, &local);
    if (leaves_stale_value(status) && put->how->or_remove)
        (void)telru_shard_remove_key(call, key);
    return status;
}

telru_status telru_shard_put_waiting(cache_call *call, hashed_key key, const void *value,
                                     size_t size, const telru_put_options *how)
{
    const put_request put = {value, size, how};
    const telru_status status = telru_shard_put(call, &key, &put);
    if (status != TELRU_STALE)
        return status;
    telru_wait_for_wide_lock(call, key.hash);
    return telru_shard_put(call, &key, &put);
}

void telru_stock_for_next_put(telru_cache *cache, cache_shard *shard, size_t room, bool with_timer)
{
    entry *const spare = room <= LARGEST_SPARE ? pool_take(&cache->pool, &shard->spares, room,
                                                           cache->options.count_bytes)
                                               : NULL;
    if (spare)
        pool_give(&cache->pool, &shard->spares, spare);
    if (with_timer)
        (void)telru_expiry_reserve(&shard->expiry, &cache->options.allocator,
                                   (size_t)shard->expiry.count + 2, true);
}
