#include "core/call.h"

#include "core/budget.h"
#include "core/compact.h"
#include "core/held.h"
#include "core/sweep.h"
#include "core/tables.h"

static cache_shard *find_outer(telru_cache *cache)
{
    const uintptr_t self = telru_thread_id();
    for (size_t i = 0; i < cache->options.shards; i++) {
        if (LOAD_RELAXED(&cache->shards[i].callback_thread) == self)
            return &cache->shards[i];
    }
    return NULL;
}

telru_status telru_call_begin(cache_call *call, const telru_cache *cache, call_intent intent,
                              feature_set path)
{
    *call = call_on(cache, intent, path);
    if (path == GENERAL_PATH && !cache)
        return TELRU_INVALID;
    if (UNLIKELY(call->features >= ONE_CALLBACK))
        call->outer = find_outer(call->cache);
    return call->outer && intent == CALL_CHANGES ? TELRU_BUSY : TELRU_OK;
}

hashed_key telru_hash_key(const cache_call *call, const void *key, size_t key_len)
{
    const telru_cache *const cache = call->cache;
    if (!uses(call, USES_CUSTOM_KEYS))
        return (hashed_key){key, key_len, key_hash(&cache->seed, key, key_len)};
    /* The user's hash may be weak, so it is only the input to ours. */
    const uint64_t theirs = cache->options.hash(key, key_len, cache->options.context);
    return (hashed_key){key, key_len, key_hash(&cache->seed, &theirs, sizeof theirs)};
}

telru_status telru_call_open(cache_call *call, hashed_key *hashed, const telru_cache *cache,
                             const void *key, size_t key_len, call_intent intent, feature_set path)
{
    const telru_status status = telru_call_begin(call, cache, intent, path);
    if (status != TELRU_OK)
        return status;
    if (UNLIKELY(key ? key_len > TELRU_MAX_KEY_LEN : key_len != 0))
        return key ? TELRU_TOO_LARGE : TELRU_INVALID;
    *hashed = telru_hash_key(call, key ? key : "", key_len);
    return telru_call_enter_for(call, hashed->hash) ? TELRU_OK : TELRU_BUSY;
}

