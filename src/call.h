/*
 * The frame of one public call: its lock, its callbacks, and the entries that leave during it.
 *
 * A call enters a shard, works, exits, and only then finishes, which runs the deleter for whatever
 * left. So the deleter always finds the cache unlocked and consistent.
 *
 * A cache is `plain` while it has nothing to lock, ask or time. The hot calls test that once and
 * pass it down as a constant, and the compiler drops the rest from that copy of the one path.
 */
#ifndef TELRU_CALL_H
#define TELRU_CALL_H

#include "state.h"

typedef enum { CALL_READS, CALL_CHANGES } call_intent;

typedef struct {
    telru_cache *cache;
    cache_shard *shard; /* the one being worked on */
    call_intent intent;
    bool plain;
    bool nested; /* made from a callback that runs under a lock: it may only read */
    entry *first_departed;
    entry *last_departed;
} cache_call;

/* Nothing that is out of line takes a call's address, so a plain call lives in registers. */
void telru_update_plain(telru_cache *cache);
void telru_leave_shard(telru_cache *cache, call_intent intent);
void telru_mark_callback(telru_cache *cache, cache_shard *shard, bool running);

/* Runs the deleter for a chain of entries, and frees them. No lock may be held. */
void telru_release_departed(telru_cache *cache, entry *first);

static inline bool is_in_callback(const telru_cache *cache)
{
    const uintptr_t thread =
        atomic_load_explicit(&cache->shards->callback_thread, memory_order_relaxed);
    return thread != 0 && thread == telru_thread_id();
}

static ALWAYS_INLINE telru_status call_begin(cache_call *call, telru_cache *cache,
                                             call_intent intent, bool plain)
{
    if (!plain && !cache)
        return TELRU_INVALID;
    const bool nested = !plain && is_in_callback(cache);
    *call = (cache_call){.cache = cache, .intent = intent, .plain = plain, .nested = nested};
    return nested && intent == CALL_CHANGES ? TELRU_BUSY : TELRU_OK;
}

static ALWAYS_INLINE void call_enter(cache_call *call)
{
    call->shard = call->cache->shards;
    if (!call->plain && !call->nested && call->cache->options.thread_safe)
        telru_lock(&call->shard->lock);
}

/* Begins a call on the whole cache, and enters it. */
static inline telru_status call_open_all(cache_call *call, const telru_cache *cache,
                                         call_intent intent)
{
    const telru_status status = call_begin(call, unconst(cache), intent, false);
    if (status == TELRU_OK)
        call_enter(call);
    return status;
}

static ALWAYS_INLINE void call_exit(const cache_call *call)
{
    if (!call->plain && !call->nested)
        telru_leave_shard(call->cache, call->intent);
}

static ALWAYS_INLINE void call_end(const cache_call *call)
{
    call_exit(call);
    if (call->first_departed)
        telru_release_departed(call->cache, call->first_departed);
}

/* These two bracket a callback that runs inside the shard. */
static ALWAYS_INLINE void callback_begin(const cache_call *call)
{
    if (!call->nested)
        telru_mark_callback(call->cache, call->shard, true);
}

static ALWAYS_INLINE void callback_end(const cache_call *call)
{
    if (!call->nested)
        telru_mark_callback(call->cache, call->shard, false);
}

static ALWAYS_INLINE const telru_options *custom_equality(const cache_call *call)
{
    return !call->plain && call->cache->options.equal ? &call->cache->options : NULL;
}

static ALWAYS_INLINE telru_status check_key(const void *key, size_t key_len)
{
    if (UNLIKELY(!key && key_len != 0))
        return TELRU_INVALID;
    return UNLIKELY(key_len > TELRU_MAX_KEY_LEN) ? TELRU_TOO_LARGE : TELRU_OK;
}

static ALWAYS_INLINE hashed_key hash_key(const cache_call *call, const void *key, size_t key_len)
{
    const telru_cache *const cache = call->cache;
    if (!custom_equality(call))
        return (hashed_key){key, key_len, key_hash(&cache->seed, key, key_len)};
    /* The user's hash may be weak, so it is only the input to ours. */
    const void *const bytes = key ? key : "";
    const uint64_t theirs = cache->options.hash(bytes, key_len, cache->options.context);
    return (hashed_key){bytes, key_len, key_hash(&cache->seed, &theirs, sizeof theirs)};
}

/* Begins a call, checks and hashes its key, and enters the key's shard. */
static ALWAYS_INLINE telru_status call_open(cache_call *call, hashed_key *hashed,
                                            telru_cache *cache, const void *key, size_t key_len,
                                            call_intent intent, bool plain)
{
    telru_status status = call_begin(call, cache, intent, plain);
    if (status == TELRU_OK)
        status = check_key(key, key_len);
    if (status != TELRU_OK)
        return status;
    *hashed = hash_key(call, key, key_len);
    call_enter(call);
    return TELRU_OK;
}

/* Takes over an entry that is in no shard. Its value is released when the call finishes. */
static ALWAYS_INLINE void call_dispose(cache_call *call, entry *e, telru_reason reason)
{
    if (!call->cache->options.deleter) {
        pool_give(&call->cache->pool, &call->shard->spare, e);
        return;
    }
    e->reason = reason;
    e->node.link.older = NULL;
    if (call->last_departed)
        call->last_departed->node.link.older = &e->node.link;
    else
        call->first_departed = e;
    call->last_departed = e;
}

#endif
