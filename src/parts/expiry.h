/*
 * Deadlines: which entry expires first, exactly, at little cost to the entries that never do.
 *
 * An entry with a deadline has a timer, numbered from 1. Timers stand in pages, in no order, and
 * do not move, so setting or clearing one touches no other entry. A binary tree over the pages
 * holds the soonest deadline below each node, and changes only when a page's soonest does. Pages
 * come one at a time, so growth does not pause.
 *
 * An expired timer can be parked. The tree then ignores it, which shows the next to have expired.
 */
#ifndef TELRU_EXPIRY_H
#define TELRU_EXPIRY_H

#include "parts/allocator.h"
#include "parts/entry.h"

enum { PAGE_TIMERS = 32 };

typedef struct {
    uint64_t deadline; /* TELRU_FOREVER while the timer is free */
    union {
        entry *owner;
        uintptr_t link; /* twice the next free timer; or the entry parked before, plus one */
    };
} expiry_timer;

typedef struct {
    uint64_t deadline; /* when the entry expires, or TELRU_FOREVER */
    uint64_t limit;    /* the latest that uses can put that off to; they differ only with idle_ms */
} expiry_times;

typedef struct {
    uint64_t soonest; /* no deadline is earlier */
    expiry_timer **pages;
    uint64_t *tree; /* its root is at 1, and page i's node at width + i */
    uint32_t width; /* a power of two, or 0 */
    uint32_t page_count;
    uint32_t count;
    uint32_t first_free;
    entry *parked;   /* the last to be parked, or NULL; always NULL between calls */
    bool has_limits; /* each page is followed by its timers' limits */
} expiry_set;

void telru_expiry_init(expiry_set *set, bool has_limits);

/* Makes room for `count` timers, or without `with_pages` only for their pages' tree. */
bool telru_expiry_reserve(expiry_set *set, const telru_allocator *allocator, size_t count,
                          bool with_pages);

/* Gives back what is not needed for `count` timers, which is at least the number in use. */
void telru_expiry_shrink(expiry_set *set, const telru_allocator *allocator, size_t count);

/* Brings the tree up to date with a page. */
void telru_expiry_repair(expiry_set *set, uint32_t page);

/* The entry with the earliest deadline that is not parked. There must be one. */
entry *telru_expiry_first(const expiry_set *set);

void telru_expiry_park(expiry_set *set, entry *e);
void telru_expiry_unpark_all(expiry_set *set);

static inline expiry_timer *timer_at(const expiry_set *set, uint32_t number)
{
    return &set->pages[number / PAGE_TIMERS][number % PAGE_TIMERS];
}

static inline uint64_t *limit_at(const expiry_set *set, uint32_t number)
{
    return (uint64_t *)(void *)(set->pages[number / PAGE_TIMERS] + PAGE_TIMERS) +
           number % PAGE_TIMERS;
}

/* The earliest deadline that is not parked, or TELRU_FOREVER. A timer must be in use. */
static inline uint64_t expiry_first_deadline(const expiry_set *set)
{
    return set->tree[1];
}

static inline expiry_times expiry_of(const expiry_set *set, const entry *e)
{
    const uint32_t number = entry_timer(e);
    if (number == 0)
        return (expiry_times){TELRU_FOREVER, TELRU_FOREVER};
    const uint64_t deadline = timer_at(set, number)->deadline;
    return (expiry_times){deadline, set->has_limits ? *limit_at(set, number) : deadline};
}

static inline void expiry_prefetch(const expiry_set *set, uint32_t number)
{
    PREFETCH(timer_at(set, number));
    PREFETCH(&set->tree[set->width + number / PAGE_TIMERS]);
}

/* A timer must be free, and the entry must have none. */
static inline void expiry_add(expiry_set *set, entry *e, expiry_times times)
{
    const uint32_t number = set->first_free;
    ASSERT(number != 0 && entry_timer(e) == 0);
    expiry_timer *const timer = timer_at(set, number);
    set->first_free = (uint32_t)(timer->link / 2);
    set->count++;
    timer->deadline = times.deadline;
    timer->owner = e;
    if (set->has_limits)
        *limit_at(set, number) = times.limit;
    entry_set_position(e, number, entry_queue(e));
    if (UNLIKELY(times.deadline < set->tree[set->width + number / PAGE_TIMERS]))
        telru_expiry_repair(set, number / PAGE_TIMERS);
}

/* The entry must have a timer that is not parked. */
static inline void expiry_remove(expiry_set *set, entry *e)
{
    const uint32_t number = entry_timer(e);
    expiry_timer *const timer = timer_at(set, number);
    const uint64_t deadline = timer->deadline;
    ASSERT(timer->owner == e);
    timer->deadline = TELRU_FOREVER;
    timer->link = (uintptr_t)set->first_free * 2;
    set->first_free = number;
    set->count--;
    entry_set_position(e, 0, entry_queue(e));
    /* Under one lifetime and many puts a tick, its neighbour often has the same deadline. */
    if (UNLIKELY(deadline == set->tree[set->width + number / PAGE_TIMERS]) &&
        (set->parked || timer_at(set, number ^ 1U)->deadline != deadline))
        telru_expiry_repair(set, number / PAGE_TIMERS);
}

#endif
