/*
 * The order of a shard's entries, under either policy: where a new one goes, what a use does, and
 * which is the victim. Exact LRU is the main queue alone. adaptive.h has the other policy.
 */
#ifndef TELRU_POLICY_H
#define TELRU_POLICY_H

#include "core/adaptive.h"
#include "core/budget.h"

enum { FITS_PROCESSOR_CACHE = 4096 }; /* a shard of fewer entries gains nothing by prefetching */

/* Which of the two limits the adaptive policy is to share out. */
static ALWAYS_INLINE bool is_bound_by_weight(const cache_call *call)
{
    return call->cache->options.max_weight != 0 && free_count(call) != 0;
}

/* A lookup may miss, and its key then be put. */
static ALWAYS_INLINE void policy_expect(const cache_call *call, uint32_t hash)
{
    if (is_adaptive(call) && !call->shard->index.table.is_small && !is_sharded(call))
        PREFETCH(ghost_bucket_for(&call->shard->ghosts, hash));
}

/* The queue for a key that is about to be added. `fits` if nothing must be evicted for it. */
static ALWAYS_INLINE queue_name policy_admit(const cache_call *call, uint32_t hash, bool fits)
{
    return is_adaptive(call) ? adaptive_admit(call->shard, hash, fits, is_bound_by_weight(call))
                             : QUEUE_MAIN;
}

/* Makes the entry the next older than `place`, which is in its queue. */
static ALWAYS_INLINE void policy_add(const cache_call *call, list_link *place, entry *e)
{
    list_insert(place, &e->node.link);
    call->shard->changes++;
    if (is_adaptive(call))
        adaptive_count(call->shard, e, true);
}

/* Called once a put has added a new key. */
static ALWAYS_INLINE void policy_admitted(const cache_call *call)
{
    if (is_adaptive(call))
        adaptive_trim_window(call->shard);
}

static ALWAYS_INLINE void policy_remove(const cache_call *call, entry *e)
{
    list_remove(&e->node.link);
    call->shard->changes++;
    if (is_adaptive(call))
        adaptive_count(call->shard, e, false);
}

/* Makes the entry the newest of a queue. */
static ALWAYS_INLINE void policy_move(const cache_call *call, entry *e, queue_name queue)
{
    policy_remove(call, e);
    entry_set_position(e, entry_timer(e), queue);
    policy_add(call, &call->shard->queues[queue], e);
}

static ALWAYS_INLINE void policy_use(const cache_call *call, entry *e)
{
    cache_shard *const shard = call->shard;
    if (is_adaptive(call))
        adaptive_use(e, call->slot != NULL);
    else if (!(keeps_held(call) && entry_queue(e) == QUEUE_HELD))
        shard->changes += list_promote(&shard->queues[QUEUE_MAIN], &e->node.link);
}

/* The entry to evict, other than `spared`; or NULL. `coming` is the queue that room is made for. */
static ALWAYS_INLINE entry *policy_victim(const cache_call *call, const entry *spared,
                                          queue_name coming)
{
    if (is_adaptive(call))
        return adaptive_victim(call->shard, spared, coming, is_bound_by_weight(call));
    return queue_oldest(call->shard, QUEUE_MAIN, spared);
}

/* Fetches a coming victim's bucket, and the victim after it, which it returns. */
static ALWAYS_INLINE list_link *prefetch_victim(const cache_call *call, queue_name queue,
                                                list_link *victim)
{
    const cache_shard *const shard = call->shard;
    if (victim == &shard->queues[queue])
        return victim;
    const entry *const e = entry_of_link(victim);
    index_prefetch_bucket(&shard->index, node_hash(&e->node));
    if (may_use(call, USES_DEADLINES) && entry_timer(e) != 0)
        expiry_prefetch(&shard->expiry, entry_timer(e));
    if (is_adaptive(call))
        PREFETCH(ghost_bucket_for(&shard->ghosts, node_hash(&e->node)));
    prefetch_two_lines(entry_of_link(victim->newer));
    return victim->newer;
}

/* Notes that a victim has just left the queue. */
static ALWAYS_INLINE void policy_evicted(const cache_call *call, queue_name queue, uint32_t hash)
{
    if (is_adaptive(call))
        adaptive_evicted(call->shard, &call->cache->options.allocator, queue, hash);
    if (call->shard->used.count >= FITS_PROCESSOR_CACHE)
        (void)prefetch_victim(call, queue, list_oldest(&call->shard->queues[queue]));
}

/* A traversal starts from this link. */
static inline list_link *order_start(cache_shard *shard, telru_order order)
{
    return &shard->queues[order == TELRU_MRU_FIRST ? 0 : QUEUES - 1];
}

/* The next entry after `link`, expired or not, or NULL. The link may be a queue's own. */
static inline entry *order_step(cache_shard *shard, const list_link *link, telru_order order)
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

#endif
