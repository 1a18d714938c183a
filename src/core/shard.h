/*
 * One shard: the one path by which an entry enters, and the one path by which it leaves.
 *
 * An entry is in the index if and only if it is in the list. Every function here works on the
 * shard that its call has entered.
 */
#ifndef TELRU_SHARD_H
#define TELRU_SHARD_H

#include "core/call.h"

static ALWAYS_INLINE bool is_expired(cache_call *call, const entry *e)
{
    if (call->plain)
        return false;
    const uint64_t deadline = terms_of(&call->shard->terms, e).deadline;
    return deadline != TELRU_FOREVER && deadline <= call_now(call);
}

/* The entry that expired first, or NULL. */
static ALWAYS_INLINE entry *shard_expired(cache_call *call)
{
    entry *const e = call->plain ? NULL : terms_soonest(&call->shard->terms);
    return e && is_expired(call, e) ? e : NULL;
}

/* The next live entry after `link` in the given direction, or NULL. */
static inline entry *shard_step(cache_call *call, const list_link *link, telru_order order)
{
    for (;;) {
        list_link *const next = list_step(link, order);
        if (next == &call->shard->order)
            return NULL;
        if (!is_expired(call, entry_of_link(next)))
            return entry_of_link(next);
        link = next;
    }
}

/* Finds an entry, expired or not. */
static ALWAYS_INLINE entry *shard_find(const cache_call *call, const hashed_key *key)
{
    return entry_of_node(index_find(&call->shard->index, key, custom_equality(call)));
}

static ALWAYS_INLINE entry *shard_find_live(cache_call *call, const hashed_key *key)
{
    entry *const e = shard_find(call, key);
    return e && !is_expired(call, e) ? e : NULL;
}

static ALWAYS_INLINE void shard_promote(cache_shard *shard, entry *e)
{
    if (list_promote(&shard->order, &e->node.link))
        shard->changes++;
}

/* Records a lookup that found `e`, or NULL. */
static ALWAYS_INLINE void shard_use(const cache_call *call, entry *e)
{
    if (!e) {
        call->shard->stats.misses++;
        return;
    }
    call->shard->stats.hits++;
    if (!call->outer)
        shard_promote(call->shard, e);
}

/* Where the shard's list points to the load of this key; or to NULL, at its end. */
static ALWAYS_INLINE running_load **shard_find_load(const cache_call *call, const hashed_key *key)
{
    running_load **link = &call->shard->loads;
    for (; *link; link = &(*link)->next) {
        const hashed_key loading = node_key(&(*link)->e->node);
        if (loading.hash == key->hash &&
            key_matches(key, loading.bytes, loading.len, custom_equality(call)))
            break;
    }
    return link;
}

static inline void invalidate_load(running_load **link, telru_reason reason)
{
    running_load *const load = *link;
    load->invalidated = true;
    load->reason = reason;
    *link = load->next;
}

static ALWAYS_INLINE void shard_invalidate(const cache_call *call, const hashed_key *key,
                                           telru_reason reason)
{
    if (call->plain)
        return;
    running_load **const link = shard_find_load(call, key);
    if (*link)
        invalidate_load(link, reason);
}

/* An entry that is in no shard yet, or NULL. The caller is its one holder. */
static ALWAYS_INLINE entry *shard_new_entry(const cache_call *call, const hashed_key *key,
                                            void *value)
{
    const spare_block taken = pool_take(&call->cache->pool, &call->shard->spare, key->len);
    entry *const e = taken.block;
    if (UNLIKELY(!e))
        return NULL;
    atomic_init(&e->state, taken.kind);
    e->terms_slot = 0;
    key_copy(e->key, key->bytes, key->len);
    node_init(&e->node, e->key, key);
    e->node.value = value;
    return e;
}

