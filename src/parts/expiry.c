#include "parts/expiry.h"

enum { MOST_PAGES = TELRU_MAX_ENTRIES / PAGE_TIMERS };

/* The tree and the page pointers are one allocation, of this much for each unit of width. */
enum { BYTES_A_PAGE = 2 * sizeof(uint64_t) + sizeof(void *) };

static uint64_t sooner(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static size_t page_size(const expiry_set *set)
{
    return PAGE_TIMERS * (sizeof(expiry_timer) + (set->has_limits ? sizeof(uint64_t) : 0));
}

/* Timer 0 is never used. */
static uint32_t pages_for(size_t count)
{
    return count == 0 ? 0 : (uint32_t)sooner(count / PAGE_TIMERS + 1, MOST_PAGES);
}

/* The deadline, as the tree sees it. */
static uint64_t timer_rank(const expiry_timer *timer)
{
    return timer->deadline | (0U - (uint64_t)(timer->link % 2));
}

void telru_expiry_init(expiry_set *set, bool has_limits)
{
    *set = (expiry_set){.soonest = TELRU_FOREVER, .has_limits = has_limits};
}

NEVER_INLINE void telru_expiry_repair(expiry_set *set, uint32_t page)
{
    const expiry_timer *const timers = set->pages[page];
    uint64_t even = TELRU_FOREVER;
    uint64_t odd = TELRU_FOREVER;
    for (size_t i = 0; i < PAGE_TIMERS; i += 2) {
        even = sooner(even, timer_rank(&timers[i]));
        odd = sooner(odd, timer_rank(&timers[i + 1]));
    }
    uint64_t least = sooner(even, odd);
    for (size_t node = (size_t)set->width + page; node != 0 && set->tree[node] != least;
         node /= 2) {
        set->tree[node] = least;
        least = sooner(least, set->tree[node ^ 1U]);
    }
    if (!set->parked)
        set->soonest = set->tree[1];
}

/* Gives the tree the width that suits `pages`, which is at least page_count. */
static bool fit_tree(expiry_set *set, const telru_allocator *allocator, uint32_t pages)
{
    size_t width = pages != 0;
    while (width < pages)
        width *= 2;
    uint64_t *const tree = width != 0 ? telru_allocate_array(allocator, width, BYTES_A_PAGE) : NULL;
    if (width != 0 && !tree)
        return false;
    expiry_timer **const pointers = tree ? (expiry_timer **)(void *)(tree + 2 * width) : NULL;
    for (size_t i = 0; i < width; i++) {
        tree[width + i] = i < set->page_count ? set->tree[set->width + i] : TELRU_FOREVER;
        pointers[i] = i < set->page_count ? set->pages[i] : NULL;
    }
    for (size_t node = width; node-- > 0;)
        tree[node] = node == 0 ? TELRU_FOREVER : sooner(tree[2 * node], tree[2 * node + 1]);
    telru_deallocate(allocator, set->tree, (size_t)set->width * BYTES_A_PAGE);
    set->tree = tree;
    set->pages = pointers;
    set->width = (uint32_t)width;
    return true;
}

static void list_free_timers(expiry_set *set, uint32_t page)
{
    for (uint32_t number = (page + 1) * PAGE_TIMERS; number-- > page * PAGE_TIMERS;) {
        expiry_timer *const timer = timer_at(set, number);
        if (number != 0 && timer->deadline == TELRU_FOREVER) {
            timer->link = (uintptr_t)set->first_free * 2;
            set->first_free = number;
        }
    }
}

NEVER_INLINE bool telru_expiry_reserve(expiry_set *set, const telru_allocator *allocator,
                                       size_t count, bool with_pages)
{
    const uint32_t pages = pages_for(count);
    if (pages > set->width && !fit_tree(set, allocator, pages))
        return false;
    while (with_pages && set->page_count < pages) {
        expiry_timer *const timers = telru_allocate(allocator, page_size(set));
        if (!timers)
            return false;
        for (size_t i = 0; i < PAGE_TIMERS; i++)
            timers[i] = (expiry_timer){.deadline = TELRU_FOREVER, .link = 0};
        set->pages[set->page_count] = timers;
        list_free_timers(set, set->page_count++);
    }
    return true;
}

/* Moves the last page's timers to free ones in other pages, and frees it. */
static void drop_last_page(expiry_set *set, const telru_allocator *allocator)
{
    const uint32_t page = --set->page_count;
    expiry_timer *const timers = set->pages[page];
    for (const expiry_timer *timer = timers; timer != timers + PAGE_TIMERS; timer++) {
        if (timer->deadline != TELRU_FOREVER) {
            const expiry_times times = expiry_of(set, timer->owner);
            set->count--;
            entry_set_position(timer->owner, 0, entry_queue(timer->owner));
            expiry_add(set, timer->owner, times);
        }
    }
    for (size_t i = 0; i < PAGE_TIMERS; i++)
        timers[i].deadline = TELRU_FOREVER;
    telru_expiry_repair(set, page);
    telru_deallocate(allocator, timers, page_size(set));
}

void telru_expiry_shrink(expiry_set *set, const telru_allocator *allocator, size_t count)
{
    ASSERT(count >= set->count && !set->parked);
    const uint32_t pages = pages_for(count);
    if (pages < set->page_count) {
        set->first_free = 0;
        for (uint32_t page = pages; page-- > 0;)
            list_free_timers(set, page);
        while (pages < set->page_count)
            drop_last_page(set, allocator);
    }
    if (pages <= set->width / 2)
        (void)fit_tree(set, allocator, pages);
}

NEVER_INLINE entry *telru_expiry_first(const expiry_set *set)
{
    const uint64_t first = expiry_first_deadline(set);
    ASSERT(first != TELRU_FOREVER);
    size_t node = 1;
    while (node < set->width)
        node = 2 * node + (set->tree[2 * node] != first);
    const expiry_timer *timer = set->pages[node - set->width];
    while (timer_rank(timer) != first)
        timer++;
    return timer->owner;
}

NEVER_INLINE void telru_expiry_park(expiry_set *set, entry *e)
{
    timer_at(set, entry_timer(e))->link = (uintptr_t)set->parked + 1;
    set->parked = e;
    telru_expiry_repair(set, entry_timer(e) / PAGE_TIMERS);
}

NEVER_INLINE void telru_expiry_unpark_all(expiry_set *set)
{
    while (set->parked) {
        entry *const e = set->parked;
        expiry_timer *const timer = timer_at(set, entry_timer(e));
        set->parked = (entry *)(timer->link - 1); /* NOLINT(performance-no-int-to-ptr) */
        timer->owner = e;
        telru_expiry_repair(set, entry_timer(e) / PAGE_TIMERS);
    }
}
