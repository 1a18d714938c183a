/*
 * How a call enters shards and leaves them: one by itself, all of them as a group, or one after
 * another in a sweep. Only this file changes `call->shard`.
 *
 * In a cache that is not thread-safe the same calls are made, and take no lock.
 */
#ifndef TELRU_LOCKING_H
#define TELRU_LOCKING_H

#include "call/call.h"

/* Enters the shard at a position, or the one that serves a hash. Only a nested call can fail. */
bool telru_enter_shard(cache_call *call, size_t position);
bool telru_enter_shard_for(cache_call *call, uint32_t hash);

/* Begins a call, checks and hashes its key, and enters the key's shard. */
telru_status telru_open_key(cache_call *call, hashed_key *hashed, const telru_cache *cache,
                            const void *key, size_t key_len, call_intent intent, feature_set path);

/* Releases every lock that the call holds, if any, and forgets the time. By an old time, an entry
 * that another call has since found expired would seem to be alive. */
void telru_unlock(cache_call *call);

/* Makes a reader the only call in its shard. What it had found may be gone by then. */
void telru_stop_sharing(cache_call *call, uint32_t hash);

/* Begins a call and locks every shard. On failure it holds no lock. */
telru_status telru_open_all(cache_call *call, const telru_cache *cache, call_intent intent);

/* From inside a shard, takes the wide lock unless another call has it. */
bool telru_try_wide_lock(cache_call *call);

/* Leaves the key's shard, waits for the wide lock, and enters the shard again. */
void telru_wait_for_wide_lock(cache_call *call, uint32_t hash);

static inline bool has_locked(const cache_call *call, size_t position)
{
    return (call->group & (lock_set)1 << position) ||
           (call->in_shard && call->shard == &call->cache->shards[position]);
}

/* These lock one shard, or all, unless the call has them already. To wait for any it must hold the
 * wide lock. A nested call only tries them. */
void telru_lock_another_shard(cache_call *call, size_t position);
void telru_lock_other_shards(cache_call *call);

/* Enters the shards one at a time, and keeps them from merging meanwhile. Returns false after the
 * last, or if the call is busy. A call that stops early must end the sweep itself. */
bool telru_next_shard(cache_call *call);
void telru_end_sweep(cache_call *call);

/* These two bracket a call that may merge shards. No lock may be held. */
void telru_suspend_sweeps(telru_cache *cache);
void telru_resume_sweeps(telru_cache *cache);

#endif
