/* The calls that size a cache: new limits, evict and reserve. */
#include "call/budget.h"
#include "call/limits.h"
#include "call/locking.h"
#include "call/tables.h"
#include "core/ending.h"
#include "core/flush.h"
#include "core/merge.h"
#include "core/room.h"
#include "core/shard.h"
#include "features/compact.h"

static amount total_used(const telru_cache *cache)
{
    amount total = {0, 0};
    for (size_t i = 0; i < shard_count(cache); i++)
        amount_add(&total, cache->shards[i].used.count, cache->shards[i].used.weight);
    return total;
}

telru_status telru_evict(telru_cache *cache)
{
    cache_call call;
    telru_status status = telru_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    status = total_used(cache).count != 0 ? room_status(telru_evict_from_any(&call, NULL))
                                          : TELRU_MISSING;
    telru_end_call(&call);
    return status;
}

/* Soft limits leave the held entries over the limit, unless the cache is to be disabled. */
static telru_status evict_to_fit(cache_call *call, amount limit)
{
    telru_cache *const cache = call->cache;
    const bool is_soft = uses(call, USES_SOFT_LIMITS);
    room_result result =
        is_soft || telru_can_shrink_to(call, NULL, limit) ? ROOM_MADE : ROOM_LACKING;
    while (result == ROOM_MADE && !is_within(total_used(cache), limit))
        result = telru_evict_from_any(call, NULL);
    if (!is_soft || result != ROOM_LACKING)
        return room_status(result);
    telru_status status = TELRU_OK;
    for (size_t i = 0; limit.count == 0 && status == TELRU_OK && i < shard_count(cache); i++)
        status = telru_shard_empty(call, &cache->shards[i], TELRU_EVICTED);
    return status;
}

/* Keys spread unevenly, so each of several shards prepares for more than its part. */
static size_t part_to_reserve(const telru_cache *cache, size_t count)
{
    const size_t whole = count < cache->limit.count ? count : cache->limit.count;
    const size_t part = whole / shard_count(cache);
    return shard_count(cache) > 1 && whole != 0 ? part + part / 8 + 64 : part;
}

static telru_status change_limits(cache_call *call, cache_limits limits)
{
    telru_cache *const cache = call->cache;
    const size_t shards_before = shard_count(cache);
    const size_t count_before = total_used(cache).count;
    if (!telru_reserve_for_merge(cache, limits))
        return TELRU_NO_MEMORY;
    const telru_status status = evict_to_fit(call, limit_amount(limits));
    if (status != TELRU_OK)
        return status;
    for (size_t i = limits.shards; i < shards_before; i++)
        telru_merge_shard(call, &cache->shards[i], &cache->shards[i & (limits.shards - 1)]);
    telru_cancel_reservation(call);
    apply_limits(cache, limits);
    for (size_t i = 0; i < shards_before; i++) {
        cache_shard *const shard = &cache->shards[i];
        const size_t most = part_to_reserve(cache, SIZE_MAX);
        const bool is_large_change = shard->reserved > most || limits.shards != shards_before ||
                                     total_used(cache).count < count_before / 2;
        if (shard->reserved > most)
            shard->reserved = most;
        telru_fit_tables(cache, shard, is_large_change);
    }
    return TELRU_OK;
}

static bool is_large_shrink(amount before, amount after)
{
    return before.count - after.count > before.count / LARGE_PART ||
           before.weight - after.weight > before.weight / LARGE_PART;
}

/* A limit that is NULL stays as it is. */
static telru_status set_limits(telru_cache *cache, const size_t *capacity,
                               const uint64_t *max_weight)
{
    cache_call call;
    telru_status status = telru_begin_call(&call, cache, CALL_CHANGES, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    if (uses(&call, USES_SHARDS))
        telru_suspend_sweeps(cache);
    (void)telru_open_all(&call, cache, CALL_CHANGES);
    const cache_limits limits = {capacity ? *capacity : cache->capacity,
                                 max_weight ? *max_weight : cache->options.max_weight,
                                 shard_count(cache)};
    const bool is_lowered = !is_within(cache->limit, limit_amount(limits));
    const amount before = total_used(cache);
    status = change_limits(&call, fit_shards(limits));
    const amount after = total_used(cache);
    telru_unlock(&call);
    if (uses(&call, USES_SHARDS))
        telru_resume_sweeps(cache);
    telru_end_call(&call);
    if (after.count != before.count || (is_lowered && status == TELRU_OK))
        telru_give_memory_back(cache, is_large_shrink(before, after));
    return status;
}

telru_status telru_resize(telru_cache *cache, size_t capacity)
{
    if (!cache || (capacity == 0 && !cache->options.allow_zero_capacity))
        return TELRU_INVALID;
    return set_limits(cache, &capacity, NULL);
}

telru_status telru_set_max_weight(telru_cache *cache, uint64_t max_weight)
{
    return set_limits(cache, NULL, &max_weight);
}

/* The timers' pages come now only if the entries are likely to need them. They come one at a time
 * otherwise, which makes no pause. */
static bool grow_tables(telru_cache *cache, cache_shard *shard, size_t count)
{
    const telru_options *const options = &cache->options;
    const bool is_timed =
        options->default_ttl_ms != 0 || options->idle_ms != 0 || shard->expiry.count != 0;
    while (index_is_resizing(&shard->index))
        telru_index_advance(&shard->index, &cache->memory.source);
    return (count <= shard->index.capacity ||
            telru_index_resize(&shard->index, &cache->memory.source, count)) &&
           (!HAS_LIFETIMES || telru_expiry_reserve(&shard->expiry, &cache->memory.source,
                                                   count + (count != 0), is_timed));
}

telru_status telru_reserve(telru_cache *cache, size_t count)
{
    cache_call call;
    const telru_status status = telru_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK || cache->buffer) {
        telru_unlock(&call);
        return status;
    }
    const size_t part = part_to_reserve(cache, count);
    cache_shard *const end = &cache->shards[shard_count(cache)];
    bool grown = true;
    for (cache_shard *shard = cache->shards; grown && shard != end; shard++)
        grown = grow_tables(cache, shard, part);
    for (cache_shard *shard = cache->shards; shard != end; shard++) {
        shard->reserved = grown ? part : shard->reserved;
        telru_fit_tables(cache, shard, true);
    }
    telru_end_call(&call);
    return grown ? TELRU_OK : TELRU_NO_MEMORY;
}
