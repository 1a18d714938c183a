#include "core/shard.h"

telru_status telru_shard_remove(cache_call *call, entry *e, telru_reason reason)
{
    if (is_refused(call, e, reason))
        return TELRU_REFUSED;
    shard_drop(call, e, reason);
    return TELRU_OK;
}

telru_status telru_shard_remove_key(cache_call *call, const hashed_key *key)
{
    return shard_remove_key(call, key);
}

telru_status telru_shard_empty(cache_call *call, telru_reason reason)
{
    cache_shard *const shard = call->shard;
    entry *next = order_step(shard, order_start(shard, TELRU_MRU_FIRST), TELRU_MRU_FIRST);
    telru_status status = TELRU_OK;
    while (next && status == TELRU_OK) {
        entry *const e = next;
        next = order_step(shard, &e->node.link, TELRU_MRU_FIRST);
        status = telru_shard_remove(call, e, reason);
    }
    return status;
}

void telru_drop_spare_blocks(telru_cache *cache, cache_shard *shard)
{
    collect_returned_blocks(&(cache_call){.cache = cache, .shard = shard});
    telru_pool_drop_spares(&cache->pool, &shard->spares);
}

entry *telru_shard_step(cache_call *call, const list_link *link, telru_order order)
{
    entry *e = order_step(call->shard, link, order);
    while (e && is_expired(call, e))
        e = order_step(call->shard, &e->node.link, order);
    return e;
}

/* Catches up with releases that were made from callbacks. */
static void recount_held(const cache_call *call)
{
    cache_shard *const shard = call->shard;
    if (!LOAD_RELAXED(&shard->held_is_stale) || !atomic_exchange(&shard->held_is_stale, false))
        return;
    shard->held = (amount){0, 0};
    for (entry *next = order_step(shard, order_start(shard, TELRU_LRU_FIRST), TELRU_LRU_FIRST);
         next;) {
        entry *const e = next;
        next = order_step(shard, &e->node.link, TELRU_LRU_FIRST);
        if (entry_other_holders(e) != 0)
            amount_add(&shard->held, 1, e->node.weight);
        else if (entry_queue(e) == QUEUE_HELD)
            policy_move(call, e, QUEUE_MAIN);
    }
}

amount telru_kept_in_shard(cache_call *call, const entry *spared, bool exact)
{
    recount_held(call);
    amount kept = call->shard->held;
    if (spared && !is_kept(call, spared))
        amount_add(&kept, 1, spared->node.weight);
    for (entry *e; exact && (e = first_expired(call)) != NULL;) {
        if (e != spared && is_kept(call, e))
            amount_subtract(&kept, 1, e->node.weight);
        telru_expiry_park(&call->shard->expiry, e);
    }
    telru_expiry_unpark_all(&call->shard->expiry);
    return kept;
}

/* Counts the call's own shard, or with `everywhere` all of them. */
static bool can_free(cache_call *call, const entry *spared, amount need, bool everywhere,
                     bool exact)
{
    cache_shard *const own = call->shard;
    amount room = {free_count(call), free_weight(call)};
    cache_shard *const first = everywhere ? call->cache->shards : own;
    const cache_shard *const end = first + (everywhere ? shard_count(call->cache) : 1);
    for (call->shard = first; call->shard != end; call->shard++) {
        const amount used = call->shard->used;
        const amount kept = telru_kept_in_shard(call, call->shard == own ? spared : NULL, exact);
        if (kept.count <= used.count && kept.weight <= used.weight) /* unless it is stale again */
            amount_add(&room, used.count - kept.count, used.weight - kept.weight);
    }
    call->shard = own;
    return need.count <= room.count && need.weight <= room.weight;
}

telru_status telru_check_room(cache_call *call, const entry *spared, amount need)
{
    if (can_free(call, spared, need, false, false))
        return TELRU_OK;
    if (is_sharded(call) && !telru_try_widen(call))
        return TELRU_STALE;
    return can_free(call, spared, need, true, false) || can_free(call, spared, need, true, true)
               ? TELRU_OK
               : TELRU_BUSY;
}

/* Takes the victim from a shard that has an expired entry, or else from the fullest. */
telru_status telru_evict_from_any(cache_call *call, const entry *spared)
{
    telru_cache *const cache = call->cache;
    cache_shard *const own = call->shard;
    cache_shard *chosen = own;
    size_t most = 0;
    for (size_t i = 0; i < shard_count(cache) && most != SIZE_MAX; i++) {
        call->shard = &cache->shards[i];
        const size_t used = call->shard->used.count;
        const size_t kept =
            telru_kept_in_shard(call, call->shard == own ? spared : NULL, false).count;
        const size_t count =
            shard_expired(call, spared) ? SIZE_MAX : used - (kept < used ? kept : used);
        if (count > most) {
            most = count;
            chosen = call->shard;
        }
    }
    call->shard = chosen;
    const telru_status status = shard_evict(call, spared, QUEUE_MAIN);
    call->shard = own;
    return status;
}

telru_status telru_evict_from_others(cache_call *call, const entry *spared)
{
    return telru_try_widen(call) ? telru_evict_from_any(call, spared) : TELRU_STALE;
}
