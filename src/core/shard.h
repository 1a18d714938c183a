/*
 * One shard: finding an entry, the one path by which it is added, and the one by which it leaves.
 * Every function here works on the shard that its call has entered.
 */
#ifndef TELRU_SHARD_H
#define TELRU_SHARD_H

#include "core/budget.h"
#include "core/lifetime.h"
#include "core/policy.h"

/* Evicts from the shard that can best afford it. Every shard must be locked. */
telru_status telru_evict_from_any(cache_call *call, const entry *spared);

/* The same for a put, whose call is in one shard. TELRU_STALE if it must wait for the wide lock. */
telru_status telru_evict_from_others(cache_call *call, const entry *spared);

/* What eviction cannot free in the shard: `spared`, which may be NULL, and what keep_held keeps.
 * Without `exact` it may count held entries that have expired. */
amount telru_kept_in_shard(cache_call *call, const entry *spared, bool exact);

/* With keep_held: TELRU_OK if evictions can make this much room, or else TELRU_BUSY; or TELRU_STALE
 * as above. It evicts nothing. */
telru_status telru_check_room(cache_call *call, const entry *spared, amount need);

/* Removes an entry, unless before_remove refuses. */
telru_status telru_shard_remove(cache_call *call, entry *e, telru_reason reason);

/* shard_remove_key(), out of line. */
telru_status telru_shard_remove_key(cache_call *call, const hashed_key *key);

/* Removes every entry, most recently used first, until one is refused. */
telru_status telru_shard_empty(cache_call *call, telru_reason reason);

/* Frees the blocks that the shard keeps for reuse. */
void telru_drop_spare_blocks(telru_cache *cache, cache_shard *shard);

/* The next live entry after `link` in the given direction, or NULL. */
entry *telru_shard_step(cache_call *call, const list_link *link, telru_order order);

static ALWAYS_INLINE const bucket_table *shard_table(const cache_call *call, uint32_t hash)
{
    return index_table(&call->shard->index, hash, !may_use(call, USES_UPKEEP));
}

/* Finds an entry, expired or not. */
static ALWAYS_INLINE entry *shard_find(const cache_call *call, const hashed_key *key)
{
    return table_find(shard_table(call, key->hash), key, custom_equality(call));
}

static ALWAYS_INLINE entry *shard_find_live(cache_call *call, const hashed_key *key)
{
    entry *const e = shard_find(call, key);
    return e && !is_expired(call, e) ? e : NULL;
}

/* Finds a live entry for shard_use(). A reader cannot move a deadline, so it may stop being one. */
static ALWAYS_INLINE entry *shard_find_to_use(cache_call *call, const hashed_key *key)
{
    policy_expect(call, key->hash);
    entry *const e = shard_find_live(call, key);
    if (!e || !call->slot || !use_extends(call, e))
        return e;
    call_stop_sharing(call, key->hash);
    return shard_find_live(call, key);
}

/* Records a lookup that found `e`, or NULL. */
static ALWAYS_INLINE void shard_use(cache_call *call, entry *e)
{
    if (!e) {
        ++*(call->slot ? &call->slot->misses : &call->shard->misses);
        return;
    }
    ++*(call->slot ? &call->slot->hits : &call->shard->hits);
    if (call->outer)
        return;
    policy_use(call, e);
    if (use_extends(call, e))
        set_times(call, e, times_from_now(call, expiry_of(&call->shard->expiry, e).limit));
}

/* Adds handles to an entry that is in the shard. With keep_held the call must not be a reader. */
static ALWAYS_INLINE void shard_hold(const cache_call *call, entry *e, uint32_t handles)
{
    if (!keeps_held(call) && !call->slot)
        entry_add_to_state(e, handles * ONE_HOLDER);
    else if (entry_add_holders(e, handles) == 0 && keeps_held(call))
        amount_add(&call->shard->held, 1, e->node.weight);
}

