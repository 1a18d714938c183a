/*
 * All that can fail for want of memory is done before anything is removed, and the entry being
 * replaced is the last to go. So a put that fails keeps the key's old value.
 */
#include "core/store.h"

#include "core/adaptive.h"
#include "core/evict.h"
#include "core/loads.h"
#include "core/sweep.h"

telru_status telru_check_copy(const void *data, size_t size)
{
    if (UNLIKELY(!data && size != 0))
        return TELRU_INVALID;
    return UNLIKELY(size > TELRU_MAX_VALUE_LEN) ? TELRU_TOO_LARGE : TELRU_OK;
}

telru_status telru_weigh_put(const cache_call *call, size_t key_len, const put_request *put,
                             uint64_t *weight)
{
    const telru_status status =
        uses(call, USES_COPIES) ? telru_check_copy(put->value, put->size) : TELRU_OK;
    if (status != TELRU_OK)
        return status;
    if (uses(call, USES_PENDING) && UNLIKELY(call->cache->put_refusal != TELRU_OK))
        return call->cache->put_refusal;
    *weight = put->how->weight + telru_bytes_charged(call, key_len, put->size);
    return UNLIKELY(*weight < put->how->weight || *weight > call->cache->heaviest) ? TELRU_TOO_LARGE
                                                                                   : TELRU_OK;
}

bool telru_holds_same_value(const cache_call *call, const entry *e, const put_request *put)
{
    return e->node.value == put->value && !put->how->new_reference &&
           (!uses(call, USES_COPIES) || copy_size(e->node.value) == put->size);
}

/* True if the replace can reuse the old entry: no handle or callback can observe it. That spares
 * the index and the list, whose neighbouring entries are seldom in the processor's cache. */
static bool can_reuse_entry(const cache_call *call, const entry *old, const entry *e)
{
    return !uses(call, USES_COPIES | USES_CUSTOM_KEYS | USES_KEEP_HELD) &&
           entry_other_holders(old) == 0 && old->node.value != e->node.value;
}

/* Any extra room must have been reserved. */
static void reweigh(cache_call *call, entry *e, uint64_t weight)
{
    telru_adaptive_count(call->shard, e, false);
    telru_budget_refund(call, e);
    e->node.weight = weight;
    telru_budget_spend(call, e);
    telru_adaptive_count(call->shard, e, true);
}

/* What a put will do once it has room. */
typedef struct {
    entry *old;          /* the key's entry, expired or not; or NULL */
    entry *e;            /* a new entry; or `old`, for a refresh */
    telru_reason reason; /* for which `old` leaves */
    queue_name queue;    /* that a new key joins */
    uint64_t weight;
    expiry_times times;
} put_plan;

static room_result make_room_for(cache_call *call, put_plan *plan, feature_set path)
{
    const entry *const old = plan->old;
    const amount need = old ? extra_room(old, plan->weight) : (amount){1, plan->weight};
    if (uses(call, USES_SOFT_LIMITS))
        call->refund = old ? old->node.weight + need.weight - plan->weight : 0;
    if (!old && uses(call, USES_ADAPTIVE)) {
        const bool fits = telru_budget_fits(call, need);
        if (!fits && path != GENERAL_PATH && telru_is_starving(call))
            return ROOM_IN_OTHER_SHARDS; /* before the key's ghost is used up */
        plan->queue = telru_adaptive_admit(call->shard, node_hash(&plan->e->node), fits,
                                           telru_is_bound_by_weight(call));
    }
    const telru_reason reason = plan->reason;
    return telru_make_room(call, need, old, old && old != plan->e ? &reason : NULL, plan->queue,
                           path);
}

/* Returns the entry that holds the value. A new one takes over the old one's place and its uses. */
static entry *carry_out(cache_call *call, const put_plan *plan)
{
    entry *const old = plan->old;
    entry *e = plan->e;
    if (old && e != old && can_reuse_entry(call, old, e)) {
        void *const value = e->node.value;
        e->node.value = old->node.value;
        old->node.value = value;
        telru_shard_retire(call, e, plan->reason);
        call->shard->changes++;
        e = old;
    }
    if (e == old) {
        reweigh(call, e, plan->weight);
        telru_set_times(call, e, plan->times);
        return e;
    }
    entry_place place = newest_place(call->shard, plan->queue);
    if (old) {
        if (entry_queue(old) != QUEUE_HELD)
            place = (entry_place){old->node.link.newer, entry_queue(old)};
        entry_add_to_state(e, entry_uses(old));
        telru_shard_drop(call, old, plan->reason);
    }
    e->node.weight = plan->weight;
    telru_shard_link(call, e, place, plan->times);
    if (!old && uses(call, USES_ADAPTIVE))
        telru_adaptive_trim_window(call->shard);
    return e;
}

