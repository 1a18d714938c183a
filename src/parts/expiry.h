/*
 * Deadlines: which entry expires first, exactly, at little cost to the entries that never do.
 *
 * An entry with a deadline has a timer, numbered from 1. Timers stand in pages, in no order, and
 * do not move, so setting or clearing one touches no other entry. A binary tree over the pages
 * holds the soonest deadline below each node, and changes only when a page's soonest does. Pages
 * come one at a time, so growth does not pause.
 *
 * Readers put deadlines off in parallel, and take turns to repair the tree. If two of them race in
 * one page the tree can stay too early there, and the search for the first timer then repairs it.
 *
 * With keep_held a second tree of the same shape covers only the entries that are held. A release
 * leaves it too early, until a search for held entries that have expired comes to that page.
 *
 * An expired timer can be parked. The tree then ignores it, which shows the next to have expired.
 */
#ifndef TELRU_EXPIRY_H
#define TELRU_EXPIRY_H

#include "parts/allocator.h"
#include "parts/entry.h"

enum { PAGE_TIMERS = 32 };

typedef struct {
    ATOMIC uint64_t deadline; /* TELRU_FOREVER while the timer is free */
    union {
        entry *owner;
        uintptr_t parked_before; /* the address of the entry parked before it, plus one */
        struct {
            uint32_t next_free;
            uint32_t previous_free; /* out of date in the first free timer */
        };
    };
} expiry_timer;

typedef struct {
    uint64_t deadline; /* when the entry expires, or TELRU_FOREVER */
    uint64_t limit;    /* the latest that uses can put that off to; they differ only with idle_ms */
    uint64_t refresh_window; /* with refresh_after_percent, how long before `limit` it falls due */
} expiry_times;

#define NEVER_EXPIRES ((expiry_times){TELRU_FOREVER, TELRU_FOREVER, TELRU_FOREVER})

/* The soonest deadline below a node. Readers look at it while one of them repairs it. */
typedef ATOMIC uint64_t tree_node;

/* Further words that a set may keep for each timer, in arrays that follow the timer's page. */
typedef enum {
    TIMER_LIMIT,
    TIMER_RETRY, /* when a refresh may be tried again, which starts as 0: see load/load.c */
    TIMER_REFRESH_WINDOW,
    TIMER_DETAILS
} timer_detail;

typedef struct {
    /* What a put writes. */
    uint32_t count;
    uint32_t first_free;
    entry *parked; /* the last to be parked, or NULL; always NULL between calls */

    ATOMIC uint64_t soonest; /* no deadline is earlier */
    uint64_t soonest_limit;  /* no limit has been earlier */
    expiry_timer **pages;
    tree_node *tree;      /* its root is at 1, and page i's node at width + i */
    tree_node *held_tree; /* NULL unless the set tracks held entries and has a tree */
    uint32_t width;       /* a power of two, or 0 */
    uint32_t page_count;
    uint8_t detail_count;
    uint8_t detail_arrays[TIMER_DETAILS]; /* which array has each, counting from 1; or 0 for none */
    bool tracks_held;
    bool keeps_tree; /* its memory was set aside, so it never shrinks */
} expiry_set;

void telru_expiry_init(expiry_set *set, const bool details[TIMER_DETAILS], bool tracks_held);
void telru_expiry_destroy(expiry_set *set, memory_source *source);

/* Grows the set to `count` timers. Without `with_pages` it grows only the tree. */
bool telru_expiry_reserve(expiry_set *set, memory_source *source, size_t count, bool with_pages);

/* Adds a page that the caller has allocated. The tree must be wide enough. */
void telru_expiry_add_page(expiry_set *set, expiry_timer *timers);

/* Frees every timer at once, in a set that has some in use. The caller must then make each entry
 * forget its timer's number. */
void telru_expiry_clear(expiry_set *set);

/* Gives back what is not needed for `count` timers, which is at least the number in use: up to
 * `most` pages. Returns whether that was all. */
bool telru_expiry_shrink(expiry_set *set, memory_source *source, size_t count, size_t most);

