#include "buffer/space.h"

#include "buffer/gaps.h"
#include "call/callback.h"
#include "core/evict.h"
#include "core/held.h"
#include "core/shard.h"
#include "features/lifetime.h"

enum {
    EXPIRED_BYTES = 64, /* expired entries of this many times the need go before any live one */
    VICTIMS_HALVES = 3, /* the policy's victims may add up to this many halves of the need */
    MOST_LOOKS = 1024,  /* at a queue's oldest entries, for one that leaves a hole which fits */
    SEARCHED_BYTES = 8  /* a search for neighbours goes on for this many times the need */
};

/* What a block adds to the gap that clearing it and its neighbours would leave. */
static size_t gain_from(const void *block)
{
    return is_timer_page(block) ? 0 : telru_heap_span(block);
}

static size_t cost_of(const void *block)
{
    return block_has(block, BLOCK_IS_FREE) ? 0 : block_size(block);
}

/* Finds the neighbours, from `from` on, that give `size` bytes with the fewest bytes evicted or
 * moved. After it has found any, it looks at `patience` more bytes. Returns the first, or NULL. */
static char *cheapest_neighbours(const cache_buffer *buffer, char *from, size_t size,
                                 size_t patience, const needed_entries *needed)
{
    char *best = NULL;
    size_t best_cost = SIZE_MAX;
    size_t cost = 0; /* this and the next are of the blocks from `from` to `end` */
    size_t gain = 0;
    for (char *end = from; end != buffer->end && best_cost != 0 && (!best || patience != 0);) {
        const char *const block = end;
        end += telru_heap_span(block);
        patience -= best ? smaller(patience, telru_heap_span(block)) : 0;
        if (!is_timer_page(block) && !telru_can_be_cleared(block, needed)) {
            from = end;
            cost = gain = 0;
            continue;
        }
        cost += cost_of(block);
        gain += gain_from(block);
        for (; gain - gain_from(from) >= size; from += telru_heap_span(from)) {
            cost -= cost_of(from);
            gain -= gain_from(from);
        }
        if (gain >= size && cost < best_cost) {
            best = from;
            best_cost = cost;
        }
    }
    return best;
}

/* Evicts an entry that was chosen for its place. `*hole` receives the hole that it leaves, or NULL.
 * If before_remove acquires it, it is dealt with as the policy's victim would be. So however the
 * callbacks take and release handles, each try leaves one entry fewer to choose from. */
static telru_status evict_neighbour(cache_call *call, entry *e, const needed_entries *needed,
                                    char **hole)
{
    const eviction chosen = {e, telru_is_expired(call, call->shard, e) ? TELRU_EXPIRED
                                                                       : TELRU_EVICTED};
    *hole = NULL;
    if (telru_is_refused(call, call->shard, e, chosen.reason))
        return TELRU_REFUSED;
    if (chosen.reason == TELRU_EVICTED && is_kept(call, e))
        telru_shard_requeue(call, call->shard, e, QUEUE_HELD);
    else
        *hole = telru_evict_for_space(call, chosen, needed);
    return TELRU_OK;
}

/* Clears the neighbours from `block` on, until `*gap` has `size` bytes. It stays NULL if a callback
 * has meanwhile acquired one of them. */
static telru_status clear_neighbours(cache_call *call, char *block, size_t size,
                                     const needed_entries *needed, void **gap)
{
    telru_status status = TELRU_OK;
    char *hole = block;
    if (!block_has(block, BLOCK_IS_FREE))
        status = evict_neighbour(call, (void *)block, needed, &hole);
    while (hole && telru_heap_span(hole) < size) {
        void *const next = hole + telru_heap_span(hole);
        if (is_timer_page(next))
            hole = telru_slide_page_into(call, hole);
        else if (telru_can_be_cleared(next, needed))
            status = evict_neighbour(call, next, needed, &hole);
        else
            hole = NULL;
    }
    *gap = hole;
    return status;
}

/* The entry behind a hole, if it has expired and would widen that; or NULL. */
static entry *expired_behind(cache_call *call, char *hole, const needed_entries *needed)
{
    if (!hole || block_has(hole, BLOCK_IS_LAST))
        return NULL;
    entry *const e = (void *)(hole + telru_heap_span(hole));
    return telru_can_be_cleared(e, needed) && telru_is_expired(call, call->shard, e) ? e : NULL;
}

/* Expired entries cost nothing to lose, so many may go for one gap. Their limit only keeps the
 * pause short. */
static telru_status drop_expired(cache_call *call, size_t size, space_use use,
                                 const needed_entries *needed, void **gap)
{
    telru_status status = TELRU_OK;
    char *hole = NULL;
    size_t dropped = 0;
    while (uses(call, USES_DEADLINES) && status == TELRU_OK && !*gap &&
           dropped / EXPIRED_BYTES < size && !has_freed_timer(call, use)) {
        if (!telru_drop_spare_timers(call)) {
            entry *e = expired_behind(call, hole, needed);
            e = e ? e : telru_expired_victim(call, call->shard, needed->spared);
            if (!e)
                break;
            dropped += block_size(e);
            status = evict_neighbour(call, e, needed, &hole);
        } else {
            hole = NULL; /* it may have joined the page's */
        }
        *gap = gap_for(call, hole, size);
    }
    return status;
}

/* Evicts the policy's victims until there is a gap, or until `*evicted` reaches the bytes that one
 * put may cost. With `stops_at_slack` it also stops once enough is free, though not in one piece.
 */
