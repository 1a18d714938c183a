/*
 * Only the policy's victims leave, and the other entries move until the free space is in one piece.
 *
 * A hole grows as the entries behind it go to other holes. One that fits nowhere else slides to the
 * hole's front, which brings the hole nearer to the next. A full heap would take a great deal of
 * sliding for each put, so victims go until a small part of it is free.
 */
#include "buffer/moving.h"

#include "buffer/gaps.h"
#include "call/blocks.h"
#include "call/sizing.h"
#include "features/compact.h"

enum {
    FIRST_REACH = 32,     /* a hole is first pushed on for this many times the need */
    AMPLE_SLACK_PART = 16 /* with this part of the heap free, no entry goes to save moving others */
};

/* The state of one request for space. */
typedef struct {
    cache_call *call;
    const needed_entries *needed;
    size_t size;
    space_use use;
    char *hole; /* the one to widen, or NULL */
    void *gap;  /* a hole that fits, once there is one */
} clearing;

static bool is_cleared(const clearing *c)
{
    return c->gap || has_freed_timer(c->call, c->use);
}

/* Evicts at least `least` bytes, and then until the heap has its slack. Returns false if there was
 * nothing to evict. */
static bool evict_in_order(clearing *c, size_t least)
{
    cache_call *const call = c->call;
    size_t evicted = 0;
    while (!is_cleared(c) &&
           (evicted < least || !has_slack(call->cache->buffer->heap, c->size, SLACK_PART))) {
        eviction chosen;
        if (telru_drop_spare_timers(call)) {
            c->hole = NULL;
        } else if (telru_choose_victim(call, call->shard, c->needed->spared, QUEUE_WINDOW,
                                       &chosen) == ROOM_MADE) {
            evicted += block_size(chosen.e);
            c->hole = telru_evict_for_space(call, chosen, c->needed);
        } else {
            return evicted != 0;
        }
        c->gap = gap_for(call, c->hole, c->size);
    }
    return true;
}

/* A hole of this size other than `widened`; or NULL. */
static void *other_hole(const block_heap *heap, size_t size, const void *widened)
{
    void *const tightest = telru_heap_find_hole(heap, size);
    if (!tightest || tightest != widened)
        return tightest;
    void *const large = telru_heap_large_hole(heap);
    return large != widened && telru_heap_span(large) >= block_size_for(size) ? large : NULL;
}

/* Moves the entry that follows a hole. Returns the hole that is then at its place. */
static char *move_out_of_the_way(const cache_call *call, char *hole, entry *e)
{
    block_heap *const heap = call->cache->buffer->heap;
    const size_t size = sizeof(entry) + telru_payload_of(call, e);
    void *const other = other_hole(heap, size, hole);
    if (!other) {
        char *const behind = telru_heap_slide_into(heap, hole, uses(call, USES_WIPE));
        telru_follow_move(call, e, (void *)hole);
        return behind;
    }
    entry *const moved = telru_heap_take_back(heap, other, size, SPACE_FOR_ENTRY);
    memcpy(moved, e, size);
    telru_follow_move(call, e, moved);
    telru_wipe_entry(call, e);
    return telru_heap_free(heap, e);
}

/* Widens a hole until it fits, going round the heap for at most `reach` bytes. Behind a block that
 * the call needs, and after the heap's end, it starts again with the next hole. */
static void join_holes(clearing *c, uint64_t reach)
{
    const cache_buffer *const buffer = c->call->cache->buffer;
    char *block = c->hole ? c->hole : telru_heap_large_hole(buffer->heap);
    char *hole = NULL;
    for (uint64_t passed = 0; block && !c->gap && (passed += telru_heap_span(block)) <= reach;) {
        char *const next = block + telru_heap_span(block);
        if (block_has(block, BLOCK_IS_FREE))
            hole = block;
        else if (hole && is_timer_page(block))
            hole = telru_slide_page_into(c->call, hole);
        else if (hole && telru_can_be_cleared(block, c->needed))
            hole = move_out_of_the_way(c->call, hole, (void *)block);
        else
            hole = NULL;
        if (hole && telru_heap_span(hole) >= block_size_for(c->size))
            c->gap = hole;
        block = hole ? hole + telru_heap_span(hole) : next;
        if (block == buffer->end) {
            block = buffer->first;
            hole = NULL;
        }
    }
    c->hole = hole;
}

/* Where moving is slow to pay, the next victims often leave a better hole, so the two take turns.
 * If even a whole round of the heap gives no gap, the blocks that the call needs have cut the free
 * space apart, and only more victims can help. */
static NEVER_INLINE void clear_gap(clearing *c)
{
    const block_heap *const heap = c->call->cache->buffer->heap;
    const uint64_t whole_round = 2 * (uint64_t)heap->mapped; /* from wherever it starts */
    uint64_t reach = (uint64_t)FIRST_REACH * c->size;
    bool can_evict = evict_in_order(c, 0);
    while (!is_cleared(c)) {
        join_holes(c, reach);
        const bool is_cut_apart = reach >= whole_round;
        if (c->gap || (is_cut_apart && !can_evict))
            return;
        if (is_cut_apart || !has_slack(heap, c->size, AMPLE_SLACK_PART))
            can_evict = evict_in_order(c, c->size / 4);
        reach = is_cut_apart ? reach : 2 * reach;
    }
}

telru_status telru_take_space_by_moving(cache_call *call, size_t size, space_use use,
                                        const needed_entries *needed, void **block)
{
    ASSERT(!call->outer && !uses(call, USES_BEFORE_REMOVE | USES_DELETER | USES_KEEP_HELD));
    size = space_needed(size, use);
    clearing c = {call, needed, size, use, NULL, gap_for(call, NULL, size)};
    if (!c.gap)
        clear_gap(&c);
    if (c.gap)
        *block = take_from_gap(call, c.gap, size, use);
    return is_cleared(&c) ? TELRU_OK : TELRU_NO_MEMORY;
}
