/*
 * All that can fail for want of memory is done before anything is removed, and the entry being
 * replaced is the last to go. So a put that fails keeps the key's old value.
 *
 * Arguments may be borrowed from the entries that leave, so none is read after the first has.
 *
 * A cache in a buffer has to evict to get its memory. It spares the old entry, and frees none that
 * an argument points into.
 */
#include "core/put.h"

#include "call/blocks.h"
#include "call/budget.h"
#include "call/callback.h"
#include "call/locking.h"
#include "call/sizing.h"
#include "core/evict.h"
#include "core/shard.h"
#include "features/adaptive.h"
#include "features/in_buffer.h"
#include "features/lifetime.h"
#include "features/load_table.h"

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
    if (status != TELRU_INVALID && !supports_lifetime(&call->cache->options, put->how->ttl_ms))
        return TELRU_UNSUPPORTED;
    if (status != TELRU_OK)
        return status;
    if (uses(call, USES_PENDING) && UNLIKELY(call->cache->put_refusal != TELRU_OK))
        return call->cache->put_refusal;
    *weight = put->how->weight + telru_bytes_charged(call, key_len, put->size);
    return UNLIKELY(*weight < put->how->weight || *weight > call->cache->heaviest ||
                    is_too_large_for_buffer(call, key_len, put->size))
               ? TELRU_TOO_LARGE
               : TELRU_OK;
}

bool telru_holds_same_value(const cache_call *call, const entry *e, const put_request *put)
{
    return e && e->node.value == put->value && !put->how->new_reference &&
           (!uses(call, USES_COPIES) || copy_size(e->node.value) == put->size);
}

static needed_entries needed_by(const hashed_key *key, const put_request *put, const entry *spared)
{
    return (needed_entries){spared, {key->bytes, put->value, put->how}};
}

static NEVER_INLINE telru_status take_entry_in_buffer(cache_call *call, const hashed_key *key,
                                                      const put_request *put, const entry *spared,
                                                      entry **out)
{
    if (is_too_large_for_buffer(call, key->len, put->size))
        return TELRU_TOO_LARGE;
    const needed_entries needed = needed_by(key, put, spared);
    void *block = NULL;
    const telru_status status = call->cache->buffer->take_space(
        call, sizeof(entry) + telru_payload_needed(call, key->len, put->size), SPACE_FOR_ENTRY,
        &needed, &block);
    *out = block;
    if (block)
        STORE_RELAXED(&(*out)->state, KIND_IN_HEAP);
    return status;
}

telru_status telru_make_entry(cache_call *call, const hashed_key *key, const put_request *put,
                              const entry *spared, entry **out)
{
    entry *block = NULL;
    telru_status status = TELRU_NO_MEMORY;
    if (uses(call, USES_BUFFER)) {
        cache_call lent = *call; /* see cache_call */
        entry *taken = NULL;
        status =
            take_entry_in_buffer(&lent, &(hashed_key){key->bytes, key->len, key->hash},
                                 &(put_request){put->value, put->size, put->how}, spared, &taken);
        take_frame_back(call, &lent);
        block = taken;
    } else {
        block = telru_take_block(call, key, put->size);
    }
    if (UNLIKELY(!block))
        return status;
    *out = telru_fill_entry(call, block, key, put->value, put->size);
    return TELRU_OK;
}

/* Sees that a timer is free for the times that `needed.spared`, or a new entry, is to get. */
static telru_status find_timer(cache_call *call, expiry_times times, needed_entries needed)
{
    if (!uses(call, USES_BUFFER))
        return LIKELY(telru_reserve_timer(call, needed.spared, times)) ? TELRU_OK : TELRU_NO_MEMORY;
    if (!telru_lacks_timer(call, needed.spared, times))
        return TELRU_OK;
    expiry_set *const expiry = &call->shard->expiry;
    void *page = NULL;
    const telru_status status =
        expiry->page_count == expiry->width
            ? TELRU_NO_MEMORY
            : take_buffer_space(call, expiry_page_size(expiry), SPACE_FOR_TIMERS, needed, &page);
    if (page)
        telru_expiry_add_page(expiry, page);
    return status;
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
    if (HAS_LIFETIMES && with_timer)
        (void)telru_expiry_reserve(&shard->expiry, &cache->memory.source,
                                   (size_t)shard->expiry.count + 2, true);
}

