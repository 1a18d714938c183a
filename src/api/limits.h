/* A cache's limits on count and weight, and their division among its shards. */
#ifndef TELRU_BOUNDS_H
#define TELRU_BOUNDS_H

#include "core/shard.h"

typedef struct {
    size_t capacity;
    uint64_t max_weight; /* 0 for no limit */
    size_t shards;
} cache_bounds;

/* The same limits, on no more shards than suit them. */
cache_bounds telru_fit_shards(cache_bounds bounds);

/* Every shard must be entered, and within its part. */
void telru_apply_bounds(telru_cache *cache, cache_bounds bounds);

#endif