/* There must be room for their record. */
static ALWAYS_INLINE void shard_set_terms(const cache_call *call, entry *e, entry_terms terms)
{
    if (call->plain)
        return;
    if (e->terms_slot != 0)
        telru_terms_remove(&call->shard->terms, e);
    if (!are_ordinary(terms))
        telru_terms_add(&call->shard->terms, e, terms);
}

/* The way in. The entry becomes the next older than `place`. */
static ALWAYS_INLINE void shard_link(const cache_call *call, list_link *place, entry *e,
                                     uint32_t hash, entry_terms terms)
{
    cache_shard *const shard = call->shard;
    list_insert(place, &e->node.link);
    shard->changes++;
    index_add(&shard->index, &e->node, hash);
    if (UNLIKELY(++shard->size > shard->index.room))
        (void)telru_index_fit(&shard->index, &call->cache->options.allocator, shard->size);
    shard_set_terms(call, e, terms);
}

/* The way out. The cache's hold passes to the caller. */
static ALWAYS_INLINE void shard_unlink(const cache_call *call, entry *e)
{
    list_remove(&e->node.link);
    call->shard->changes++;
    index_remove(&call->shard->index, &e->node);
    call->shard->size--;
    shard_set_terms(call, e, ORDINARY_TERMS);
}

static ALWAYS_INLINE bool is_refused(cache_call *call, const entry *e, telru_reason reason)
{
    const telru_options *const options = &call->cache->options;
    if (call->plain || !options->before_remove || reason == TELRU_DESTROYED)
        return false;
    const telru_item item = entry_item(e);
    callback_begin(call);
    const int refusal = options->before_remove(&item, reason, options->context);
    callback_end(call);
    return refusal != 0;
}

/* Removes an entry, unless before_remove refuses. Its last holder releases its value. */
static ALWAYS_INLINE telru_status shard_remove(cache_call *call, entry *e, telru_reason reason)
{
    if (is_refused(call, e, reason))
        return TELRU_REFUSED;
    shard_unlink(call, e);
    call->shard->stats.evictions += reason == TELRU_EVICTED;
    call->shard->stats.expirations += reason == TELRU_EXPIRED;
    e->reason = reason;
    if (LIKELY(entry_other_holders(e) == 0) || entry_drop_holder(e))
        call_dispose(call, e);
    return TELRU_OK;
}

/* Fetches a coming victim's bucket, and the victim after it, which it returns. */
static ALWAYS_INLINE list_link *prefetch_victim(const cache_shard *shard, list_link *victim)
{
    if (victim == &shard->order)
        return victim;
    index_prefetch_bucket(&shard->index, node_key(&entry_of_link(victim)->node).hash);
    prefetch_two_lines(victim->newer);
    return victim->newer;
}

/* Removes an expired entry, or else the least recently used. There must be one besides `spared`,
 * which may be NULL. */
static ALWAYS_INLINE telru_status shard_evict(cache_call *call, const entry *spared)
{
    cache_shard *const shard = call->shard;
    entry *expired = shard_expired(call);
    if (expired && expired == spared) {
        telru_terms_park_soonest(&shard->terms);
        expired = shard_expired(call);
        telru_terms_unpark(&shard->terms);
    }
    list_link *oldest = list_oldest(&shard->order);
    if (spared && oldest == &spared->node.link)
        oldest = oldest->newer;
    const telru_status status = expired ? shard_remove(call, expired, TELRU_EXPIRED)
                                        : shard_remove(call, entry_of_link(oldest), TELRU_EVICTED);
    (void)prefetch_victim(shard, list_oldest(&shard->order));
    return status;
}

/* Removes every entry, most recently used first, until one is refused. */
static inline telru_status shard_empty(cache_call *call, telru_reason reason)
{
    telru_status status = TELRU_OK;
    const list_link *const order = &call->shard->order;
    for (list_link *link = list_newest(order); status == TELRU_OK && link != order;) {
        entry *const e = entry_of_link(link);
        link = link->older;
        status = shard_remove(call, e, reason);
    }
    return status;
}

#endif
