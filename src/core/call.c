#include "core/call.h"

#include <limits.h>

_Static_assert(TELRU_MAX_SHARDS < sizeof(lock_set) * CHAR_BIT, "a lock_set holds every lock");

telru_status telru_call_open(cache_call *call, hashed_key *hashed, const telru_cache *cache,
                             const void *key, size_t key_len, call_intent intent)
{
    return call_open(call, hashed, cache, key, key_len, intent, FULL_PATH);
}

void telru_call_end(cache_call *call)
{
    call_end(call);
}

/* Relaxed order is enough: a thread looks only for a mark that it has made itself. */
void telru_mark_callback(telru_cache *cache, cache_shard *shard, bool running)
{
    const feature_set change = running ? ONE_CALLBACK : 0U - ONE_CALLBACK;
    STORE_RELAXED(&shard->callback_thread, running ? telru_thread_id() : 0);
    if (cache->options.shards > 1)
        atomic_fetch_add_explicit(&cache->features, change, memory_order_relaxed);
    else
        STORE_RELAXED(&cache->features, features_of(cache) + change);
}

cache_shard *telru_find_outer(telru_cache *cache)
{
    const uintptr_t self = telru_thread_id();
    for (size_t i = 0; i < cache->options.shards; i++) {
        if (LOAD_RELAXED(&cache->shards[i].callback_thread) == self)
            return &cache->shards[i];
    }
    return NULL;
}

void telru_note_upkeep(telru_cache *cache)
{
    if (cache->options.thread_safe)
        return;
    const cache_shard *const shard = cache->shards;
    const bool has_upkeep =
        index_is_resizing(&shard->index) || shard->running_loads || cache->put_refusal != TELRU_OK;
    STORE_RELAXED(&cache->features, (features_of(cache) & ~(feature_set)USES_UPKEEP) |
                                        (has_upkeep ? USES_UPKEEP : 0U));
}

/* Memory follows the entries held. A table that cannot be resized now still works. */
static void start_resizing(const telru_cache *cache, cache_shard *shard)
{
    const telru_allocator *const allocator = &cache->options.allocator;
    const size_t count = shard->used.count;
    const size_t roomy = count * 2 > shard->reserved ? count * 2 : shard->reserved;
    if (count > shard->index.room) {
        /* A small table is cheap, so it skips a size if the capacity calls for a larger one. */
        const bool skips = shard->index.table.count * 4 < shard->index.density.sparse_below &&
                           count * 2 <= cache->limit.count / shard_count(cache);
        (void)telru_index_resize(&shard->index, allocator, skips ? count * 2 : count);
    } else if (roomy < shard->index.half_room) {
        (void)telru_index_resize(&shard->index, allocator, roomy);
        telru_expiry_shrink(&shard->expiry, allocator, roomy + (roomy != 0));
        if (count < shard->ghosts.fewest)
            telru_ghosts_destroy(&shard->ghosts, allocator);
    }
}

void telru_tend_tables(telru_cache *cache, cache_shard *shard, bool fully)
{
    const telru_allocator *const allocator = &cache->options.allocator;
    do {
        if (!index_is_resizing(&shard->index))
            start_resizing(cache, shard);
        if (!index_is_resizing(&shard->index))
            break;
        telru_index_advance(&shard->index, allocator);
    } while (fully);
    const key_index *const index = &shard->index;
    shard->fewest_untended = shard->reserved < index->half_room ? index->half_room / 2 : 0;
    shard->untended_range = index_is_resizing(index) ? 0 : index->room - shard->fewest_untended + 1;
    telru_note_upkeep(cache);
}

void telru_unlock_group(telru_cache *cache, lock_set group, call_intent intent)
{
    for (lock_set shards = group & ~WIDE_LOCK; shards != 0; shards &= shards - 1) {
        cache_shard *const shard = &cache->shards[lowest_bit(shards)];
        if (intent == CALL_CHANGES && tables_need_tending(shard))
            telru_tend_tables(cache, shard, false);
        if (cache->options.thread_safe)
            lock_release(&shard->lock);
    }
    if (group & WIDE_LOCK)
        lock_release(&cache->wide_lock);
}

