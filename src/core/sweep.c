#include "core/sweep.h"

#include "core/tables.h"

#include <limits.h>

_Static_assert(TELRU_MAX_SHARDS < sizeof(lock_set) * CHAR_BIT, "a lock_set holds every lock");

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
    telru_call_unlock(call);
    if (!call->is_sweeping)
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
    telru_call_unlock(call);
    if (done < count && telru_call_enter(call, done ^ flip))
        return true;
    telru_end_sweep(call);
    return false;
}

static void lock_the_rest(cache_call *call)
{
    ASSERT((call->group & WIDE_LOCK) || call->outer || !uses(call, USES_SHARDS));
    for (size_t i = 0; i < shard_count(call->cache) && !call->busy; i++) {
        cache_shard *const shard = &call->cache->shards[i];
        const lock_set bit = (lock_set)1 << i;
        if (shard != call->outer && !(call->in_shard && shard == call->shard) &&
            !(call->group & bit) && telru_call_lock(call, shard))
            call->group |= bit;
    }
}

telru_status telru_open_all(cache_call *call, const telru_cache *cache, call_intent intent)
{
    const telru_status status = telru_call_begin(call, cache, intent, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    if (uses(call, USES_SHARDS) && !call->outer) {
        lock_take(&call->cache->wide_lock);
        call->group = WIDE_LOCK;
    }
    call->shard = call->cache->shards;
    lock_the_rest(call);
    if (call->busy)
        telru_call_unlock(call);
    return call->busy ? TELRU_BUSY : TELRU_OK;
}

bool telru_try_widen(cache_call *call)
{
    if (!(call->group & WIDE_LOCK) && !lock_try(&call->cache->wide_lock))
        return false;
    call->group |= WIDE_LOCK;
    lock_the_rest(call);
    return true;
}

void telru_wait_for_wide_lock(cache_call *call, uint32_t hash)
{
    telru_call_unlock(call);
    lock_take(&call->cache->wide_lock);
    call->group = WIDE_LOCK;
    (void)telru_call_enter(call, shard_for(call->cache, hash)); /* merges need that lock too */
}

NEVER_INLINE void telru_unlock_group(telru_cache *cache, lock_set group, call_intent intent)
{
    for (lock_set shards = group & ~WIDE_LOCK; shards != 0; shards &= shards - 1) {
        cache_shard *const shard = &cache->shards[lowest_bit(shards)];
        if (intent == CALL_CHANGES && tables_need_resizing(shard))
            telru_resize_tables(cache, shard, false);
        if (cache->options.thread_safe)
            lock_release(&shard->lock);
    }
    if (group & WIDE_LOCK)
        lock_release(&cache->wide_lock);
}

void *telru_allocate_in_shard(telru_cache *cache, size_t size)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    (void)telru_call_enter(&call, 0);
    void *const block = telru_allocate(&cache->options.allocator, size);
    telru_call_unlock(&call);
    return block;
}

void telru_deallocate_in_shard(telru_cache *cache, void *block, size_t size)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    if (cache->options.allocator.deallocate && !uses(&call, USES_SHARDS))
        (void)telru_call_enter(&call, 0);
    telru_deallocate(&cache->options.allocator, block, size);
    telru_call_unlock(&call);
}
