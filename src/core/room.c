#include "core/room.h"

#include "call/budget.h"
#include "call/locking.h"
#include "core/held.h"
#include "features/lifetime.h"

/* Among the shards that the call has locked, one that has an expired entry, or else the one with
 * the most that may be evicted; or NULL. */
static cache_shard *richest_shard(cache_call *call, const entry *spared)
{
    cache_shard *richest = NULL;
    size_t most = 0;
    for (size_t i = 0; i < shard_count(call->cache); i++) {
        cache_shard *const shard = &call->cache->shards[i];
        if (HAS_THREADS && !has_locked(call, i))
            continue;
        if (telru_expired_victim(call, shard, spared))
            return shard;
        const size_t count =
            shard->used.count -
            telru_kept_in_shard(call, shard, shard == call->shard ? spared : NULL).count;
        if (count > most) {
            most = count;
            richest = shard;
        }
    }
    return richest;
}

/* A shard can run out after all, if before_remove acquires its victims. Then another is chosen. */
NEVER_INLINE room_result telru_evict_from_any(cache_call *call, const entry *spared)
{
    room_result result = ROOM_LACKING;
    for (cache_shard *shard;
         result == ROOM_LACKING && (shard = richest_shard(call, spared)) != NULL;)
        result = telru_evict_one(call, shard, spared, QUEUE_MAIN);
    return result;
}

/* Eviction can free all but the held entries, and of those it can free the expired ones. This looks
 * for no more of them than it needs. */
bool telru_can_shrink_to(cache_call *call, const entry *spared, amount most)
{
    cache_shard *const first = call->cache->shards;
    const cache_shard *const end = first + shard_count(call->cache);
    amount kept = {0, 0};
    for (const cache_shard *shard = first; shard != end; shard++) {
        const amount part = telru_kept_in_shard(call, shard, shard == call->shard ? spared : NULL);
        amount_add(&kept, part.count, part.weight);
    }
    for (const cache_shard *shard = first; shard != end; shard++) {
        bool has_more =
            uses(call, USES_DEADLINES) && shard->held.count != 0 && shard->expiry.count != 0;
        for (uint32_t page = 0; has_more && !is_within(kept, most);) {
            amount expired = {0, 0};
            has_more =
                telru_expiry_sum_held(&shard->expiry, &page, telru_expired_until(call, shard),
                                      spared, &expired.count, &expired.weight);
            amount_subtract(&kept, expired.count, expired.weight);
        }
    }
    return is_within(kept, most);
}

/* Under one exact order every shard would hold about as many entries as any other, whatever their
 * weights. So a shard that has fallen well below the mean takes its room from the others. */
static bool is_starving(cache_call *call)
{
    const size_t total = LOAD_RELAXED(&call->cache->claimed_count);
    const uint64_t all_alike = (uint64_t)(call->shard->used.count + 1) * shard_count(call->cache);
    return UNLIKELY(all_alike < total - total / 8) && !telru_first_expired(call, call->shard);
}

/* Whether the put would evict so many of its shard's entries that the shard might starve. */
static bool is_heavy(const cache_call *call, amount need)
{
    const amount used = call->shard->used;
    return UNLIKELY(need.weight > used.weight / 8) && call->cache->options.max_weight != 0 &&
           need.weight - used.weight / 8 > used.weight / (used.count + (used.count == 0));
}

/* Whether the shard's own victims cover all that the call has not reserved. Room that is free now
 * does not count, because another thread may take it. */
static bool shard_suffices(const cache_call *call, amount need, const entry *old)
{
    const amount kept = telru_kept_in_shard(call, call->shard, old);
    amount available = call->shard->used;
    amount_subtract(&available, kept.count, kept.weight);
    amount_add(&available, call->reservation.count, call->reservation.weight);
    if (uses(call, USES_SOFT_LIMITS)) {
        const amount excess = telru_budget_excess(call);
        if (!is_within(excess, available))
            return false;
        amount_subtract(&available, excess.count, excess.weight);
    }
    return is_within(need, available);
}

