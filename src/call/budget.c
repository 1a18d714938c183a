/*
 * A lone shard compares what it uses with the limits. Several shards reserve their room from totals
 * that they share. The room that a call frees stays reserved for it until it unlocks, so a put that
 * swaps one entry for another of the same weight writes to no shared total at all.
 */
#include "call/budget.h"

/* What the entries and the other calls have taken. */
static amount budget_taken(const cache_call *call)
{
    if (!uses(call, USES_SHARDS))
        return call->shard->used;
    return (amount){LOAD_RELAXED(&call->cache->claimed_count) - call->reservation.count,
                    LOAD_RELAXED(&call->cache->claimed_weight) - call->reservation.weight};
}

size_t telru_free_count(const cache_call *call)
{
    const size_t taken = budget_taken(call).count;
    return taken < call->cache->limit.count ? call->cache->limit.count - taken : 0;
}

bool telru_fits_under(const cache_call *call, amount need, amount ceiling)
{
    amount taken = budget_taken(call);
    if (uses(call, USES_SOFT_LIMITS)) { /* only then can the cache be over its limits */
        taken.weight -= call->refund;
        if (!is_within(taken, ceiling))
            return false;
    }
    return is_within(need, (amount){ceiling.count - taken.count, ceiling.weight - taken.weight});
}

bool telru_budget_fits(const cache_call *call, amount need)
{
    return (uses(call, USES_SHARDS) && !uses(call, USES_SOFT_LIMITS) &&
            is_within(need, call->reservation)) ||
           telru_fits_under(call, need, call->cache->limit);
}

bool telru_budget_reserve(cache_call *call, amount need, amount ceiling)
{
    telru_cache *const cache = call->cache;
    while (uses(call, USES_SHARDS) && call->reservation.weight < need.weight) {
        const uint64_t more = need.weight - call->reservation.weight;
        uint64_t claimed = LOAD_RELAXED(&cache->claimed_weight);
        if (claimed > ceiling.weight || more > ceiling.weight - claimed)
            return false;
        if (COMPARE_AND_SWAP(&cache->claimed_weight, &claimed, claimed + more, seq_cst))
            call->reservation.weight = need.weight;
    }
    while (uses(call, USES_SHARDS) && call->reservation.count < need.count) {
        size_t claimed = LOAD_RELAXED(&cache->claimed_count);
        if (claimed >= ceiling.count)
            return false;
        if (COMPARE_AND_SWAP(&cache->claimed_count, &claimed, claimed + 1, seq_cst))
            call->reservation.count++;
    }
    return true;
}

bool telru_budget_claim(cache_call *call, amount need)
{
    return telru_budget_fits(call, need) && telru_budget_reserve(call, need, call->cache->limit);
}

amount telru_budget_excess(const cache_call *call)
{
    const amount taken = budget_taken(call);
    const amount limit = call->cache->limit;
    return (amount){taken.count > limit.count ? taken.count - limit.count : 0,
                    taken.weight > limit.weight ? taken.weight - limit.weight : 0};
}

void telru_cancel_reservation(cache_call *call)
{
    if (call->reservation.count != 0)
        (void)FETCH_SUB(&call->cache->claimed_count, call->reservation.count, relaxed);
    if (call->reservation.weight != 0)
        (void)FETCH_SUB(&call->cache->claimed_weight, call->reservation.weight, relaxed);
    call->reservation = (amount){0, 0};
}

void telru_budget_spend(cache_call *call, cache_shard *shard, const entry *e)
{
    amount_add(&shard->used, 1, e->node.weight);
    if (uses(call, USES_SHARDS))
        amount_subtract(&call->reservation, 1, e->node.weight);
    if (uses(call, USES_KEEP_HELD) && entry_other_holders(e) != 0)
        amount_add(&shard->held, 1, e->node.weight);
}

void telru_budget_refund(cache_call *call, cache_shard *shard, const entry *e)
{
    amount_subtract(&shard->used, 1, e->node.weight);
    if (uses(call, USES_SHARDS))
        amount_add(&call->reservation, 1, e->node.weight);
    if (uses(call, USES_KEEP_HELD) && entry_other_holders(e) != 0)
        amount_subtract(&shard->held, 1, e->node.weight);
}