/* With keep_held a handle changes the shard's totals, so a reader cannot take one. */
static ALWAYS_INLINE call_intent holding_intent(const telru_cache *cache, feature_set path)
{
    return path == FULL_PATH && cache && cache->options.keep_held ? CALL_READS : CALL_LOOKS_UP;
}

/* Records a lookup that found `e`, or NULL, and gives a handle to it. */
static ALWAYS_INLINE telru_status shard_acquire(cache_call *call, entry *e, entry **out)
{
    /* The count's upper half is left to a load's waiters, which cannot be turned away. */
    if (e && UNLIKELY(entry_other_holders(e) >= MOST_HANDLES))
        return TELRU_BUSY;
    shard_use(call, e);
    if (!e)
        return TELRU_MISSING;
    shard_hold(call, e, 1);
    *out = e;
    return TELRU_OK;
}

/* Where the shard's list points to the load of this key; or to NULL, at its end. */
static ALWAYS_INLINE running_load **shard_find_load(const cache_call *call, const hashed_key *key)
{
    running_load **link = &call->shard->running_loads;
    for (; UNLIKELY(*link); link = &(*link)->next) {
        const hashed_key loading = entry_key((*link)->e);
        if (loading.hash == key->hash &&
            key_matches(key, loading.bytes, loading.len, custom_equality(call)))
            break;
    }
    return link;
}

/* Keeps the load that `link` points to, if any, from storing its value. */
static ALWAYS_INLINE void invalidate_load(running_load **link, telru_reason reason)
{
    running_load *const load = *link;
    if (LIKELY(!load))
        return;
    load->invalidated = true;
    load->reason = reason;
    *link = load->next;
}

static ALWAYS_INLINE void collect_returned_blocks(const cache_call *call)
{
    /* Others only ever change it from NULL. */
    entry *const returned = atomic_load_explicit(&call->shard->returned, memory_order_acquire);
    if (returned) {
        STORE_RELAXED(&call->shard->returned, NULL);
        call_discard_chain(call, returned);
    }
}

/* An entry that is in no shard yet, or NULL. The caller is its one holder. In a copying cache it
 * has a copy of the `size` bytes at `value`. */
static ALWAYS_INLINE entry *shard_new_entry(const cache_call *call, const hashed_key *key,
                                            const void *value, size_t size)
{
    if (may_use(call, USES_LOCKS))
        collect_returned_blocks(call);
    entry *const e = pool_take(&call->cache->pool, &call->shard->spares,
                               room_needed(call, key->len, size), counts_bytes(call));
    if (UNLIKELY(!e))
        return NULL;
    key_copy(e->key, key->bytes, key->len);
    node_init(&e->node, key->len, key->hash);
    if (is_copying(call))
        entry_copy_value(e, key->len, value, size);
    else
        e->node.value = unconst(value);
    return e;
}

/* Where a new entry goes: next older than `after`, which is in `queue`. */
typedef struct {
    list_link *after;
    queue_name queue;
} entry_place;

static inline entry_place newest_place(cache_shard *shard, queue_name queue)
{
    return (entry_place){&shard->queues[queue], queue};
}

/* Adds the entry to the index, the order and the expiry. Its room must have been claimed. */
static ALWAYS_INLINE void shard_link(cache_call *call, entry *e, uint32_t hash, entry_place place,
                                     expiry_times times)
{
    entry_set_position(e, 0, place.queue);
    set_times(call, e, times);
    budget_spend(call, e);
    table_add(shard_table(call, hash), e, hash);
    policy_add(call, place.after, e);
}

/* Undoes shard_link(). The cache's hold passes to the caller. */
static ALWAYS_INLINE void shard_unlink(cache_call *call, entry *e)
{
    policy_remove(call, e);
    table_remove(shard_table(call, node_hash(&e->node)), e);
    budget_refund(call, e);
    set_times(call, e, NEVER_EXPIRES);
}