/* True if a replace can reuse the old entry, since no handle can observe that. It spares the index
 * and the list, whose neighbouring entries are seldom in the processor's cache. */
static bool can_reuse_entry(const cache_call *call, const entry *old, const void *value)
{
    return !PREFERS_SIZE && !uses(call, USES_COPIES | USES_CUSTOM_KEYS | USES_KEEP_HELD) &&
           entry_other_holders(old) == 0 && old->node.value != value;
}

/* What a put is about to do. */
typedef struct {
    uint64_t weight;
    amount need;     /* what that adds to the cache */
    bool is_refresh; /* the old entry stays, with its stored key and its value */
} put_plan;

static telru_status plan_put(cache_call *call, const hashed_key *key, const entry *old,
                             const put_request *put, put_plan *plan)
{
    *plan = (put_plan){.is_refresh = telru_holds_same_value(call, old, put)};
    const telru_status status = telru_weigh_put(
        call, plan->is_refresh ? node_key_len(&old->node) : key->len, put, &plan->weight);
    plan->need = old ? extra_room(old, plan->weight) : (amount){1, plan->weight};
    call->refund = old ? old->node.weight + plan->need.weight - plan->weight : 0;
    call->is_putting = true;
    return status;
}

/* Does all that can fail for want of memory, or for held entries. `*e` is the entry for the value.
 */
static telru_status get_ready(cache_call *call, const hashed_key *key, entry *old,
                              const put_request *put, const put_plan *plan, expiry_times times,
                              entry **e)
{
    if (uses(call, USES_KEEP_HELD) && !telru_held_entries_leave_room(call, plan->need, old))
        return TELRU_BUSY;
    *e = old;
    /* If no callback is to see the old pointer, it needs no entry to leave in. A buffer always
     * takes one, so that what it evicts does not depend on this. */
    const bool overwrites = old && !uses(call, USES_DELETER | USES_BEFORE_REMOVE | USES_BUFFER) &&
                            can_reuse_entry(call, old, put->value);
    telru_status status =
        plan->is_refresh || overwrites ? TELRU_OK : telru_make_entry(call, key, put, old, e);
    if (UNLIKELY(status != TELRU_OK))
        return status;
    status = find_timer(call, times, needed_by(key, put, old));
    if (UNLIKELY(status != TELRU_OK) && *e != old)
        telru_discard_entry(call, *e);
    return status;
}

/* `*place` receives where the new key is to go. */
static telru_status make_room_to_add(cache_call *call, entry *e, const put_plan *plan,
                                     expiry_times times, entry_place *place)
{
    e->node.weight = plan->weight;
    if (!PREFERS_SIZE && !uses(call, USES_SHARDS | USES_BUFFER) &&
        UNLIKELY(telru_free_count(call) == 1))
        preallocate(call->cache, call->shard, e, times.deadline != TELRU_FOREVER);
    const queue_name queue =
        uses(call, USES_ADAPTIVE)
            ? telru_adaptive_admit(call->shard, e,
                                   telru_budget_fits(call, plan->need) && !is_buffer_full(call),
                                   telru_queue_measure(call))
            : QUEUE_MAIN;
    *place = newest_place(call->shard, queue);
    return room_status(telru_make_room(call, plan->need, NULL, queue));
}

