/* Setting a cache's limits, and the number of shards that suits them. */
#ifndef TELRU_LIMITS_H
#define TELRU_LIMITS_H

#include "call/cache.h"

/* Each limit is at least this many times the number of shards. A test may lower that, to get
 * several shards with few keys. */
#ifdef TELRU_TEST_SMALLEST_SHARD
enum { SMALLEST_PART = TELRU_TEST_SMALLEST_SHARD };
#else
enum { SMALLEST_PART = 32 };
#endif

typedef struct {
    size_t capacity;
    uint64_t max_weight; /* 0 for no limit */
    size_t shards;
} cache_limits;

static inline bool is_too_thin(uint64_t limit, size_t shards)
{
    return limit != 0 && limit / shards < SMALLEST_PART;
}

/* The same limits, on no more shards than suit them. */
static inline cache_limits fit_shards(cache_limits limits)
{
    size_t shards = HAS_THREADS ? TELRU_MAX_SHARDS : 1;
    while (shards > 1 && (shards > limits.shards || is_too_thin(limits.capacity, shards) ||
                          is_too_thin(limits.max_weight, shards)))
        shards /= 2;
    limits.shards = shards;
    return limits;
}

static inline amount limit_amount(cache_limits limits)
{
    return (amount){limits.capacity < TELRU_MAX_ENTRIES ? limits.capacity : TELRU_MAX_ENTRIES,
                    limits.max_weight != 0 ? limits.max_weight : UINT64_MAX};
}

/* A huge page is resident as a whole, so the last one may be nearly all waste. A heap gets them
 * once that is a small part of it, or at once if the limits say that it will soon be. */
static inline size_t huge_pages_from(const telru_cache *cache)
{
    enum { LARGE_HEAP = 4 * HUGE_PAGE, LARGE_BUDGET = 32 * HUGE_PAGE, LARGE_COUNT = 100000 };
    if (cache->options.count_bytes && cache->options.max_weight != 0)
        return cache->limit.weight >= LARGE_BUDGET ? HUGE_PAGE : SIZE_MAX;
    return cache->limit.count >= LARGE_COUNT && cache->limit.count < TELRU_MAX_ENTRIES ? HUGE_PAGE
                                                                                       : LARGE_HEAP;
}

/* Every shard must be locked, and the entries must fit. */
static inline void apply_limits(telru_cache *cache, cache_limits limits)
{
    ASSERT(limits.shards != 0 && (limits.shards & (limits.shards - 1)) == 0);
    const uint64_t asked = cache->options.max_entry_weight;
    cache->capacity = limits.capacity;
    cache->max_weight = cache->options.max_weight = limits.max_weight;
    cache->shard_count = limits.shards;
    cache->limit = limit_amount(limits);
    cache->heaviest =
        asked == 0 ? cache->limit.weight >> (HAS_THREADS ? lowest_bit(limits.shards) : 0) : asked;
    if (cache->heaviest > cache->limit.weight)
        cache->heaviest = cache->limit.weight;
    if (HAS_PAGES)
        telru_memory_use_huge_pages(&cache->memory, huge_pages_from(cache));
    if (cache->put_refusal != TELRU_BUSY) /* as it is during a destroy */
        cache->put_refusal = limits.capacity == 0 ? TELRU_DISABLED : TELRU_OK;
}

#endif
