#include "core/shard.h"

#include "core/adaptive.h"
#include "core/loads.h"

static const bucket_table *shard_table(const cache_call *call, uint32_t hash)
{
    return index_table(&call->shard->index, hash, !uses(call, USES_PENDING));
}

entry *telru_shard_find(const cache_call *call, const hashed_key *key)
{
    return table_find(shard_table(call, key->hash), key, custom_equality(call));
}

entry *telru_shard_find_live(cache_call *call, const hashed_key *key)
{
    entry *const e = telru_shard_find(call, key);
    return e && !telru_is_expired(call, e) ? e : NULL;
}

entry *telru_shard_find_to_use(cache_call *call, const hashed_key *key)
{
    const bool is_adaptive = uses(call, USES_ADAPTIVE);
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
    ASSERT(!call->outer && (is_alone(call) || uses(call, USES_ADAPTIVE)));
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_use(e, call->slot != NULL);
    else if (!(uses(call, USES_KEEP_HELD) && entry_queue(e) == QUEUE_HELD))
        shard->changes += list_promote(&shard->queues[QUEUE_MAIN], &e->node.link);
}

void telru_shard_use(cache_call *call, entry *e)
{
    if (!e) {
        ++*(call->slot ? &call->slot->misses : &call->shard->misses);
        return;
    }
    ++*(call->slot ? &call->slot->hits : &call->shard->hits);
    if (call->outer)
        return;
    telru_shard_promote(call, e);
    telru_restart_idle_time(call, e);
}

static void collect_returned_blocks(const cache_call *call)
{
    /* Others only ever change it from NULL. */
    entry *const returned = atomic_load_explicit(&call->shard->returned, memory_order_acquire);
    if (returned) {
        STORE_RELAXED(&call->shard->returned, NULL);
        telru_call_discard_chain(call, returned);
    }
}

void telru_drop_spare_blocks(telru_cache *cache, cache_shard *shard)
{
    cache_call call = call_on(cache, CALL_READS, USES_SHARDS);
    call.shard = shard;
    collect_returned_blocks(&call);
    telru_memory_drop_spares(&cache->memory, &shard->spares);
}

entry *telru_new_entry(const cache_call *call, const hashed_key *key, const void *value,
                       size_t size)
{
    ASSERT(is_alone(call));
    if (uses(call, USES_LOCKS))
        collect_returned_blocks(call);
    entry *const e = memory_take(&call->cache->memory, &call->shard->spares,
                                 telru_room_needed(call, key->len, size), key->hash,
                                 uses(call, USES_BYTE_COUNTS));
    if (UNLIKELY(!e))
        return NULL;
    key_copy(e->key, key->bytes, key->len);
    if (uses(call, USES_COPIES))
        entry_copy_value(e, key->len, value, size);
    else
        e->node.value = unconst(value);
    node_init(&e->node, key->len, key->hash);
    entry_mark_left(e, TELRU_EVICTED);
    return e;
}

static void order_add(const cache_call *call, list_link *after, entry *e)
{
    list_insert(after, &e->node.link);
    call->shard->changes++;
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_count(call->shard, e, true);
}

static void order_remove(const cache_call *call, entry *e)
{
    list_remove(&e->node.link);
    call->shard->changes++;
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_count(call->shard, e, false);
}

void telru_shard_requeue(const cache_call *call, entry *e, queue_name queue)
{
    ASSERT(is_alone(call) && !call->outer);
    order_remove(call, e);
    entry_set_position(e, entry_timer(e), queue);
    order_add(call, &call->shard->queues[queue], e);
}

void telru_shard_link(cache_call *call, entry *e, entry_place place, expiry_times times)
{
    ASSERT(is_alone(call) && !call->outer);
    const uint32_t hash = node_hash(&e->node);
    entry_set_position(e, 0, place.queue);
    telru_set_times(call, e, times);
    telru_budget_spend(call, e);
    table_add(shard_table(call, hash), call->shard->index.ends, e, hash);
    order_add(call, place.after, e);
}

void telru_prefetch_neighbours(const cache_shard *shard, const entry *e)
{
    index_prefetch_bucket(&shard->index, node_hash(&e->node));
    PREFETCH(e->node.link.newer);
    PREFETCH(e->node.link.older);
    prefetch_chain_neighbours(e);
}

void telru_shard_unlink(cache_call *call, entry *e)
{
    ASSERT(is_alone(call) && !call->outer && !entry_has_left(e));
    ASSERT(call->shard == &call->cache->shards[shard_for(call->cache, node_hash(&e->node))] ||
           (call->group & WIDE_LOCK)); /* as during a merge */
    order_remove(call, e);
    table_remove(shard_table(call, node_hash(&e->node)), e);
    telru_budget_refund(call, e);
    telru_set_times(call, e, NEVER_EXPIRES);
}

void telru_shard_retire(cache_call *call, entry *e, telru_reason reason)
{
    call->shard->evictions += reason == TELRU_EVICTED;
    call->shard->expirations += reason == TELRU_EXPIRED;
    entry_mark_left(e, reason);
    if (LIKELY(entry_other_holders(e) == 0) || entry_drop_holder(e) == 0)
        telru_call_dispose(call, e);
}

bool telru_is_refused(cache_call *call, const entry *e, telru_reason reason)
{
    if (!uses(call, USES_BEFORE_REMOVE) || reason == TELRU_DESTROYED)
        return false;
    const telru_options *const options = &call->cache->options;
    const telru_item item = entry_item(e);
    telru_callback_begin(call);
    const int refusal = options->before_remove(&item, reason, options->context);
    telru_callback_end(call);
    return refusal != 0;
}

void telru_shard_drop(cache_call *call, entry *e, telru_reason reason)
{
    telru_shard_unlink(call, e);
    telru_shard_retire(call, e, reason);
}

telru_status telru_shard_remove(cache_call *call, entry *e, telru_reason reason)
{
    if (telru_is_refused(call, e, reason))
        return TELRU_REFUSED;
    telru_shard_drop(call, e, reason);
    return TELRU_OK;
}

telru_status telru_shard_remove_key(cache_call *call, const hashed_key *key)
{
    entry *const e = telru_shard_find_live(call, key);
    if (e && telru_is_refused(call, e, TELRU_REMOVED))
        return TELRU_REFUSED;
    overrule_load(call, find_load(call, key), TELRU_REMOVED);
    if (e)
        telru_shard_drop(call, e, TELRU_REMOVED);
    return e ? TELRU_OK : TELRU_MISSING;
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

entry *telru_shard_step(cache_call *call, const list_link *link, telru_order order)
{
    entry *e = telru_order_step(call->shard, link, order);
    while (e && telru_is_expired(call, e))
        e = telru_order_step(call->shard, &e->node.link, order);
    return e;
}

telru_stats telru_shard_stats(const cache_shard *shard)
{
    telru_stats stats = {sizeof stats,       shard->hits,  shard->misses,       shard->evictions,
                         shard->expirations, shard->loads, shard->load_failures};
    for (size_t i = 0; shard->slots && i < READER_SLOTS; i++) {
        stats.hits += shard->slots[i].hits;
        stats.misses += shard->slots[i].misses;
    }
    return stats;
}