bool telru_call_lock(cache_call *call, cache_shard *shard)
{
    if (!uses(call, USES_LOCKS))
        return true;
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

static _Atomic uint8_t *preferred_slot(const telru_cache *cache)
{
    const uint64_t mixed = (uint64_t)thread_hint() * UINT64_C(0x9e3779b97f4a7c15);
    return &cache->preferred_slots[(mixed >> 56U) % THREAD_GROUPS];
}

bool telru_call_enter(cache_call *call, size_t position)
{
    ASSERT(!call->in_shard && (call->group & ~WIDE_LOCK) == 0);
    cache_shard *const shard = call->shard = &call->cache->shards[position];
    if (shard == call->outer)
        return true;
    if (uses(call, USES_READERS) && call->intent == CALL_LOOKS_UP && !call->outer)
        call->slot = lock_take_shared(&shard->lock, shard->slots, preferred_slot(call->cache));
    call->in_shard = call->slot || telru_call_lock(call, shard);
    return call->in_shard;
}

bool telru_call_enter_for(cache_call *call, uint32_t hash)
{
    if (!uses(call, USES_SHARDS))
        return telru_call_enter(call, 0);
    for (;;) {
        const size_t position = shard_for(call->cache, hash);
        index_prefetch_bucket(&call->cache->shards[position].index, hash);
        if (call->intent == CALL_CHANGES) { /* another processor may have written these last */
            PREFETCH_TO_WRITE(&call->cache->shards[position].used);
            if (uses(call, USES_ADAPTIVE))
                PREFETCH_TO_WRITE(&call->cache->shards[position].young);
        }
        if (!telru_call_enter(call, position))
            return false;
        if (LIKELY(position < shard_count(call->cache)))
            return true;
        telru_call_unlock(call); /* it was merged into another while this thread waited */
    }
}

void telru_call_unlock(cache_call *call)
{
    cache_shard *const shard = call->shard;
    telru_cancel_reservation(call);
    if (call->in_shard) {
        ASSERT(!shard->expiry.parked);
        if (call->intent == CALL_CHANGES && UNLIKELY(tables_need_resizing(shard)))
            telru_resize_tables(call->cache, shard, false);
        if (uses(call, USES_LOCKS))
            lock_clear(&shard->lock, call->slot ? &call->slot->taken : &shard->lock.taken);
    }
    if (UNLIKELY(call->group != 0))
        telru_unlock_group(call->cache, call->group, call->intent);
    call->slot = NULL;
    call->group = 0;
    call->in_shard = false;
}

void telru_call_stop_sharing(cache_call *call, uint32_t hash)
{
    telru_call_unlock(call);
    call->intent = CALL_READS;
    (void)telru_call_enter_for(call, hash);
}

/* A shard keeps only the blocks of its own keys. */
static NEVER_INLINE void give_blocks(telru_cache *cache, cache_shard *shard, entry *first)
{
    while (first) {
        entry *const e = first;
        first = entry_next(e);
        if (shard == &cache->shards[shard_for(cache, node_hash(&e->node))])
            memory_give(&cache->memory, &shard->spares, e);
        else
            telru_memory_free(&cache->memory, e);
    }
}

void telru_call_discard_chain(const cache_call *call, entry *first)
{
    ASSERT(!first || is_alone(call));
    if (first)
        give_blocks(call->cache, call->shard, first);
}

void telru_call_discard(const cache_call *call, entry *e)
{
    entry_set_next(e, NULL);
    telru_call_discard_chain(call, e);
}

void telru_call_dispose(cache_call *call, entry *e)
{
    ASSERT(entry_has_left(e));
    if (!call->cache->options.deleter && !uses(call, USES_SHARDS | USES_GENERAL_PATH)) {
        ASSERT(is_alone(call));
        memory_give(&call->cache->memory, &call->shard->spares, e);
        return;
    }
    entry_set_next(e, NULL);
    if (call->last_departed)
        entry_set_next(call->last_departed, e);
    else
        call->first_departed = e;
    call->last_departed = e;
}

/* A few small blocks go back to a shard without its lock, for its next put to pick up. */
static bool return_unlocked(cache_shard *shard, entry *first)
{
    size_t count = 0;
    for (const entry *e = first; e; e = entry_next(e)) {
        if (++count > MOST_SPARES / 2 || block_room(e) > SMALL_ROOM)
            return false;
    }
    entry *none = NULL;
    return atomic_compare_exchange_strong_explicit(&shard->returned, &none, first,
                                                   memory_order_release, memory_order_relaxed);
}

/* No lock may be held. */
static NEVER_INLINE void free_departed(telru_cache *cache, entry *first)
{
    enum { FREED_AT_ONCE = 256 }; /* so that a large flush does not hold up other threads again */
    while (first) {
        const uint32_t hash = node_hash(&first->node);
        if (return_unlocked(&cache->shards[shard_for(cache, hash)], first))
            return;
        cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
        (void)telru_call_enter_for(&call, hash);
        for (size_t i = 0; first && i < FREED_AT_ONCE; i++) {
            entry *const e = first;
            first = entry_next(e);
            telru_call_discard(&call, e);
        }
        telru_call_unlock(&call);
    }
}

/* No lock may be held. */
static void release_departed(cache_call *call, entry *first)
{
    const telru_options *const options = &call->cache->options;
    ASSERT(!call->outer && !call->is_sweeping);
    for (const entry *e = first; e && options->deleter; e = entry_next(e)) {
        const telru_item item = entry_item(e);
        options->deleter(&item, e->reason, options->context);
    }
    if (uses(call, USES_LOCKS)) {
        free_departed(call->cache, first);
    } else {
        call->shard = call->cache->shards;
        telru_call_discard_chain(call, first);
    }
}

void telru_call_end(cache_call *call)
{
    entry *first = call->first_departed;
    call->first_departed = call->last_departed = NULL;
    if (uses(call, USES_SHARDS | USES_GENERAL_PATH) && !call->cache->options.deleter &&
        call->in_shard) {
        telru_call_discard_chain(call, first);
        first = NULL;
    }
    telru_call_unlock(call);
    if (uses(call, USES_KEEP_HELD) && call->postponed) {
        first = telru_release_postponed(call->cache, call->postponed, first);
        call->postponed = NULL;
    }
    if (first)
        release_departed(call, first);
    if (UNLIKELY(wants_compaction(call)) && call->stored != 0)
        telru_compact_some(call->cache, call->stored);
}

/* Relaxed order is enough: a thread looks only for a mark that it has made itself. */
static void mark_callback(const cache_call *call, bool running)
{
    telru_cache *const cache = call->cache;
    const feature_set change = running ? ONE_CALLBACK : 0U - ONE_CALLBACK;
    ASSERT(is_alone(call) && running == (LOAD_RELAXED(&call->shard->callback_thread) == 0));
    STORE_RELAXED(&call->shard->callback_thread, running ? telru_thread_id() : 0);
    if (uses(call, USES_SHARDS))
        atomic_fetch_add_explicit(&cache->features, change, memory_order_relaxed);
    else
        STORE_RELAXED(&cache->features, features_of(cache) + change);
}

void telru_callback_begin(cache_call *call)
{
    telru_cancel_reservation(call); /* so that the callback reads exact totals */
    if (!call->outer)
        mark_callback(call, true);
}

void telru_callback_end(cache_call *call)
{
    if (call->outer)
        return;
    mark_callback(call, false);
    telru_take_over_postponed(call);
    while (call->shard->deferred) {
        entry *const e = call->shard->deferred;
        call->shard->deferred = entry_next(e);
        telru_call_dispose(call, e);
    }
}
