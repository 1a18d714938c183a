#include "call/locking.h"

#include "call/budget.h"
#include "call/tables.h"

#include <limits.h>

_Static_assert(TELRU_MAX_SHARDS < sizeof(lock_set) * CHAR_BIT, "a lock_set holds every lock");

static NEVER_INLINE void lock_out_readers(cache_shard *shard)
{
    lock_take(&shard->lock);
    lock_await_readers(&shard->lock, shard->slots);
}

static bool lock_shard(cache_call *call, cache_shard *shard)
{
    if (!uses(call, USES_LOCKS))
        return true;
    if (!call->outer && uses(call, USES_READERS)) {
        lock_out_readers(shard);
        return true;
    }
    if (!call->outer) {
        lock_take(&shard->lock);
    } else if (!lock_try(&shard->lock)) {
        call->busy = true;
        return false;
    }
    if (uses(call, USES_READERS))
        lock_await_readers(&shard->lock, shard->slots);
    return true;
}

static ATOMIC uint8_t *preferred_slot(const telru_cache *cache)
{
    const uint64_t mixed = (uint64_t)thread_hint() * UINT64_C(0x9e3779b97f4a7c15);
    return &cache->preferred_slots[(mixed >> 56U) % THREAD_GROUPS];
}

bool telru_enter_shard(cache_call *call, size_t position)
{
    ASSERT(!call->in_shard && (call->group & ~WIDE_LOCK) == 0);
    cache_shard *const shard = call->shard = &call->cache->shards[position];
    if (shard == call->outer)
        return true;
    if (uses(call, USES_READERS) && call->intent == CALL_LOOKS_UP && !call->outer)
        call->slot = lock_take_shared(&shard->lock, shard->slots, preferred_slot(call->cache));
    call->in_shard = call->slot || lock_shard(call, shard);
    return call->in_shard;
}

bool telru_enter_shard_for(cache_call *call, uint32_t hash)
{
    if (!uses(call, USES_SHARDS))
        return telru_enter_shard(call, 0);
    for (;;) {
        const size_t position = shard_for(call->cache, hash);
        index_prefetch_bucket(&call->cache->shards[position].index, hash);
        if (call->intent == CALL_CHANGES) { /* another processor may have written these last */
            PREFETCH_TO_WRITE(&call->cache->shards[position].used);
            if (uses(call, USES_ADAPTIVE))
                PREFETCH_TO_WRITE(&call->cache->shards[position].young);
        }
        if (!telru_enter_shard(call, position))
            return false;
        if (LIKELY(position < shard_count(call->cache)))
            return true;
        telru_unlock(call); /* it was merged into another while this thread waited */
    }
}

telru_status telru_open_key(cache_call *call, hashed_key *hashed, const telru_cache *cache,
                            const void *key, size_t key_len, call_intent intent, feature_set path)
{
    const telru_status status = telru_begin_call(call, cache, intent, path);
    if (status != TELRU_OK)
        return status;
    if (UNLIKELY(key ? key_len > TELRU_MAX_KEY_LEN : key_len != 0))
        return key ? TELRU_TOO_LARGE : TELRU_INVALID;
    *hashed = telru_hash_key(call, key ? key : "", key_len);
    return telru_enter_shard_for(call, hashed->hash) ? TELRU_OK : TELRU_BUSY;
}

static NEVER_INLINE void unlock_group(telru_cache *cache, lock_set group, call_intent intent)
{
    for (lock_set shards = group & ~WIDE_LOCK; shards != 0; shards &= shards - 1) {
        cache_shard *const shard = &cache->shards[lowest_bit(shards)];
        if (intent == CALL_CHANGES)
            fit_tables(cache, shard);
        if (is_thread_safe(cache))
            lock_release(&shard->lock);
    }
    if (group & WIDE_LOCK)
        lock_release(&cache->wide_lock);
}

void telru_unlock(cache_call *call)
{
    cache_shard *const shard = call->shard;
    if (uses(call, USES_SHARDS))
        telru_cancel_reservation(call);
    if (call->in_shard) {
        ASSERT(!shard->expiry.parked);
        if (call->intent == CALL_CHANGES)
            fit_tables(call->cache, shard);
        if (uses(call, USES_LOCKS))
            lock_clear(&shard->lock, call->slot ? &call->slot->taken : &shard->lock.taken);
    }
    if (UNLIKELY(call->group != 0))
        unlock_group(call->cache, call->group, call->intent);
    call->slot = NULL;
    call->group = 0;
    call->in_shard = false;
    forget_time(call);
}