static telru_status make_room_to_replace(cache_call *call, const entry *old, const put_plan *plan,
                                         telru_reason reason)
{
    const telru_status status = room_status(telru_make_extra_room(call, plan->need, old));
    return status == TELRU_OK && !plan->is_refresh &&
                   telru_is_refused(call, call->shard, old, reason)
               ? TELRU_REFUSED
               : status;
}

/* Any extra room must have been reserved. */
static void reweigh(cache_call *call, entry *e, uint64_t weight)
{
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_count(call->shard, e, false);
    telru_budget_refund(call, call->shard, e);
    e->node.weight = weight;
    telru_budget_spend(call, call->shard, e);
    if (uses(call, USES_ADAPTIVE))
        telru_adaptive_count(call->shard, e, true);
}

/* Gives `old` the new pointer. Its own leaves in `e`, unless that is `old` too. */
static void swap_pointer(cache_call *call, entry *old, entry *e, const void *value,
                         telru_reason reason)
{
    e->node.value = old->node.value;
    old->node.value = unconst(value);
    call->shard->changes++;
    if (e != old)
        telru_shard_retire(call, call->shard, e, reason);
    else
        telru_count_departure(call->shard, old, reason);
}

/* Drops `old`, and returns its place. `e` takes over that and its uses. */
static entry_place give_way(cache_call *call, entry *old, entry *e, telru_reason reason)
{
    const entry_place place = entry_queue(old) == QUEUE_HELD
                                  ? newest_place(call->shard, QUEUE_MAIN)
                                  : (entry_place){old->node.link.newer, entry_queue(old)};
    entry_add_to_state(e, entry_hits(old));
    telru_shard_drop(call, call->shard, old, reason);
    return place;
}

