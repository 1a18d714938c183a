/*
 * All that can fail for want of memory is done before anything is removed, and the entry being
 * replaced is the last to go. So a put that fails keeps the key's old value.
 *
 * Arguments may be borrowed from the entries that leave, so none is read after the first has.
 */
#include "core/put.h"

#include "core/adaptive.h"
#include "core/blocks.h"
#include "core/budget.h"
#include "core/evict.h"
#include "core/held.h"
#include "core/lifetime.h"
#include "core/load_table.h"
#include "core/locking.h"
#include "core/shard.h"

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

/* A put allocates before it evicts. So the put that fills a cache sets a block and a timer aside,
 * and a full cache then takes new keys without allocating. */
static NEVER_INLINE void preallocate(telru_cache *cache, cache_shard *shard, const entry *like,
                                     bool with_timer)
{
    const size_t payload = block_payload(like);
    entry *const spare = !shard->spares && payload <= LARGEST_SPARE
                             ? telru_memory_take(&cache->memory, payload, node_hash(&like->node))
                             : NULL;
    if (spare) {
        entry_mark_left(spare, TELRU_EVICTED);
        memory_give(&cache->memory, &shard->spares, spare);
    }
    if (with_timer)
        (void)telru_expiry_reserve(&shard->expiry, &cache->options.allocator,
                                   (size_t)shard->expiry.count + 2, true);
}

static put_result without_room(room_result room)
{
    return (put_result){room_status(room), room == ROOM_IN_OTHER_SHARDS, NULL};
}

/* Also chooses the queue that the new entry is to join. */
static room_result make_room_for_key(cache_call *call, const entry *e, queue_name *queue,
                                     feature_set path)
{
    const amount need = {1, e->node.weight};
    call->refund = 0;
    if (uses(call, USES_ADAPTIVE)) {
        const bool fits = telru_budget_fits(call, need);
        if (!fits && path != GENERAL_PATH && telru_is_starving(call))
            return ROOM_IN_OTHER_SHARDS; /* before the key's ghost is used up */
        *queue = telru_adaptive_admit(call->shard, node_hash(&e->node), fits,
                                      telru_is_bound_by_weight(call));
    }
    return telru_make_room(call, need, NULL, NULL, *queue, path);
}

static put_result add_key(cache_call *call, const hashed_key *key, const put_request *put,
                          feature_set path)
{
    uint64_t weight = 0;
    const telru_status status = telru_weigh_put(call, key->len, put, &weight);
    if (UNLIKELY(status != TELRU_OK))
        return (put_result){.status = status};
    const expiry_times times =
        telru_times_from_now(call, telru_deadline_for_ttl(call, put->how->ttl_ms));
    if (UNLIKELY(!telru_reserve_timer(call, NULL, times)))
        return (put_result){.status = TELRU_NO_MEMORY};
    entry *const e = telru_new_entry(call, key, put->value, put->size);
    if (UNLIKELY(!e))
        return (put_result){.status = TELRU_NO_MEMORY};
    e->node.weight = weight;
    if (!uses(call, USES_SHARDS) && UNLIKELY(telru_free_count(call) == 1))
        preallocate(call->cache, call->shard, e, times.deadline != TELRU_FOREVER);
    queue_name queue = QUEUE_MAIN;
    const room_result room = make_room_for_key(call, e, &queue, path);
    if (UNLIKELY(room != ROOM_MADE)) {
        telru_call_discard(call, e);
        return without_room(room);
    }
    telru_shard_link(call, call->shard, e, newest_place(call->shard, queue), times);
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_trim_window(call->shard);
    return (put_result){TELRU_OK, false, e};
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
    telru_budget_refund(call, call->shard, e);
    e->node.weight = weight;
    telru_budget_spend(call, call->shard, e);
    telru_adaptive_count(call->shard, e, true);
}

/* Returns the entry that holds the value. A new one takes over the old one's place and its uses. */
static entry *take_over(cache_call *call, entry *old, entry *e, uint64_t weight, expiry_times times,
                        telru_reason reason)
{
    if (e != old && can_reuse_entry(call, old, e)) {
        void *const value = e->node.value;
        e->node.value = old->node.value;
        old->node.value = value;
        telru_shard_retire(call, call->shard, e, reason);
        call->shard->changes++;
        e = old;
    }
    if (e == old) {
        reweigh(call, e, weight);
        telru_set_times(call, call->shard, e, times);
        return e;
    }
    const entry_place place = entry_queue(old) == QUEUE_HELD
                                  ? newest_place(call->shard, QUEUE_MAIN)
                                  : (entry_place){old->node.link.newer, entry_queue(old)};
    entry_add_to_state(e, entry_hits(old));
    telru_shard_drop(call, call->shard, old, reason);
    e->node.weight = weight;
    telru_shard_link(call, call->shard, e, place, times);
    return e;
}