void telru_stop_sharing(cache_call *call, uint32_t hash)
{
    telru_unlock(call);
    call->intent = CALL_READS;
    (void)telru_enter_shard_for(call, hash);
}

void telru_lock_another_shard(cache_call *call, size_t position)
{
    ASSERT(holds_wide_lock(call) || call->outer || !has_other_shards(call));
    cache_shard *const shard = &call->cache->shards[position];
    if (!has_locked(call, position) && shard != call->outer && lock_shard(call, shard))
        call->group |= (lock_set)1 << position;
}

void telru_lock_other_shards(cache_call *call)
{
    for (size_t i = 0; i < shard_count(call->cache) && !call->busy; i++)
        telru_lock_another_shard(call, i);
}

telru_status telru_open_all(cache_call *call, const telru_cache *cache, call_intent intent)
{
    const telru_status status = telru_begin_call(call, cache, intent, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    if (uses(call, USES_SHARDS) && !call->outer) {
        lock_take(&call->cache->wide_lock);
        call->group = WIDE_LOCK;
    }
    call->shard = call->cache->shards;
    telru_lock_other_shards(call);
    if (call->busy)
        telru_unlock(call);
    return call->busy ? TELRU_BUSY : TELRU_OK;
}

bool telru_try_wide_lock(cache_call *call)
{
    if (!holds_wide_lock(call) && lock_try(&call->cache->wide_lock))
        call->group |= WIDE_LOCK;
    return holds_wide_lock(call);
}

void telru_wait_for_wide_lock(cache_call *call, uint32_t hash)
{
    telru_unlock(call);
    lock_take(&call->cache->wide_lock);
    call->group = WIDE_LOCK;
    (void)telru_enter_shard(call, shard_for(call->cache, hash)); /* merges need that lock too */
}

/* Sweeps and merges exclude each other. Merges go first, so that they cannot starve. */
static void start_sweep(cache_call *call)
{
    telru_cache *const cache = call->cache;
    telru_monitor_lock(&cache->monitor);
    while (cache->mergers != 0)
        telru_monitor_wait(&cache->monitor, 0);
    cache->sweeps++;
    telru_monitor_unlock(&cache->monitor);
    call->is_sweeping = true;
}

void telru_end_sweep(cache_call *call)
{
    telru_cache *const cache = call->cache;
    telru_unlock(call);
    if (!uses(call, USES_SHARDS) || !call->is_sweeping)
        return;
    call->is_sweeping = false;
    telru_monitor_lock(&cache->monitor);
    if (--cache->sweeps == 0 && cache->mergers != 0)
        telru_monitor_broadcast(&cache->monitor);
    telru_monitor_unlock(&cache->monitor);
}

void telru_suspend_sweeps(telru_cache *cache)
{
    telru_monitor_lock(&cache->monitor);
    cache->mergers++;
    while (cache->sweeps != 0)
        telru_monitor_wait(&cache->monitor, 0);
    telru_monitor_unlock(&cache->monitor);
}

void telru_resume_sweeps(telru_cache *cache)
{
    telru_monitor_lock(&cache->monitor);
    ASSERT(cache->sweeps == 0);
    if (--cache->mergers == 0)
        telru_monitor_broadcast(&cache->monitor);
    telru_monitor_unlock(&cache->monitor);
}

bool telru_next_shard(cache_call *call)
{
    /* A nested call's callback holds a lock, which keeps the shards from merging. */
    if (!call->shard && uses(call, USES_SHARDS) && !call->outer)
        start_sweep(call);
    const size_t count = shard_count(call->cache);
    const size_t flip = call->sweeps_backwards ? count - 1 : 0; /* the count is a power of two */
    const size_t done = call->shard ? ((size_t)(call->shard - call->cache->shards) ^ flip) + 1 : 0;
    telru_unlock(call);
    if (done < count && telru_enter_shard(call, done ^ flip))
        return true;
    telru_end_sweep(call);
    return false;
}