/* A few small blocks go back to a shard without its lock, for its next put to pick up. */
static bool return_unlocked(cache_shard *shard, entry *first)
{
    size_t count = 0;
    for (const entry *e = first; e; e = entry_next(e)) {
        if (++count > MOST_SPARES / 2 || (block_kind(e) & KIND_CLASS) == CLASS_EXACT)
            return false;
    }
    entry *none = NULL;
    return atomic_compare_exchange_strong_explicit(&shard->returned, &none, first,
                                                   memory_order_release, memory_order_relaxed);
}

void telru_free_departed(telru_cache *cache, entry *first)
{
    enum { FREED_AT_ONCE = 256 }; /* so that a large flush does not hold up other threads again */
    while (first) {
        const uint32_t hash = node_hash(&first->node);
        if (cache->options.thread_safe &&
            return_unlocked(&cache->shards[shard_for(cache, hash)], first))
            return;
        cache_call call = {.cache = cache, .path = COMMON_PATH, .intent = CALL_READS};
        (void)call_enter_for(&call, hash);
        for (size_t i = 0; first && i < FREED_AT_ONCE; i++) {
            entry *const e = first;
            first = entry_next(e);
            call_discard(&call, e);
        }
        call_unlock(&call);
    }
}

/* Tours and merges exclude each other. Merges go first, so that they cannot starve. */
static void start_tour(cache_call *call)
{
    telru_cache *const cache = call->cache;
    telru_monitor_lock(&cache->monitor);
    while (cache->mergers != 0)
        telru_monitor_wait(&cache->monitor, 0);
    cache->tours++;
    telru_monitor_unlock(&cache->monitor);
    call->is_touring = true;
}

void telru_end_tour(cache_call *call)
{
    telru_cache *const cache = call->cache;
    if (call->shard)
        call_unlock(call);
    if (!call->is_touring)
        return;
    call->is_touring = false;
    telru_monitor_lock(&cache->monitor);
    if (--cache->tours == 0 && cache->mergers != 0)
        telru_monitor_broadcast(&cache->monitor);
    telru_monitor_unlock(&cache->monitor);
}

void telru_suspend_tours(telru_cache *cache)
{
    telru_monitor_lock(&cache->monitor);
    cache->mergers++;
    while (cache->tours != 0)
        telru_monitor_wait(&cache->monitor, 0);
    telru_monitor_unlock(&cache->monitor);
}

void telru_resume_tours(telru_cache *cache)
{
    telru_monitor_lock(&cache->monitor);
    if (--cache->mergers == 0)
        telru_monitor_broadcast(&cache->monitor);
    telru_monitor_unlock(&cache->monitor);
}

bool telru_next_shard(cache_call *call)
{
    /* A nested call's callback holds a lock, which keeps the shards from merging. */
    if (!call->shard && is_sharded(call) && !call->outer)
        start_tour(call);
    const size_t count = shard_count(call->cache);
    const size_t flip = call->tours_backwards ? count - 1 : 0; /* the count is a power of two */
    const size_t done = call->shard ? ((size_t)(call->shard - call->cache->shards) ^ flip) + 1 : 0;
    if (call->shard)
        call_unlock(call);
    if (done < count && call_enter(call, done ^ flip))
        return true;
    telru_end_tour(call);
    return false;
}

static void lock_the_rest(cache_call *call)
{
    for (size_t i = 0; i < shard_count(call->cache) && !call->busy; i++) {
        cache_shard *const shard = &call->cache->shards[i];
        const lock_set bit = (lock_set)1 << i;
        if (shard != call->outer && !(call->in_shard && shard == call->shard) &&
            !(call->group & bit) && (!is_locking(call) || call_lock(call, shard)))
            call->group |= bit;
    }
}

telru_status telru_lock_all(cache_call *call)
{
    if (is_sharded(call) && !call->outer) {
        lock_take(&call->cache->wide_lock);
        call->group = WIDE_LOCK;
    }
    call->shard = call->cache->shards;
    lock_the_rest(call);
    if (call->busy)
        call_unlock(call);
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
    call_unlock(call);
    lock_take(&call->cache->wide_lock);
    call->group = WIDE_LOCK;
    (void)call_enter(call, shard_for(call->cache, hash)); /* shards merge only under that lock */
}