room_source telru_source_of_room(cache_call *call, amount need, const entry *old)
{
    if (!has_other_shards(call) || telru_budget_claim(call, need))
        return OWN_SHARD;
    /* A before_remove that acquires entries can take away the victims that were counted on. */
    if (uses(call, USES_KEEP_HELD) && uses(call, USES_BEFORE_REMOVE))
        return OTHER_SHARDS;
    if (UNLIKELY(!shard_suffices(call, need, old))) {
        (void)telru_budget_reserve(call, need,
                                   call->cache->limit); /* the weight alone may be free */
        if (!shard_suffices(call, need, old))
            return OTHER_SHARDS;
    }
    return is_heavy(call, need) || is_starving(call) ? PREFERABLY_OTHER_SHARDS : OWN_SHARD;
}

bool telru_held_entries_leave_room(cache_call *call, amount need, const entry *old)
{
    if (telru_budget_claim(call, need) ||
        (!call->handles_to_drop && shard_suffices(call, need, old)))
        return true;
    const amount ceiling = uses(call, USES_SOFT_LIMITS) ? HARD_LIMITS : call->cache->limit;
    if (uses(call, USES_SHARDS))
        telru_lock_other_shards(call);
    telru_drop_handles_now(call);
    return telru_can_shrink_to(call, old,
                               (amount){ceiling.count - need.count, ceiling.weight - need.weight});
}

/* Locks shards until one of them has about the mean number of entries, or expired ones. That is
 * usually the first. The search starts at random, so that the shards take turns to give. */
static void lock_rich_shard(cache_call *call, const entry *old)
{
    const size_t count = shard_count(call->cache);
    const size_t mean =
        (LOAD_RELAXED(&call->cache->claimed_count) - call->reservation.count) / count;
    const size_t first = (size_t)(call->shard->changes * UINT64_C(0x9e3779b97f4a7c15) >> 56U);
    for (size_t i = 0; i < count; i++) {
        cache_shard *const richest = richest_shard(call, old);
        if (richest && richest != call->shard &&
            (richest->used.count >= mean || telru_first_expired(call, richest)))
            return;
        telru_lock_another_shard(call, (first + i) & (count - 1));
    }
}

/* The calls that were in the other shards may have left room, so this looks again once it has them.
 */
static NEVER_INLINE room_result evict_from_others(cache_call *call, amount need, const entry *old)
{
    lock_rich_shard(call, old);
    room_result result =
        telru_budget_fits(call, need) ? ROOM_MADE : telru_evict_from_any(call, old);
    if (result == ROOM_LACKING) {
        telru_lock_other_shards(call);
        result = telru_budget_fits(call, need) ? ROOM_MADE : telru_evict_from_any(call, old);
    }
    return result;
}

/* A call that holds the wide lock goes to the other shards once its own starves or runs out. */
static room_result evict_for_put(cache_call *call, amount need, const entry *old,
                                 queue_name destination)
{
    if (!holds_wide_lock(call) || !is_starving(call)) {
        const room_result result = telru_evict_one(call, call->shard, old, destination);
        if (LIKELY(result != ROOM_LACKING) || !holds_wide_lock(call))
            return result;
    }
    cache_call lent = *call; /* see cache_call */
    const room_result result = evict_from_others(&lent, need, old);
    take_frame_back(call, &lent);
    return result;
}

room_result telru_make_room(cache_call *call, amount need, const entry *old, queue_name destination)
{
    room_result result = ROOM_MADE;
    while (result == ROOM_MADE && !telru_budget_claim(call, need))
        result = evict_for_put(call, need, old, destination);
    ASSERT(result != ROOM_LACKING || holds_wide_lock(call) || !has_other_shards(call));
    /* With soft limits the entry goes in all the same, once all that may be evicted has been. */
    if (uses(call, USES_SOFT_LIMITS) && result == ROOM_LACKING &&
        telru_fits_under(call, need, HARD_LIMITS) && telru_budget_reserve(call, need, HARD_LIMITS))
        return ROOM_MADE;
    return result;
}

static NEVER_INLINE room_result make_room_out_of_line(cache_call *call, amount need,
                                                      const entry *old)
{
    return telru_make_room(call, need, old, QUEUE_MAIN);
}

room_result telru_make_extra_room(cache_call *call, amount need, const entry *old)
{
    if (LIKELY(telru_budget_claim(call, need)))
        return ROOM_MADE;
    cache_call lent = *call; /* see cache_call */
    const room_result result = make_room_out_of_line(&lent, need, old);
    take_frame_back(call, &lent);
    return result;
}
