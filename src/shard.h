/*
 * One shard: the one path by which an entry enters, and the one path by which it leaves.
 *
 * An entry is in the index if and only if it is in the list. Every function here works on the
 * shard that its call has entered.
 */
#ifndef TELRU_SHARD_H
#define TELRU_SHARD_H

#include "call.h"

static inline size_t shard_size(const cache_shard *shard)
{
    return shard->index.count;
}

static ALWAYS_INLINE entry *shard_find(const cache_call *call, const hashed_key *key)
{
    return entry_of_node(index_find(&call->shard->index, key, custom_equality(call)));
}

static ALWAYS_INLINE void shard_promote(cache_shard *shard, entry *e)
{
    if (list_promote(&shard->order, &e->node.link))
        shard->changes++;
}

/* A lookup that counts as a use. */
static ALWAYS_INLINE entry *shard_use(const cache_call *call, const hashed_key *key)
{
    entry *const e = shard_find(call, key);
    if (e && !call->nested)
        shard_promote(call->shard, e);
    return e;
}

/* An entry that is in no shard yet, or NULL. */
static ALWAYS_INLINE entry *shard_new_entry(const cache_call *call, const hashed_key *key)
{
    const spare_block taken = pool_take(&call->cache->pool, &call->shard->spare, key->len);
    entry *const e = taken.block;
    if (UNLIKELY(!e))
        return NULL;
    e->kind = taken.kind;
    key_copy(e->key, key->bytes, key->len);
    node_init(&e->node, e->key, key);
    return e;
}

/* The way in. */
static ALWAYS_INLINE void shard_link(const cache_call *call, entry *e, uint32_t hash)
{
    cache_shard *const shard = call->shard;
    list_insert(&shard->order, &e->node.link);
    shard->changes++;
    index_add(&shard->index, &call->cache->options.allocator, &e->node, hash);
}

/* The way out. The caller then owns the entry. */
static ALWAYS_INLINE void shard_unlink(cache_shard *shard, entry *e)
{
    list_remove(&e->node.link);
    shard->changes++;
    index_remove(&shard->index, &e->node);
}

static ALWAYS_INLINE bool is_refused(const cache_call *call, const entry *e, telru_reason reason)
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

/* Removes an entry and has its value released, unless before_remove refuses. */
static ALWAYS_INLINE telru_status shard_remove(cache_call *call, entry *e, telru_reason reason)
{
    if (is_refused(call, e, reason))
        return TELRU_REFUSED;
    shard_unlink(call->shard, e);
    call_dispose(call, e, reason);
    return TELRU_OK;
}

/* Fetches the next victim's bucket, and the victim after it, while the caller does other work. */
static ALWAYS_INLINE void prefetch_victims(const cache_shard *shard)
{
    list_link *const next = list_oldest(&shard->order);
    if (next == &shard->order)
        return;
    index_prefetch_bucket(&shard->index, node_key(&entry_of_link(next)->node).hash);
    PREFETCH(next->newer);
    PREFETCH((const char *)next->newer + CACHE_LINE);
}

/* The shard must not be empty. */
static ALWAYS_INLINE telru_status shard_evict(cache_call *call)
{
    cache_shard *const shard = call->shard;
    const telru_status status =
        shard_remove(call, entry_of_link(list_oldest(&shard->order)), TELRU_EVICTED);
    prefetch_victims(shard);
    return status;
}

static ALWAYS_INLINE telru_status shard_put(cache_call *call, const hashed_key *key, void *value)
{
    cache_shard *const shard = call->shard;
    if (!call->plain && call->cache->destroying)
        return TELRU_BUSY;
    if (!call->plain && shard->capacity == 0)
        return TELRU_DISABLED;
    entry *const old = shard_find(call, key);
    if (old && old->node.value == value) {
        shard_promote(shard, old);
        return TELRU_OK;
    }
    entry *const e = shard_new_entry(call, key);
    if (UNLIKELY(!e))
        return TELRU_NO_MEMORY;
    e->node.value = value;
    telru_status status = TELRU_OK;
    if (old)
        status = shard_remove(call, old, TELRU_REPLACED);
    else if (LIKELY(shard_size(shard) == shard->capacity))
        status = shard_evict(call);
    else if (shard_size(shard) + 1 == shard->capacity)
        pool_stock_spare(&call->cache->pool, &shard->spare, key->len);
    if (status == TELRU_OK)
        shard_link(call, e, key->hash);
    else
        pool_give(&call->cache->pool, &shard->spare, e);
    return status;
}

/* Removes every entry, most recently used first, until one is refused. */
static inline telru_status shard_empty(cache_call *call, telru_reason reason)
{
    telru_status status = TELRU_OK;
    while (status == TELRU_OK && shard_size(call->shard) != 0)
        status = shard_remove(call, entry_of_link(list_newest(&call->shard->order)), reason);
    return status;
}

#endif
