/*
 * A put into the shard that a call has entered.
 *
 * All that can fail for want of memory is done before anything is removed, and the entry being
 * replaced is the last to go. So a put that fails keeps the key's old value.
 */
#ifndef TELRU_STORE_H
#define TELRU_STORE_H

#include "core/shard.h"
#include "parts/growable.h"

typedef struct {
    const void *value; /* in a copying cache, the bytes to copy */
    size_t size;       /* their number */
    const telru_put_options *how;
} put_request;

/* What a loader or an update fills in. One built with a later header has room for its fields. */
typedef struct {
    telru_put_options how;
    uint8_t later[128];
} roomy_put_options;

static const telru_put_options PLAIN_PUT = TELRU_PUT_OPTIONS_INIT;
static const roomy_put_options ROOMY_PLAIN_PUT = {TELRU_PUT_OPTIONS_INIT, {0}};

/* TELRU_STALE means that the room must come from other shards: the call is to wait for the wide
 * lock and try again, as the second of these does. */
telru_status telru_shard_put(cache_call *call, const hashed_key *key, const put_request *put);
telru_status telru_shard_put_waiting(cache_call *call, hashed_key key, const void *value,
                                     size_t size, const telru_put_options *how);

/* A put needs its memory before it may evict, so the put that fills a cache gets the next one's. */
void telru_stock_for_next_put(telru_cache *cache, cache_shard *shard, size_t room, bool with_timer);

/* Whether a put may use it: it sets neither no_store nor a field that this release lacks. */
static ALWAYS_INLINE bool is_storable(const telru_put_options *how)
{
    return !how->no_store && is_all_zero(how->reserved, sizeof how->reserved);
}

static inline bool roomy_is_storable(const roomy_put_options *roomy)
{
    return is_storable(&roomy->how) && is_all_zero(roomy->later, sizeof roomy->later);
}

static ALWAYS_INLINE telru_status check_copy(const void *data, size_t size)
{
    if (UNLIKELY(!data && size != 0))
        return TELRU_INVALID;
    return UNLIKELY(size > TELRU_MAX_VALUE_LEN) ? TELRU_TOO_LARGE : TELRU_OK;
}

/* Checks that the cache could hold such an entry, and gives its whole weight. */
static ALWAYS_INLINE telru_status weigh_put(const cache_call *call, size_t key_len,
                                            const put_request *put, uint64_t *weight)
{
    const telru_status status = is_copying(call) ? check_copy(put->value, put->size) : TELRU_OK;
    if (status != TELRU_OK)
        return status;
    if (may_use(call, USES_UPKEEP) && UNLIKELY(call->cache->put_refusal != TELRU_OK))
        return call->cache->put_refusal;
    *weight = put->how->weight + bytes_charged(call, key_len, put->size);
    return UNLIKELY(*weight < put->how->weight || *weight > call->cache->heaviest) ? TELRU_TOO_LARGE
                                                                                   : TELRU_OK;
}

static ALWAYS_INLINE telru_status evict_from_others(cache_call *call, const entry *spared)
{
    cache_call copy = call_detach(call);
    const telru_status status = telru_evict_from_others(&copy, spared);
    call_reattach(call, &copy);
    return status;
}

/* A shard evicts its own entries unless it is starving or has none. */
static ALWAYS_INLINE telru_status evict_for_put(cache_call *call, const entry *old,
                                                queue_name coming)
{
    telru_status status = TELRU_STALE;
    if (is_sharded(call) && UNLIKELY(is_starving(call)) && !first_expired(call))
        status = evict_from_others(call, old);
    if (LIKELY(status == TELRU_STALE))
        status = shard_evict(call, old, coming);
    if (is_sharded(call) && UNLIKELY(status == TELRU_MISSING))
        status = evict_from_others(call, old);
    return UNLIKELY(status == TELRU_MISSING) ? TELRU_BUSY : status;
}

/* Evicts until the need fits, and claims that room. With a `reason`, it also asks before_remove
 * about `old`, which may otherwise be NULL. */
static ALWAYS_INLINE telru_status make_room(cache_call *call, amount need, const entry *old,
                                            const telru_reason *reason, queue_name coming)
{
    telru_status status = TELRU_OK;
    if (keeps_held(call) && !budget_fits(call, need)) {
        cache_call copy = call_detach(call);
        status = telru_check_room(&copy, old, need);
        call_reattach(call, &copy);
    }
    while (status == TELRU_OK) {
        if (!budget_fits(call, need)) {
            status = evict_for_put(call, old, coming);
        } else if (reason && is_refused(call, old, *reason)) {
            status = TELRU_REFUSED;
        } else {
            reason = NULL;
            if (budget_claim(call, need))
                break;
        }
    }
    return status;
}

static ALWAYS_INLINE amount extra_room(const entry *old, uint64_t weight)
{
    return (amount){0, weight > old->node.weight ? weight - old->node.weight : 0};
}

static ALWAYS_INLINE bool holds_same_value(const cache_call *call, const entry *e,
                                           const put_request *put)
{
    return e->node.value == put->value && !put->how->new_reference &&
           (!is_copying(call) || copy_size(e->node.value) == put->size);
}

