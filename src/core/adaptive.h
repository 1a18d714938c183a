/*
 * The adaptive policy. It grows out of S3-FIFO (Yang et al., SOSP 2023), with a target that adapts
 * as in ARC (Megiddo and Modha, FAST 2003).
 *
 * A use only raises the entry's counter, up to 3. A new entry is young: it passes through a short
 * window, where a burst of uses counts for nothing, and then the small queue. If it is used there
 * it moves on to the main queue, where each use buys another round; if not it is evicted. So a scan
 * displaces only the young. A key that comes back while its ghost lasts may skip to the main queue,
 * and the ghost tells which side evicted too soon, which moves the young entries' share.
 *
 * That share is of whatever the shard holds now, so limits, resizing and shards need no handling.
 */
#ifndef TELRU_ADAPTIVE_H
#define TELRU_ADAPTIVE_H

#include "core/cache.h"

enum {
    WHOLE_SHARE = 1 << 30,
    FIRST_YOUNG_SHARE = WHOLE_SHARE / 10,
    WINDOW_PART = 8 /* the window is this fraction of the young entries' share */
};

/* Called for a key whose ghost was in that slot. Returns whether it goes to the main queue. */
bool telru_adaptive_readmit(cache_shard *shard, unsigned slot, bool by_weight);

/* The slow path of adaptive_victim(). It requeues a bounded number of entries. */
entry *telru_adaptive_search(cache_shard *shard, const entry *spared, queue_name coming,
                             bool by_weight);

/* The queue's oldest entry other than `spared`, or NULL. */
static ALWAYS_INLINE entry *queue_oldest(cache_shard *shard, queue_name queue, const entry *spared)
{
    list_link *oldest = list_oldest(&shard->queues[queue]);
    if (spared && oldest == &spared->node.link)
        oldest = oldest->newer;
    return oldest != &shard->queues[queue] ? entry_of_link(oldest) : NULL;
}

static inline uint32_t entry_uses(const entry *e)
{
    return LOAD_RELAXED(&e->state) & USES_MASK;
}

static inline size_t young_target(const cache_shard *shard)
{
    return (size_t)((uint64_t)shard->used.count * shard->young_share / WHOLE_SHARE);
}

/* Whether the young are over their share, or would be with one more `coming` to them. */
static ALWAYS_INLINE bool young_are_over(const cache_shard *shard, queue_name coming,
                                         bool by_weight)
{
    if (by_weight && shard->used.weight != 0)
        return (double)shard->young.weight * WHOLE_SHARE >
               (double)shard->used.weight * shard->young_share;
    return shard->young.count + (coming != QUEUE_MAIN) > young_target(shard);
}

/* Counts an entry into, or out of, its queue. */
static ALWAYS_INLINE void adaptive_count(cache_shard *shard, const entry *e, bool joins)
{
    const queue_name queue = entry_queue(e);
    const size_t count = queue == QUEUE_WINDOW || queue == QUEUE_SMALL;
    const uint32_t in_window = queue == QUEUE_WINDOW;
    (joins ? amount_add : amount_subtract)(&shard->young, count, e->node.weight * count);
    shard->window_count += joins ? in_window : 0U - in_window;
}

/* A counter that is full is not written, so a hot entry's line stays shared between readers. */
static ALWAYS_INLINE void adaptive_use(entry *e, bool beside_readers)
{
    uint32_t state = LOAD_RELAXED(&e->state);
    const bool has_room = (state & USES_MASK) != USES_MASK;
    if (!beside_readers)
        entry_add_to_state(e, has_room * (uint32_t)ONE_USE);
    else if (has_room) /* a use that loses the race is not missed */
        (void)atomic_compare_exchange_weak_explicit(&e->state, &state, state + ONE_USE,
                                                    memory_order_relaxed, memory_order_relaxed);
}

static ALWAYS_INLINE queue_name adaptive_admit(cache_shard *shard, uint32_t hash, bool fits,
                                               bool by_weight)
{
    const unsigned slot = ghosts_take(&shard->ghosts, hash);
    if (slot != NO_GHOST && telru_adaptive_readmit(shard, slot, by_weight))
        return QUEUE_MAIN;
    return fits && young_are_over(shard, QUEUE_WINDOW, by_weight) ? QUEUE_MAIN : QUEUE_WINDOW;
}

/* Moving two at most is enough for the window to follow its target. */
static ALWAYS_INLINE void adaptive_trim_window(cache_shard *shard)
{
    const size_t most = young_target(shard) / WINDOW_PART;
    for (int moved = 0; moved < 2 && shard->window_count > most; moved++) {
        entry *const e = entry_of_link(list_oldest(&shard->queues[QUEUE_WINDOW]));
        list_remove(&e->node.link);
        list_insert(&shard->queues[QUEUE_SMALL], &e->node.link);
        entry_set_position(e, entry_timer(e), QUEUE_SMALL);
        entry_add_to_state(e, 0U - entry_uses(e));
        shard->window_count--;
        prefetch_two_lines(entry_of_link(list_oldest(&shard->queues[QUEUE_WINDOW])->newer));
    }
}

static ALWAYS_INLINE entry *adaptive_victim(cache_shard *shard, const entry *spared,
                                            queue_name coming, bool by_weight)
{
    entry *const e = queue_oldest(
        shard, young_are_over(shard, coming, by_weight) ? QUEUE_SMALL : QUEUE_MAIN, spared);
    return LIKELY(e && entry_uses(e) == 0)
               ? e
               : telru_adaptive_search(shard, spared, coming, by_weight);
}

static ALWAYS_INLINE void adaptive_evicted(cache_shard *shard, const telru_allocator *allocator,
                                           queue_name queue, uint32_t hash)
{
    if (UNLIKELY(ghosts_need_tending(&shard->ghosts, shard->used.count + 1)))
        telru_ghosts_tend(&shard->ghosts, allocator, shard->used.count + 1);
    ghosts_add(&shard->ghosts, hash, queue == QUEUE_MAIN);
}

#endif