/* A put needs its memory before it may evict, so the put that fills a cache gets the next one's. */
static NEVER_INLINE void preallocate(telru_cache *cache, cache_shard *shard, const entry *like,
                                     bool with_timer)
{
    const size_t room = block_room(like);
    entry *const spare = !shard->spares && room <= LARGEST_SPARE
                             ? telru_memory_take(&cache->memory, room, node_hash(&like->node))
                             : NULL;
    if (spare) {
        entry_mark_left(spare, TELRU_EVICTED);
        memory_give(&cache->memory, &shard->spares, spare);
    }
    if (with_timer)
        (void)telru_expiry_reserve(&shard->expiry, &cache->options.allocator,
                                   (size_t)shard->expiry.count + 2, true);
}

/* Another processor may have written all of these last, and they are better awaited together. */
static void prefetch_for_put(const cache_shard *shard, uint32_t hash)
{
    PREFETCH_TO_WRITE(shard->spares);
    PREFETCH_TO_WRITE(ghost_bucket_for(&shard->ghosts, hash));
    for (size_t queue = QUEUE_WINDOW; queue < QUEUES; queue++) {
        const char *const oldest = (const char *)list_oldest(&shard->queues[queue]);
        PREFETCH_TO_WRITE(oldest);
        PREFETCH_TO_WRITE(oldest + offsetof(entry, state) - offsetof(entry, node.link));
        PREFETCH_TO_WRITE(list_newest(&shard->queues[queue]));
    }
}

/* Arguments may be borrowed from the entries that leave, so none is read after the first has. */
static put_result store_value(cache_call *call, const hashed_key *key, const put_request *put,
                              feature_set path)
{
    const telru_put_options *const how = put->how;
    if (uses(call, USES_SHARDS))
        prefetch_for_put(call->shard, key->hash);
    entry *const old = telru_shard_find(call, key);
    const bool is_refresh =
        old && telru_holds_same_value(call, old, put); /* the stored key stays */
    uint64_t weight = 0;
    const telru_status status =
        telru_weigh_put(call, is_refresh ? node_key_len(&old->node) : key->len, put, &weight);
    if (UNLIKELY(status != TELRU_OK))
        return (put_result){.status = status};
    const entry *const present = old && !telru_is_expired(call, old) ? old : NULL;
    if (present && how->if_absent)
        return (put_result){.status = TELRU_EXISTS};
    const expiry_times times = telru_times_from_now(
        call, present && how->keep_deadline ? expiry_of(&call->shard->expiry, present).limit
                                            : telru_deadline_for_ttl(call, how->ttl_ms));
    if (UNLIKELY(!telru_reserve_timer(call, old, times)))
        return (put_result){.status = TELRU_NO_MEMORY};
    telru_load *const load = find_load(call, key);
    entry *const e = is_refresh ? old : telru_new_entry(call, key, put->value, put->size);
    if (UNLIKELY(!e))
        return (put_result){.status = TELRU_NO_MEMORY};
    if (!old && !uses(call, USES_SHARDS) && UNLIKELY(telru_free_count(call) == 1))
        preallocate(call->cache, call->shard, e, times.deadline != TELRU_FOREVER);
    put_plan plan = {old, e, present ? TELRU_REPLACED : TELRU_EXPIRED, QUEUE_MAIN, weight, times};
    const bool promotes = old && !(present && how->keep_order);
    const room_result room = make_room_for(call, &plan, path);
    if (UNLIKELY(room != ROOM_MADE)) {
        if (e != old)
            telru_call_discard(call, e);
        return (put_result){room_status(room), room == ROOM_IN_OTHER_SHARDS, NULL};
    }
    entry *const stored = carry_out(call, &plan);
    if (uses(call, USES_COMPACT) && stored != old)
        call->stored += block_room(stored);
    if (promotes)
        telru_shard_promote(call, stored);
    overrule_load(call, load, TELRU_REPLACED);
    return (put_result){TELRU_OK, false, stored};
}

static bool leaves_stale_value(put_result result)
{
    return result.status == TELRU_TOO_LARGE || result.status == TELRU_NO_MEMORY ||
           result.status == TELRU_DISABLED ||
           (result.status == TELRU_BUSY && !result.needs_other_shards);
}

put_result telru_store(cache_call *call, const hashed_key *key, const put_request *put,
                       feature_set path)
{
    const put_result result = store_value(call, key, put, path);
    if (path == GENERAL_PATH && leaves_stale_value(result) && put->how->or_remove &&
        !(put->how->if_absent && telru_shard_find_live(call, key)))
        (void)telru_shard_remove_key(call, key);
    return result;
}

NEVER_INLINE put_result telru_store_waiting(cache_call *call, const hashed_key *key,
                                            const put_request *put)
{
    ASSERT(uses(call, USES_GENERAL_PATH));
    put_result result = telru_store(call, key, put, GENERAL_PATH);
    if (result.needs_other_shards) {
        telru_wait_for_wide_lock(call, key->hash);
        result = telru_store(call, key, put, GENERAL_PATH);
    }
    ASSERT(!result.needs_other_shards);
    return result;
}