/* Gives the entry's timer up for one in another set, or in this one. That must have one free. */
void telru_expiry_move(expiry_set *from, expiry_set *into, entry *e);

/* Brings the tree up to date with a page. */
void telru_expiry_repair(expiry_set *set, uint32_t page);

/* The entry that has the tree's first deadline, which is not TELRU_FOREVER. If a reader has put
 * that off, it repairs a page and returns NULL. */
entry *telru_expiry_first(expiry_set *set);

/* Lists the entries of e's page that are due by `now` and not parked, soonest first. */
size_t telru_expiry_list_due(const expiry_set *set, const entry *e, uint64_t now,
                             entry *due[PAGE_TIMERS]);

/* Records that an entry which has a timer is now held. */
void telru_expiry_note_held(const expiry_set *set, uint32_t number);

/* Finds the next page from `*page` on that may have held entries due by `now`, and moves `*page`
 * past it. Adds their number and their weight to the two sums, leaving out `spared`. Returns false
 * if there is no such page. */
bool telru_expiry_sum_held(const expiry_set *set, uint32_t *page, uint64_t now, const entry *spared,
                           size_t *count, uint64_t *weight);

void telru_expiry_park(expiry_set *set, entry *e);
void telru_expiry_unpark_all(expiry_set *set);

static inline uint64_t sooner(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline size_t expiry_page_size(const expiry_set *set)
{
    return PAGE_TIMERS * (sizeof(expiry_timer) + set->detail_count * sizeof(uint64_t));
}

static inline expiry_timer *timer_at(const expiry_set *set, uint32_t number)
{
    return &set->pages[number / PAGE_TIMERS][number % PAGE_TIMERS];
}

static inline bool has_detail(const expiry_set *set, timer_detail detail)
{
    return set->detail_arrays[detail] != 0;
}

static inline uint64_t *timer_detail_at(const expiry_set *set, uint32_t number, timer_detail detail)
{
    ASSERT(has_detail(set, detail));
    return (uint64_t *)(void *)(set->pages[number / PAGE_TIMERS] + PAGE_TIMERS) +
           (size_t)(set->detail_arrays[detail] - 1) * PAGE_TIMERS + number % PAGE_TIMERS;
}

static inline uint64_t timer_deadline(const expiry_set *set, uint32_t number)
{
    return LOAD_RELAXED(&timer_at(set, number)->deadline);
}

/* No deadline that is not parked is earlier. */
static inline uint64_t expiry_first_deadline(const expiry_set *set)
{
    return set->count != 0 ? LOAD_RELAXED(&set->tree[1]) : TELRU_FOREVER;
}

static inline uint64_t timer_detail_or(const expiry_set *set, uint32_t number, timer_detail detail,
                                       uint64_t otherwise)
{
    return has_detail(set, detail) ? *timer_detail_at(set, number, detail) : otherwise;
}

static inline expiry_times expiry_of(const expiry_set *set, const entry *e)
{
    const uint32_t number = entry_timer(e);
    if (number == 0)
        return NEVER_EXPIRES;
    const uint64_t deadline = timer_deadline(set, number);
    return (expiry_times){deadline, timer_detail_or(set, number, TIMER_LIMIT, deadline),
                          timer_detail_or(set, number, TIMER_REFRESH_WINDOW, TELRU_FOREVER)};
}

static inline void expiry_prefetch(const expiry_set *set, uint32_t number)
{
    PREFETCH(timer_at(set, number));
    PREFETCH(&set->tree[set->width + number / PAGE_TIMERS]);
}

/* A timer must be free, and the entry must have none. */
void telru_expiry_add(expiry_set *set, entry *e, uint64_t deadline, uint64_t limit,
                      uint64_t refresh_window);

/* The entry must have a timer that is not parked. */
void telru_expiry_remove(expiry_set *set, entry *e);

/* Puts a timer off until `deadline`, or its limit, unless it is later already. Returns whether the
 * caller must now repair the timer's page. */
bool telru_expiry_extend(const expiry_set *set, uint32_t number, uint64_t deadline,
                         bool beside_readers);

#endif
