/*
 * A put into the shard that a call has entered.
 *
 * All that can fail for want of memory is done before anything is removed, and the entry being
 * replaced is the last to go. So a put that fails keeps the key's old value.
 */
#ifndef TELRU_PUT_H
#define TELRU_PUT_H

#include "core/shard.h"

static ALWAYS_INLINE telru_status check_put(const cache_call *call, const telru_put_options *how)
{
    if (call->plain)
        return TELRU_OK;
    if (call->cache->destroying)
        return TELRU_BUSY;
    if (call->shard->capacity == 0)
        return TELRU_DISABLED;
    return how->weight > call->shard->max_weight ? TELRU_TOO_LARGE : TELRU_OK;
}

static ALWAYS_INLINE entry_terms terms_for(cache_call *call, const telru_put_options *how)
{
    if (call->plain)
        return ORDINARY_TERMS;
    const uint64_t ttl = how->ttl_ms != 0 ? how->ttl_ms : call->cache->options.default_ttl_ms;
    if (ttl == 0 || ttl == TELRU_FOREVER)
        return (entry_terms){TELRU_FOREVER, how->weight};
    const uint64_t now = call_now(call);
    return (entry_terms){ttl < TELRU_FOREVER - now ? now + ttl : TELRU_FOREVER, how->weight};
}

static ALWAYS_INLINE bool reserve_record(const cache_call *call, entry_terms terms)
{
    terms_heap *const heap = &call->shard->terms;
    return are_ordinary(terms) || heap->count == call->shard->capacity ||
           terms_reserve(heap, &call->cache->options.allocator, heap->count + 1);
}

/* Evicts until an entry of this weight fits in place of `old`, which may be NULL. */
static ALWAYS_INLINE telru_status make_room(cache_call *call, const entry *old, uint64_t weight)
{
    const cache_shard *const shard = call->shard;
    telru_status status = TELRU_OK;
    if (!old && LIKELY(shard->size == shard->capacity))
        status = shard_evict(call, NULL);
    if (call->plain)
        return status;
    const uint64_t freed = old ? terms_of(&shard->terms, old).weight : 0;
    while (status == TELRU_OK && shard_weight(shard) - freed > shard->max_weight - weight)
        status = shard_evict(call, old);
    return status;
}

static ALWAYS_INLINE telru_status refresh(cache_call *call, entry *e, entry_terms terms,
                                          bool in_place)
{
    const telru_status status = make_room(call, e, terms.weight);
    if (status != TELRU_OK)
        return status;
    shard_set_terms(call, e, terms);
    if (!in_place)
        shard_promote(call->shard, e);
    return TELRU_OK;
}

static ALWAYS_INLINE telru_status insert(cache_call *call, const hashed_key *key, void *value,
                                         entry *old, entry_terms terms, bool in_place)
{
    cache_shard *const shard = call->shard;
    entry *const e = shard_new_entry(call, key, value);
    if (UNLIKELY(!e))
        return TELRU_NO_MEMORY;
    if (!old && UNLIKELY(shard->size + 1 == shard->capacity))
        pool_stock_spare(&call->cache->pool, &shard->spare, key->len);
    telru_status status = make_room(call, old, terms.weight);
    list_link *const place = old && in_place ? old->node.link.newer : &shard->order;
    if (old && status == TELRU_OK)
        status = shard_remove(call, old, is_expired(call, old) ? TELRU_EXPIRED : TELRU_REPLACED);
    if (status == TELRU_OK)
        shard_link(call, place, e, key->hash, terms);
    else
        call_discard(call, e);
    return status;
}

static ALWAYS_INLINE telru_status shard_put(cache_call *call, const hashed_key *key, void *value,
                                            const telru_put_options *how)
{
    telru_status status = check_put(call, how);
    if (status != TELRU_OK)
        return status;
    entry *const old = shard_find(call, key);
    const bool present = old && !is_expired(call, old);
    if (present && how->if_absent)
        return TELRU_EXISTS;
    const entry_terms terms = terms_for(call, how);
    if (!reserve_record(call, terms))
        return TELRU_NO_MEMORY;
    const bool in_place = present && how->keep_order;
    if (old && old->node.value == value)
        status = refresh(call, old, terms, in_place);
    else
        status = insert(call, key, value, old, terms, in_place);
    if (status == TELRU_OK)
        shard_invalidate(call, key, TELRU_REPLACED);
    return status;
}

#endif
