/*
 * Room under the limits on count and weight.
 *
 * A lone shard compares what it uses with the limits. Several shards claim their room from totals
 * that they share. The room that a call frees stays its own credit until it unlocks, so a put that
 * swaps one entry for another of the same weight writes to no shared total at all.
 */
#ifndef TELRU_BUDGET_H
#define TELRU_BUDGET_H

#include "core/call.h"

/* What a cache spends on an entry beyond its block: a bucket or two, a timer, malloc's header. */
enum { ENTRY_OVERHEAD = 40 };

/* The room that a block needs after the entry's header. */
static ALWAYS_INLINE size_t room_needed(const cache_call *call, size_t key_len, size_t value_size)
{
    return (is_copying(call) ? copy_offset(key_len) + value_size : key_len) + 1;
}

/* What count_bytes adds to an entry's weight. */
static ALWAYS_INLINE uint64_t bytes_charged(const cache_call *call, size_t key_len,
                                            size_t value_size)
{
    if (!counts_bytes(call))
        return 0;
    return (uint64_t)telru_pool_room_for(room_needed(call, key_len, value_size)) + sizeof(entry) +
           ENTRY_OVERHEAD;
}

static inline size_t entry_value_size(const cache_call *call, const entry *e)
{
    return is_copying(call) ? copy_size(e->node.value) : 0;
}

/* The weight that its put gave. */
static inline uint64_t given_weight(const cache_call *call, const entry *e)
{
    return e->node.weight - bytes_charged(call, node_key_len(&e->node), entry_value_size(call, e));
}

static ALWAYS_INLINE size_t free_count(const cache_call *call)
{
    const telru_cache *const cache = call->cache;
    if (!is_sharded(call))
        return cache->limit.count - call->shard->used.count;
    return cache->limit.count - LOAD_RELAXED(&cache->claimed_count) + call->credit.count;
}

static ALWAYS_INLINE uint64_t free_weight(const cache_call *call)
{
    const telru_cache *const cache = call->cache;
    if (!is_sharded(call))
        return cache->limit.weight - call->shard->used.weight;
    return cache->limit.weight - LOAD_RELAXED(&cache->claimed_weight) + call->credit.weight;
}

/* Beside other threads it may be out of date at once. */
static ALWAYS_INLINE bool budget_fits(const cache_call *call, amount need)
{
    return (need.count <= call->credit.count || need.count <= free_count(call)) &&
           (need.weight <= call->credit.weight || need.weight <= free_weight(call));
}

/* Brings the call's credit up to a need that fitted. Fails if another thread has taken the room. */
static ALWAYS_INLINE bool budget_claim(cache_call *call, amount need)
{
    telru_cache *const cache = call->cache;
    while (is_sharded(call) && call->credit.weight < need.weight) {
        const uint64_t more = need.weight - call->credit.weight;
        uint64_t claimed = LOAD_RELAXED(&cache->claimed_weight);
        if (more > cache->limit.weight - claimed)
            return false;
        if (atomic_compare_exchange_weak(&cache->claimed_weight, &claimed, claimed + more))
            call->credit.weight = need.weight;
    }
    while (is_sharded(call) && call->credit.count < need.count) {
        size_t claimed = LOAD_RELAXED(&cache->claimed_count);
        if (claimed == cache->limit.count)
            return false;
        if (atomic_compare_exchange_weak(&cache->claimed_count, &claimed, claimed + 1))
            call->credit.count++;
    }
    return true;
}

/* The room must have been claimed. */
static ALWAYS_INLINE void budget_spend(cache_call *call, const entry *e)
{
    amount_add(&call->shard->used, 1, e->node.weight);
    if (is_sharded(call))
        amount_subtract(&call->credit, 1, e->node.weight);
    if (keeps_held(call) && entry_other_holders(e) != 0)
        amount_add(&call->shard->held, 1, e->node.weight);
}

static ALWAYS_INLINE void budget_refund(cache_call *call, const entry *e)
{
    amount_subtract(&call->shard->used, 1, e->node.weight);
    if (is_sharded(call))
        amount_add(&call->credit, 1, e->node.weight);
    if (keeps_held(call) && entry_other_holders(e) != 0)
        amount_subtract(&call->shard->held, 1, e->node.weight);
}

/* Under one exact order every shard would hold about as many entries as any other, whatever their
 * weights. So one that has fallen well below the mean takes its room from the others. */
static ALWAYS_INLINE bool is_starving(const cache_call *call)
{
    const size_t total = LOAD_RELAXED(&call->cache->claimed_count);
    return (uint64_t)(call->shard->used.count + 1) * shard_count(call->cache) < total - total / 8;
}

#endif
