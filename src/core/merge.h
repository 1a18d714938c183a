/*
 * Merging shards, when a limit has fallen too low for their number. Those at `first`,
 * `first + stride` and so on become the one at `first`. Every shard must be locked.
 */
#ifndef TELRU_MERGE_H
#define TELRU_MERGE_H

#include "call/call.h"
#include "call/limits.h"

/* Gives each shard that will remain the timers of all that will merge into it. */
bool telru_reserve_for_merge(telru_cache *cache, cache_limits limits);

/* The statistics stay in `from`, where they are still read. */
void telru_merge_shard(cache_call *call, cache_shard *from, cache_shard *into);

#endif
