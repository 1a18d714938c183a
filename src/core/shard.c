#include "core/shard.h"

#include "call/blocks.h"
#include "call/budget.h"
#include "call/callback.h"
#include "features/adaptive.h"
#include "features/lifetime.h"
#include "features/load_table.h"

static const bucket_table *shard_table(const cache_call *call, const cache_shard *shard,
                                       uint32_t hash)
{
    return index_table(&shard->index, hash, !uses(call, USES_PENDING));
}

entry *telru_shard_find(const cache_call *call, const hashed_key *key)
{
    return table_find(shard_table(call, call->shard, key->hash), key, custom_equality(call));
}

entry *telru_shard_find_live(cache_call *call, const hashed_key *key)
{
    entry *const e = telru_shard_find(call, key);
    return e && !telru_is_expired(call, call->shard, e) ? e : NULL;
}

entry *telru_shard_find_to_use(cache_call *call, const hashed_key *key, bool is_use)
{
    const bool is_adaptive = uses(call, USES_ADAPTIVE) && is_use;
    if (is_adaptive && !call->shard->index.table.is_small && !uses(call, USES_SHARDS))
        PREFETCH(ghost_bucket_for(&call->shard->ghosts, key->hash));
    entry *const e = telru_shard_find_live(call, key);
    if (is_adaptive && !e)
        telru_adaptive_miss(call->shard, key->hash);
    return e;
}

void telru_shard_promote(const cache_call *call, entry *e)
{
    cache_shard *const shard = call->shard;
    ASSERT(!call->outer && (is_alone(call, call->shard) || uses(call, USES_ADAPTIVE)));
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_use(e, is_reader(call));
    else if (!(uses(call, USES_KEEP_HELD) && entry_queue(e) == QUEUE_HELD))
        shard->changes += list_promote(&shard->queues[QUEUE_MAIN], &e->node.link);
}

void telru_shard_use(cache_call *call, entry *e)
{
    if (!e) {
        ++*(is_reader(call) ? &call->slot->misses : &call->shard->misses);
        return;
    }
    ++*(is_reader(call) ? &call->slot->hits : &call->shard->hits);
    if (call->outer)
        return;
    telru_shard_promote(call, e);
    telru_restart_idle_time(call, e);
}

static void order_add(const cache_call *call, cache_shard *shard, list_link *after, entry *e)
{
    list_insert(after, &e->node.link);
    shard->changes++;
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_count(shard, e, true);
}

static void order_remove(const cache_call *call, cache_shard *shard, entry *e)
{
    list_remove(&e->node.link);
    shard->changes++;
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_count(shard, e, false);
}

void telru_shard_requeue(const cache_call *call, cache_shard *shard, entry *e, queue_name queue)
{
    ASSERT(is_alone(call, shard) && !call->outer);
    order_remove(call, shard, e);
    entry_set_position(e, entry_timer(e), queue);
    order_add(call, shard, &shard->queues[queue], e);
}

void telru_shard_link(cache_call *call, cache_shard *shard, entry *e, entry_place place,
                      expiry_times times)
{
    ASSERT(is_alone(call, shard) && !call->outer);
    const uint32_t hash = node_hash(&e->node);
    entry_set_position(e, 0, place.queue);
    telru_set_times(call, shard, e, times);
    telru_budget_spend(call, shard, e);
    table_add(shard_table(call, shard, hash), shard->index.ends, e, hash);
    order_add(call, shard, place.after, e);
}

void telru_prefetch_neighbours(const cache_shard *shard, const entry *e)
{
    index_prefetch_bucket(&shard->index, node_hash(&e->node));
    PREFETCH(e->node.link.newer);
    PREFETCH(e->node.link.older);
    prefetch_chain_neighbours(e);
}

void telru_shard_unlink(cache_call *call, cache_shard *shard, entry *e)
{
    ASSERT(is_alone(call, shard) && !call->outer && !entry_has_left(e));
    ASSERT(shard == &call->cache->shards[shard_for(call->cache, node_hash(&e->node))] ||
           (call->group & WIDE_LOCK)); /* as during a merge */
    order_remove(call, shard, e);
    table_remove(shard_table(call, shard, node_hash(&e->node)), e);
    telru_budget_refund(call, shard, e);
    telru_set_times(call, shard, e, NEVER_EXPIRES);
    if (uses(call, USES_COMPACT))
        call->effort += effort_for(e);
}

void telru_count_departure(cache_shard *shard, const entry *e, telru_reason reason)
{
    if (reason == TELRU_EVICTED) {
        shard->evictions++;
        shard->evicted_weight = saturating_sum(shard->evicted_weight, e->node.weight);
    }
    shard->expirations += reason == TELRU_EXPIRED;
}

void telru_shard_retire(cache_call *call, cache_shard *shard, entry *e, telru_reason reason)
{
    telru_count_departure(shard, e, reason);
    entry_mark_left(e, reason);
    if (LIKELY(entry_other_holders(e) == 0) || entry_drop_holder(e, uses(call, USES_LOCKS)) == 0)
        telru_dispose_entry(call, e);
}

void telru_shard_drop(cache_call *call, cache_shard *shard, entry *e, telru_reason reason)
{
    telru_shard_unlink(call, shard, e);
    telru_shard_retire(call, shard, e, reason);
}

telru_status telru_shard_remove(cache_call *call, cache_shard *shard, entry *e, telru_reason reason)
{
    if (telru_is_refused(call, shard, e, reason))
        return TELRU_REFUSED;
    telru_shard_drop(call, shard, e, reason);
    return TELRU_OK;
}

entry *telru_begin_removal(cache_call *call, cache_shard *shard, entry *e)
{
    if (!e || !telru_is_expired(call, shard, e))
        return e;
    telru_forbid_renewal(call, shard, e);
    return NULL;
}

telru_status telru_shard_remove_found(cache_call *call, cache_shard *shard, const hashed_key *key,
                                      entry *found)
{
    entry *const e = telru_begin_removal(call, shard, found);
    if (e && telru_is_refused(call, shard, e, TELRU_REMOVED))
        return TELRU_REFUSED;
    overrule_load(call, shard, find_load(call, shard, key), TELRU_REMOVED);
    if (e)
        telru_shard_drop(call, shard, e, TELRU_REMOVED);
    return e ? TELRU_OK : TELRU_MISSING;
}

telru_status telru_shard_remove_key(cache_call *call, const hashed_key *key)
{
    return telru_shard_remove_found(call, call->shard, key, telru_shard_find(call, key));
}

entry *telru_order_step(cache_shard *shard, const list_link *link, telru_order order)
{
    for (;;) {
        list_link *const next = list_step(link, order);
        if ((uintptr_t)next - (uintptr_t)shard->queues >= sizeof shard->queues)
            return entry_of_link(next);
        if (next == &shard->queues[order == TELRU_MRU_FIRST ? QUEUES - 1 : 0])
            return NULL;
        link = order == TELRU_MRU_FIRST ? next + 1 : next - 1;
    }
}

entry *telru_shard_step(cache_call *call, cache_shard *shard, const list_link *link,
                        telru_order order)
{
    entry *e = telru_order_step(shard, link, order);
    while (e && telru_is_expired(call, shard, e))
        e = telru_order_step(shard, &e->node.link, order);
    return e;
}