/* `old` is the key's entry, expired or not. A refresh keeps it, and its stored key. */
static put_result replace_value(cache_call *call, const hashed_key *key, entry *old,
                                const put_request *put, feature_set path)
{
    const telru_put_options *const how = put->how;
    const bool is_refresh = telru_holds_same_value(call, old, put);
    uint64_t weight = 0;
    const telru_status status =
        telru_weigh_put(call, is_refresh ? node_key_len(&old->node) : key->len, put, &weight);
    if (UNLIKELY(status != TELRU_OK))
        return (put_result){.status = status};
    const bool is_live = !telru_is_expired(call, call->shard, old);
    if (is_live && how->if_absent)
        return (put_result){.status = TELRU_EXISTS};
    const expiry_times times = telru_times_from_now(
        call, is_live && how->keep_deadline ? expiry_of(&call->shard->expiry, old).limit
                                            : telru_deadline_for_ttl(call, how->ttl_ms));
    if (UNLIKELY(!telru_reserve_timer(call, old, times)))
        return (put_result){.status = TELRU_NO_MEMORY};
    entry *const e = is_refresh ? old : telru_new_entry(call, key, put->value, put->size);
    if (UNLIKELY(!e))
        return (put_result){.status = TELRU_NO_MEMORY};
    const bool promotes = !(is_live && how->keep_order);
    const telru_reason reason = is_live ? TELRU_REPLACED : TELRU_EXPIRED;
    const amount need = extra_room(old, weight);
    call->refund = old->node.weight + need.weight - weight;
    const room_result room =
        telru_make_room(call, need, old, is_refresh ? NULL : &reason, QUEUE_MAIN, path);
    if (UNLIKELY(room != ROOM_MADE)) {
        if (!is_refresh)
            telru_call_discard(call, e);
        return without_room(room);
    }
    entry *const stored = take_over(call, old, e, weight, times, reason);
    if (promotes)
        telru_shard_promote(call, stored);
    return (put_result){TELRU_OK, false, stored};
}

/* Another processor may have written each of these last. Fetching them together overlaps the waits.
 */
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

static bool leaves_stale_value(put_result result)
{
    return result.status == TELRU_TOO_LARGE || result.status == TELRU_NO_MEMORY ||
           result.status == TELRU_DISABLED ||
           (result.status == TELRU_BUSY && !result.needs_other_shards);
}

put_result telru_store(cache_call *call, const hashed_key *key, const put_request *put,
                       feature_set path)
{
    if (uses(call, USES_SHARDS))
        prefetch_for_put(call->shard, key->hash);
    entry *const old = telru_shard_find(call, key);
    telru_load *const load = find_load(call, call->shard, key);
    const put_result result =
        old ? replace_value(call, key, old, put, path) : add_key(call, key, put, path);
    if (result.stored)
        overrule_load(call, call->shard, load, TELRU_REPLACED);
    if (uses(call, USES_COMPACT) && result.stored && result.stored != old)
        call->stored += block_payload(result.stored);
    if (path == GENERAL_PATH && leaves_stale_value(result) && put->how->or_remove &&
        !(put->how->if_absent && telru_shard_find_live(call, key)))
        (void)telru_shard_remove_key(call, key);
    return result;
}

NEVER_INLINE put_result telru_store_generally(cache_call *call, const hashed_key *key,
                                              const put_request *put)
{
    ASSERT(uses(call, USES_GENERAL_PATH));
    return telru_store(call, key, put, GENERAL_PATH);
}

put_result telru_store_waiting(cache_call *call, const hashed_key *key, const put_request *put)
{
    put_result result = telru_store_generally(call, key, put);
    if (result.needs_other_shards) {
        telru_wait_for_wide_lock(call, key->hash);
        result = telru_store_generally(call, key, put);
    }
    ASSERT(!result.needs_other_shards);
    return result;
}

telru_status telru_read_put_options(const telru_cache *cache, const void *value,
                                    const telru_put_options *how, telru_put_options *chosen)
{
    *chosen = PLAIN_PUT;
    if (!growable_read(chosen, PUT_OPTIONS_SIZES, how) ||
        !is_all_zero(chosen->reserved, sizeof chosen->reserved))
        return TELRU_INVALID;
    const bool is_malformed = value ? !how : chosen->value_size != 0;
    return cache->options.copy_values && is_malformed ? TELRU_INVALID : TELRU_OK;
}

entry *telru_hold_same_value(const cache_call *call, const hashed_key *key, const put_request *put)
{
    entry *const e = telru_shard_find(call, key);
    return e && telru_holds_same_value(call, e, put) ? telru_hold(call, e) : NULL;
}

telru_status telru_carry_value(const cache_call *call, const hashed_key *key,
                               const put_request *put, entry **out)
{
    const telru_status status =
        uses(call, USES_COPIES) ? telru_check_copy(put->value, put->size) : TELRU_OK;
    if (status != TELRU_OK)
        return status;
    *out = telru_new_entry(call, key, put->value, put->size);
    return *out ? TELRU_OK : TELRU_NO_MEMORY;
}