/* Whether nobody could tell if `e` left with the old value, and `old` stayed with the new. That
 * spares the index and the list, whose neighbouring entries are seldom in the processor's cache. */
static ALWAYS_INLINE bool can_swap_values(const cache_call *call, const entry *old, const entry *e)
{
    return !is_copying(call) && !custom_equality(call) && !keeps_held(call) &&
           entry_other_holders(old) == 0 && old->node.value != e->node.value;
}

/* Gives the key a new weight and new times, on a new entry or on the one that it has. A new entry
 * takes over the old one's place, and its count of uses. */
static ALWAYS_INLINE telru_status replace_entry(cache_call *call, entry *old, entry *e,
                                                uint64_t weight, expiry_times times,
                                                bool counts_as_use)
{
    const telru_reason reason = is_expired(call, old) ? TELRU_EXPIRED : TELRU_REPLACED;
    const telru_status status =
        make_room(call, extra_room(old, weight), old, e != old ? &reason : NULL, QUEUE_MAIN);
    if (status != TELRU_OK)
        return status;
    if (e != old && can_swap_values(call, old, e)) {
        void *const value = e->node.value;
        e->node.value = old->node.value;
        old->node.value = value;
        shard_retire(call, e, reason);
        call->shard->changes++;
        e = old;
    }
    if (e == old) {
        shard_reweigh(call, e, weight);
        set_times(call, e, times);
    } else {
        const entry_place place = entry_queue(old) != QUEUE_HELD
                                      ? (entry_place){old->node.link.newer, entry_queue(old)}
                                      : newest_place(call->shard, QUEUE_MAIN);
        entry_add_to_state(e, entry_uses(old));
        shard_drop(call, old, reason);
        e->node.weight = weight;
        shard_link(call, e, node_hash(&e->node), place, times);
    }
    if (counts_as_use)
        policy_use(call, e);
    return TELRU_OK;
}

static ALWAYS_INLINE telru_status add_entry(cache_call *call, entry *e, uint32_t hash,
                                            uint64_t weight, expiry_times times)
{
    const amount need = {1, weight};
    const queue_name queue = policy_admit(call, hash, budget_fits(call, need));
    const telru_status status = make_room(call, need, NULL, NULL, queue);
    if (UNLIKELY(status != TELRU_OK))
        return status;
    e->node.weight = weight;
    shard_link(call, e, hash, newest_place(call->shard, queue), times);
    policy_admitted(call);
    return TELRU_OK;
}

/* `old` is the key's entry, expired or not, or NULL. Arguments may be borrowed from the entries
 * that leave, so none is read after the first has. */
static ALWAYS_INLINE telru_status store_value(cache_call *call, const hashed_key *key,
                                              const put_request *put, entry *old)
{
    const telru_put_options *const how = put->how;
    const bool is_refresh = old && holds_same_value(call, old, put); /* then the stored key stays */
    uint64_t weight = 0;
    telru_status status =
        weigh_put(call, is_refresh ? node_key_len(&old->node) : key->len, put, &weight);
    if (UNLIKELY(status != TELRU_OK))
        return status;
    const entry *const present = old && !is_expired(call, old) ? old : NULL;
    if (present && how->if_absent)
        return TELRU_EXISTS;
    const expiry_times times = times_from_now(
        call, present && how->keep_deadline ? expiry_of(&call->shard->expiry, present).limit
                                            : deadline_for_ttl(call, how->ttl_ms));
    if (UNLIKELY(!reserve_timer(call, old, times)))
        return TELRU_NO_MEMORY;
    running_load **const load = may_use(call, USES_UPKEEP) ? shard_find_load(call, key) : NULL;
    entry *const e = is_refresh ? old : shard_new_entry(call, key, put->value, put->size);
    if (UNLIKELY(!e))
        return TELRU_NO_MEMORY;
    if (!old && !is_sharded(call) && UNLIKELY(free_count(call) == 1))
        telru_stock_for_next_put(call->cache, call->shard, room_needed(call, key->len, put->size),
                                 times.deadline != TELRU_FOREVER);
    status = old ? replace_entry(call, old, e, weight, times, !(present && how->keep_order))
                 : add_entry(call, e, key->hash, weight, times);
    if (UNLIKELY(status != TELRU_OK)) {
        if (e != old)
            call_discard(call, e);
        return status;
    }
    if (load)
        invalidate_load(load, TELRU_REPLACED);
    return TELRU_OK;
}

/* A put for a call that may leave its shard to wait. Only the full path serves or_remove. */
static ALWAYS_INLINE telru_status shard_put(cache_call *call, const hashed_key *key,
                                            put_request put)
{
    telru_status status = TELRU_STALE;
    if (call->path != FULL_PATH)
        status = store_value(call, key, &put, shard_find(call, key));
    if (!may_use(call, USES_SHARDS))
        return status;
    if (LIKELY(status != TELRU_STALE))
        return status;
    cache_call copy = call_detach(call);
    status = telru_shard_put_waiting(&copy, *key, put.value, put.size, put.how);
    call_reattach(call, &copy);
    return status;
}

#endif
