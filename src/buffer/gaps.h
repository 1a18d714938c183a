/* The steps that open a gap in a buffer. space.c and moving.c each put them together in their way.
 */
#ifndef TELRU_GAPS_H
#define TELRU_GAPS_H

#include "core/evict.h"
#include "features/in_buffer.h"

/* Once this part of the heap is free, space is lacking only in one piece. */
enum { SLACK_PART = 32 };

/* Whether the block is a hole, or an entry whose eviction would free it at once. */
bool telru_can_be_cleared(const void *block, const needed_entries *needed);

/* Returns the hole that the victim leaves, or NULL if its block is still in use. */
char *telru_evict_for_space(cache_call *call, eviction chosen, const needed_entries *needed);

/* Moves the page of timers that follows a hole to the hole's start. Returns the hole behind it. */
char *telru_slide_page_into(const cache_call *call, void *hole);

/* Frees a page of timers if there are too many, and returns whether it did. */
bool telru_drop_spare_timers(const cache_call *call);

/* Whether that part of the heap would still be free beside a block of this size. */
static inline bool has_slack(const block_heap *heap, size_t size, size_t part)
{
    return heap->mapped - heap->used >= size + heap->mapped / part;
}

/* A hole that fits: `likely`, which may be NULL, or any other. NULL if none is found. */
static inline void *gap_for(const cache_call *call, void *likely, size_t size)
{
    return likely && telru_heap_span(likely) >= block_size_for(size)
               ? likely
               : telru_heap_find_hole(call->cache->buffer->heap, size);
}

/* A page is asked for only when no timer is free, so any that is free now will do instead. */
static inline bool has_freed_timer(const cache_call *call, space_use use)
{
    return use == SPACE_FOR_TIMERS && call->shard->expiry.first_free != 0;
}

static inline bool is_timer_page(const void *block)
{
    return !block_has(block, BLOCK_IS_FREE) && block_owner(block) == SPACE_FOR_TIMERS;
}

/* A page's block ends with the page's number. */
static inline uint32_t *page_number_in(const expiry_set *expiry, void *block)
{
    return (void *)((char *)block + expiry_page_size(expiry));
}

static inline size_t space_needed(size_t size, space_use use)
{
    return size + (use == SPACE_FOR_TIMERS ? sizeof(uint32_t) : 0);
}

/* `size` comes from space_needed(). */
static inline void *take_from_gap(const cache_call *call, void *gap, size_t size, space_use use)
{
    block_heap *const heap = call->cache->buffer->heap;
    if (use != SPACE_FOR_TIMERS)
        return telru_heap_take_back(heap, gap, size, use);
    void *const page = telru_heap_take_front(heap, gap, size, use);
    *page_number_in(&call->shard->expiry, page) = call->shard->expiry.page_count;
    return page;
}

#endif