static telru_status evict_by_policy(cache_call *call, size_t size, bool stops_at_slack,
                                    const needed_entries *needed, size_t *evicted, void **gap)
{
    const block_heap *const heap = call->cache->buffer->heap;
    while ((*gap = telru_heap_find_hole(heap, size)) == NULL) {
        if (telru_drop_spare_timers(call))
            continue;
        if (*evicted >= size / 2 * VICTIMS_HALVES ||
            (stops_at_slack && *evicted != 0 && has_slack(heap, size, SLACK_PART)))
            break;
        eviction chosen;
        const room_result result =
            telru_choose_victim(call, call->shard, needed->spared, QUEUE_WINDOW, &chosen);
        if (result != ROOM_MADE)
            return result == ROOM_REFUSED ? TELRU_REFUSED : TELRU_OK;
        const size_t bytes = block_size(chosen.e);
        *gap = telru_evict_for_space(call, chosen, needed);
        /* An expired entry that is held neither makes space nor is a loss. */
        *evicted += *gap || chosen.reason != TELRU_EXPIRED ? bytes : 0;
        if (*gap && telru_heap_span(*gap) >= block_size_for(size))
            break;
    }
    return TELRU_OK;
}

/* Among the oldest entries of a queue, finds the one that leaves the tightest hole of this size.
 * Returns where that hole would start, or NULL. */
static char *cold_place(list_link *queue, size_t looks, size_t size, const needed_entries *needed)
{
    char *best = NULL;
    size_t best_spare = SIZE_MAX;
    for (list_link *link = list_oldest(queue);
         link != queue && looks-- != 0 && best_spare > size / 16; link = link->newer) {
        entry *const e = entry_of_link(link);
        size_t span = 0;
        char *const start = telru_heap_hole_around(e, &span);
        if (span >= size && span - size < best_spare && entry_hits(e) == 0 &&
            telru_can_be_cleared(e, needed)) {
            best = start;
            best_spare = span - size;
        }
    }
    return best;
}

/* The policy's victims lie anywhere, so their holes may never join, and evicting neighbours loses
 * entries that are in use. One entry that is nearly due to go anyway is better than either. */
static telru_status evict_cold_entries(cache_call *call, size_t size, const needed_entries *needed,
                                       void **gap)
{
    size_t evicted = 0;
    telru_status status = evict_by_policy(call, size, true, needed, &evicted, gap);
    if (status != TELRU_OK || *gap)
        return status;
    list_link *const queues = call->shard->queues;
    const size_t looks = smaller(size, MOST_LOOKS); /* a large hole is rarer, and worth more */
    const size_t older_half = call->shard->used.count / 2 + 1;
    char *place = cold_place(&queues[QUEUE_SMALL], looks, block_size_for(size), needed);
    place = place ? place
                  : cold_place(&queues[QUEUE_MAIN], smaller(looks, older_half),
                               block_size_for(size), needed);
    if (place)
        status = clear_neighbours(call, place, block_size_for(size), needed, gap);
    return status != TELRU_OK || *gap ? status
                                      : evict_by_policy(call, size, false, needed, &evicted, gap);
}

/* Timers take the first place after their last page. Anything else starts from a large hole. */
static char *choose_neighbours(const cache_call *call, size_t size, space_use use,
                               const needed_entries *needed)
{
    const cache_buffer *const buffer = call->cache->buffer;
    const expiry_set *const expiry = &call->shard->expiry;
    const size_t patience = use == SPACE_FOR_TIMERS ? 0 : SEARCHED_BYTES * size;
    char *const near = use != SPACE_FOR_TIMERS   ? telru_heap_large_hole(buffer->heap)
                       : expiry->page_count != 0 ? (void *)expiry->pages[expiry->page_count - 1]
                                                 : NULL;
    char *const found = near ? cheapest_neighbours(buffer, near, size, patience, needed) : NULL;
    return found ? found : cheapest_neighbours(buffer, buffer->first, size, patience, needed);
}

/* What callbacks have released is looked at again only after an eviction, so that this ends. */
static telru_status evict_neighbours(cache_call *call, size_t size, space_use use,
                                     const needed_entries *needed, void **gap)
{
    telru_status status = TELRU_OK;
    for (size_t count = SIZE_MAX; status == TELRU_OK && !*gap;) {
        if (uses(call, USES_KEEP_HELD) && call->shard->used.count != count)
            telru_drop_handles_now(call);
        count = call->shard->used.count;
        char *const first = choose_neighbours(call, size, use, needed);
        status = first ? clear_neighbours(call, first, size, needed, gap) : TELRU_NO_MEMORY;
    }
    return status;
}

telru_status telru_take_space(cache_call *call, size_t size, space_use use,
                              const needed_entries *needed, void **block)
{
    ASSERT(is_alone(call, call->shard) && !call->outer);
    size = space_needed(size, use);
    void *gap = telru_heap_find_hole(call->cache->buffer->heap, size);
    telru_status status = gap ? TELRU_OK : drop_expired(call, size, use, needed, &gap);
    if (status != TELRU_OK || (!gap && has_freed_timer(call, use)))
        return status;
    if (!gap && use != SPACE_FOR_TIMERS)
        status = evict_cold_entries(call, size, needed, &gap);
    if (status == TELRU_OK && !gap)
        status = evict_neighbours(call, block_size_for(size), use, needed, &gap);
    if (status == TELRU_OK)
        *block = take_from_gap(call, gap, size, use);
    return status;
}