/* `old` is the key's entry, expired or not; or NULL. */
static put_result add_or_replace(cache_call *call, const hashed_key *key, entry *old,
                                 const put_request *put)
{
    const telru_put_options *const how = put->how;
    put_plan plan;
    telru_status status = plan_put(call, key, old, put, &plan);
    if (UNLIKELY(status != TELRU_OK))
        return (put_result){status, NULL};
    const bool is_live = old && !telru_is_expired(call, call->shard, old);
    if (is_live && how->if_absent)
        return (put_result){TELRU_EXISTS, NULL};
    const expiry_times times =
        old && is_live && how->keep_deadline
            ? telru_times_kept(call, old)
            : telru_times_from_now(call, telru_deadline_for_ttl(call, how->ttl_ms));
    entry *e = NULL;
    status = get_ready(call, key, old, put, &plan, times, &e);
    if (UNLIKELY(status != TELRU_OK))
        return (put_result){status, NULL};

    const bool promotes = old && !(is_live && how->keep_order);
    const telru_reason reason = is_live ? TELRU_REPLACED : TELRU_EXPIRED;
    entry_place place = {NULL, QUEUE_MAIN};
    status = old ? make_room_to_replace(call, old, &plan, reason)
                 : make_room_to_add(call, e, &plan, times, &place);
    if (UNLIKELY(status != TELRU_OK)) {
        if (e != old)
            telru_discard_entry(call, e);
        return (put_result){status, NULL};
    }

    if (old && (e == old || can_reuse_entry(call, old, put->value))) {
        if (!PREFERS_SIZE && !plan.is_refresh)
            swap_pointer(call, old, e, put->value, reason);
        e = old;
        reweigh(call, e, plan.weight);
        telru_set_times(call, call->shard, e, times);
    } else {
        place = old ? give_way(call, old, e, reason) : place;
        e->node.weight = plan.weight;
        telru_shard_link(call, call->shard, e, place, times);
    }
    if (promotes)
        telru_shard_promote(call, e);
    if (!old && uses(call, USES_ADAPTIVE))
        telru_adaptive_trim_window(call->shard);
    return (put_result){TELRU_OK, e};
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

entry *telru_find_for_put(const cache_call *call, const hashed_key *key)
{
    if (uses(call, USES_SHARDS))
        prefetch_for_put(call->shard, key->hash);
    return telru_shard_find(call, key);
}

room_source telru_source_for_put(cache_call *call, const hashed_key *key, const entry *old,
                                 const put_request *put)
{
    put_plan plan;
    if (!uses(call, USES_SHARDS) || plan_put(call, key, old, put, &plan) != TELRU_OK)
        return OWN_SHARD;
    return telru_source_of_room(call, plan.need, old);
}

bool telru_try_lock_for_put(cache_call *call, const hashed_key *key, const entry *old,
                            const put_request *put)
{
    const room_source source = telru_source_for_put(call, key, old, put);
    return source == OWN_SHARD || telru_try_wide_lock(call) || source == PREFERABLY_OTHER_SHARDS;
}

entry *telru_lock_for_put(cache_call *call, const hashed_key *key, const put_request *put)
{
    entry *const old = telru_find_for_put(call, key);
    if (telru_try_lock_for_put(call, key, old, put))
        return old;
    telru_wait_for_wide_lock(call, key->hash);
    return telru_shard_find(call, key);
}

/* During a destroy every put is TELRU_BUSY, and held entries are not the cause. */
static bool is_rejection(const cache_call *call, telru_status status)
{
    return status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY ||
           (status == TELRU_BUSY && call->cache->put_refusal != TELRU_BUSY);
}

put_result telru_store(cache_call *call, const hashed_key *key, entry *old, const put_request *put)
{
    telru_load *const load = find_load(call, call->shard, key);
    const put_result result = add_or_replace(call, key, old, put);
    if (LIKELY(result.stored))
        overrule_load(call, call->shard, load, TELRU_REPLACED);
    else
        call->shard->rejections += is_rejection(call, result.status);
    /* Each victim has added to the compaction that is due. Many of those could make a long pause,
     * so the put owes only the share of the entry that it has stored. */
    if (uses(call, USES_COMPACT))
        call->effort = result.stored && result.stored != old ? effort_for(result.stored) : 0;
    return result;
}

static bool leaves_stale_value(telru_status status)
{
    return status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY || status == TELRU_DISABLED ||
           status == TELRU_BUSY;
}

NEVER_INLINE put_result telru_store_or_remove(cache_call *call, const hashed_key *key, entry *old,
                                              const put_request *put)
{
    const put_result result = telru_store(call, key, old, put);
    if (leaves_stale_value(result.status) && put->how->or_remove &&
        !(put->how->if_absent && telru_shard_find_live(call, key)))
        (void)telru_shard_remove_key(call, key);
    return result;
}

telru_status telru_read_put_options(const telru_cache *cache, const void *value,
                                    const telru_put_options *how, telru_put_options *chosen)
{
    *chosen = DEFAULT_PUT;
    if (!growable_read(chosen, PUT_OPTIONS_SIZES, how) ||
        !is_all_zero(chosen->reserved, sizeof chosen->reserved))
        return TELRU_INVALID;
    const bool is_malformed = value ? !how : chosen->value_size != 0;
    return cache->options.copy_values && is_malformed ? TELRU_INVALID : TELRU_OK;
}

telru_status telru_carry_value(cache_call *call, const hashed_key *key, const put_request *put,
                               entry **out)
{
    const telru_status status =
        uses(call, USES_COPIES) ? telru_check_copy(put->value, put->size) : TELRU_OK;
    return status == TELRU_OK ? telru_make_entry(call, key, put, telru_shard_find(call, key), out)
                              : status;
}

telru_status telru_touch_entry(cache_call *call, entry *e, uint64_t ttl_ms)
{
    const expiry_times times = telru_times_from_now(call, telru_deadline_for_ttl(call, ttl_ms));
    const telru_status status = find_timer(call, times, (needed_entries){e, {NULL}});
    if (status != TELRU_OK)
        return status;
    telru_set_times(call, call->shard, e, times);
    telru_shard_promote(call, e);
    return TELRU_OK;
}