/* Any extra room must have been claimed. */
static ALWAYS_INLINE void shard_reweigh(cache_call *call, entry *e, uint64_t weight)
{
    adaptive_count(call->shard, e, false);
    budget_refund(call, e);
    e->node.weight = weight;
    budget_spend(call, e);
    adaptive_count(call->shard, e, true);
}

static ALWAYS_INLINE bool is_refused(cache_call *call, const entry *e, telru_reason reason)
{
    const telru_options *const options = &call->cache->options;
    if (!may_use(call, USES_HOOKS) || !options->before_remove || reason == TELRU_DESTROYED)
        return false;
    const telru_item item = entry_item(e);
    callback_begin(call);
    const int refusal = options->before_remove(&item, reason, options->context);
    callback_end(call);
    return refusal != 0;
}

/* Ends the cache's hold on an entry that is in no shard. Its last holder releases its value. */
static ALWAYS_INLINE void shard_retire(cache_call *call, entry *e, telru_reason reason)
{
    call->shard->evictions += reason == TELRU_EVICTED;
    call->shard->expirations += reason == TELRU_EXPIRED;
    entry_mark_left(e, reason);
    if (LIKELY(entry_other_holders(e) == 0) || entry_drop_holder(e) == 0)
        call_dispose(call, e);
}

/* Removes an entry that before_remove has let go. */
static ALWAYS_INLINE void shard_drop(cache_call *call, entry *e, telru_reason reason)
{
    shard_unlink(call, e);
    shard_retire(call, e, reason);
}

/* What telru_remove() does. The key may be borrowed from the entry, so it is not read after. */
static ALWAYS_INLINE telru_status shard_remove_key(cache_call *call, const hashed_key *key)
{
    entry *const e = shard_find_live(call, key);
    if (e && is_refused(call, e, TELRU_REMOVED))
        return TELRU_REFUSED;
    if (may_use(call, USES_UPKEEP))
        invalidate_load(shard_find_load(call, key), TELRU_REMOVED);
    if (e)
        shard_drop(call, e, TELRU_REMOVED);
    return e ? TELRU_OK : TELRU_MISSING;
}

static ALWAYS_INLINE bool is_kept(const cache_call *call, const entry *e)
{
    return keeps_held(call) && entry_other_holders(e) != 0;
}

/* The entry that expired first, other than `spared`; or NULL. */
static ALWAYS_INLINE entry *shard_expired(cache_call *call, const entry *spared)
{
    entry *expired = first_expired(call);
    if (UNLIKELY(expired && expired == spared)) {
        telru_expiry_park(&call->shard->expiry, expired);
        expired = first_expired(call);
        telru_expiry_unpark_all(&call->shard->expiry);
    }
    return expired;
}

/* Removes an expired entry, or else the policy's victim; never `spared`, which may be NULL. Returns
 * TELRU_OK, TELRU_REFUSED, or TELRU_MISSING if there is neither. Held entries that it meets move to
 * a queue of their own, so that no later call meets them again. */
static ALWAYS_INLINE telru_status shard_evict(cache_call *call, const entry *spared,
                                              queue_name coming)
{
    entry *const expired = shard_expired(call, spared);
    const telru_reason reason = expired ? TELRU_EXPIRED : TELRU_EVICTED;
    for (;;) {
        entry *const e = expired ? expired : policy_victim(call, spared, coming);
        if (UNLIKELY(!e))
            return TELRU_MISSING;
        if ((expired || !is_kept(call, e)) && is_refused(call, e, reason))
            return TELRU_REFUSED;
        if (!expired && is_kept(call, e)) { /* perhaps by before_remove, just now */
            policy_move(call, e, QUEUE_HELD);
            continue;
        }
        const queue_name queue = is_adaptive(call) ? entry_queue(e) : QUEUE_MAIN;
        const uint32_t hash = node_hash(&e->node);
        shard_drop(call, e, reason);
        if (!expired)
            policy_evicted(call, queue, hash);
        return TELRU_OK;
    }
}

#endif
