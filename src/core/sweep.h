/* Calls that work on several shards: one after another in a sweep, or all locked as a group. */
#ifndef TELRU_SWEEP_H
#define TELRU_SWEEP_H

#include "core/call.h"

/* Enters the shards one at a time, and keeps them from merging meanwhile. Returns false after the
 * last, or if the call is busy. A call that stops early must end the sweep itself. */
bool telru_next_shard(cache_call *call);
void telru_end_sweep(cache_call *call);

/* These two bracket a call that may merge shards. No lock may be held. */
void telru_suspend_sweeps(telru_cache *cache);
void telru_resume_sweeps(telru_cache *cache);

/* Begins a call and locks every shard. On failure it holds no lock. */
telru_status telru_open_all(cache_call *call, const telru_cache *cache, call_intent intent);

/* From inside one shard, locks the others too. Fails if the wide lock is another call's. */
bool telru_try_widen(cache_call *call);

/* Leaves the key's shard, waits for the wide lock, and enters the shard again. */
void telru_wait_for_wide_lock(cache_call *call, uint32_t hash);

/* These use the allocator for a caller that holds no lock. A lone shard's is called only under its
 * lock. */
void *telru_allocate_in_shard(telru_cache *cache, size_t size);
void telru_deallocate_in_shard(telru_cache *cache, void *block, size_t size);

void telru_unlock_group(telru_cache *cache, lock_set group, call_intent intent);

#endif
