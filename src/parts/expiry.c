#include "parts/expiry.h"

enum {
    MOST_PAGES = TELRU_MAX_ENTRIES / PAGE_TIMERS,
    /* The first group of pages is allocated one by one. Each later group is one mapping, which the
     * system can take back. */
    PAGE_GROUP = SMALLEST_MAPPING / PAGE_TIMERS / sizeof(expiry_timer)
};

/* The trees and the page pointers are one allocation, of this much for each unit of width. */
static size_t bytes_a_leaf(const expiry_set *set)
{
    return (set->tracks_held ? 4U : 2U) * sizeof(tree_node) + sizeof(void *);
}

/* Timer 0 is never used. */
static uint32_t pages_for(size_t count)
{
    return count == 0 ? 0 : (uint32_t)sooner(count / PAGE_TIMERS + 1, MOST_PAGES);
}

/* The deadline, as the tree sees it. */
static uint64_t timer_rank(const expiry_timer *timer)
{
    return LOAD_RELAXED(&timer->deadline) | (0U - (uint64_t)(timer->parked_before % 2));
}

static uint64_t page_soonest(const expiry_set *set, uint32_t page)
{
    return LOAD_RELAXED(&set->tree[set->width + page]);
}

/* Sets a leaf, and the nodes above it. */
static void set_leaf(tree_node *tree, size_t node, uint64_t least)
{
    for (; node != 0 && LOAD_RELAXED(&tree[node]) != least; node /= 2) {
        STORE_RELAXED(&tree[node], least);
        least = sooner(least, LOAD_RELAXED(&tree[node ^ 1U]));
    }
}

/* The first page below a node that has a deadline no later than `time`. There must be one. */
static uint32_t first_page_due(const expiry_set *set, const tree_node *tree, size_t node,
                               uint64_t time)
{
    while (node < set->width)
        node = 2 * node + (LOAD_RELAXED(&tree[2 * node]) > time);
    return (uint32_t)node - set->width;
}

void telru_expiry_init(expiry_set *set, const bool details[TIMER_DETAILS], bool tracks_held)
{
    *set = (expiry_set){
        .soonest = TELRU_FOREVER, .soonest_limit = TELRU_FOREVER, .tracks_held = tracks_held};
    for (size_t i = 0; i < TIMER_DETAILS; i++)
        set->detail_arrays[i] = details[i] ? ++set->detail_count : 0;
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
    set_leaf(set->tree, (size_t)set->width + page, sooner(even, odd));
    const uint64_t first = LOAD_RELAXED(&set->tree[1]);
    if (!set->parked && LOAD_RELAXED(&set->soonest) != first)
        STORE_RELAXED(&set->soonest, first);
}

/* Fills a tree of a new width from one of the set's own. */
static void copy_tree(const expiry_set *set, const tree_node *from, tree_node *to, size_t width)
{
    for (size_t page = 0; page < width; page++)
        STORE_RELAXED(&to[width + page], page < set->page_count
                                             ? LOAD_RELAXED(&from[set->width + page])
                                             : TELRU_FOREVER);
    for (size_t node = width - 1; node != 0; node--)
        STORE_RELAXED(&to[node],
                      sooner(LOAD_RELAXED(&to[2 * node]), LOAD_RELAXED(&to[2 * node + 1])));
    STORE_RELAXED(&to[0], TELRU_FOREVER);
}

static void free_tree(expiry_set *set, memory_source *source)
{
    telru_deallocate(source, unconst(set->tree), set->width * bytes_a_leaf(set));
    set->tree = set->held_tree = NULL;
    set->pages = NULL;
    set->width = 0;
}

/* Gives the tree the width that suits `pages`, which is at least page_count. */
static bool fit_tree(expiry_set *set, memory_source *source, uint32_t pages)
{
    size_t width = 1;
    while (width < pages)
        width *= 2;
    tree_node *const tree = telru_allocate_array(source, width, bytes_a_leaf(set));
    if (!tree)
        return false;
    tree_node *const held_tree = set->tracks_held ? tree + 2 * width : NULL;
    expiry_timer **const pointers = unconst((held_tree ? held_tree : tree) + 2 * width);
    copy_tree(set, set->tree, tree, width);
    if (held_tree)
        copy_tree(set, set->held_tree, held_tree, width);
    for (size_t page = 0; page < set->page_count; page++)
        pointers[page] = set->pages[page];
    free_tree(set, source);
    set->tree = tree;
    set->held_tree = held_tree;
    set->pages = pointers;
    set->width = (uint32_t)width;
    return true;
}

static void free_timer(expiry_set *set, uint32_t number)
{
    expiry_timer *const timer = timer_at(set, number);
    STORE_RELAXED(&timer->deadline, TELRU_FOREVER);
    timer->next_free = set->first_free;
    if (set->first_free != 0)
        timer_at(set, set->first_free)->previous_free = number;
    set->first_free = number;
}

/* Takes any free timer off their list. */
static void unlist_timer(expiry_set *set, uint32_t number)
{
    const expiry_timer *const timer = timer_at(set, number);
    if (number == set->first_free) {
        set->first_free = timer->next_free;
        return;
    }
    timer_at(set, timer->previous_free)->next_free = timer->next_free;
    if (timer->next_free != 0)
        timer_at(set, timer->next_free)->previous_free = timer->previous_free;
}

static void set_details(expiry_set *set, uint32_t number, uint64_t limit, uint64_t refresh_window)
{
    if (has_detail(set, TIMER_LIMIT)) {
        *timer_detail_at(set, number, TIMER_LIMIT) = limit;
        if (limit < set->soonest_limit)
            set->soonest_limit = limit;
    }
    if (has_detail(set, TIMER_RETRY))
        *timer_detail_at(set, number, TIMER_RETRY) = 0;
    if (has_detail(set, TIMER_REFRESH_WINDOW))
        *timer_detail_at(set, number, TIMER_REFRESH_WINDOW) = refresh_window;
}

NEVER_INLINE void telru_expiry_add(expiry_set *set, entry *e, uint64_t deadline, uint64_t limit,
                                   uint64_t refresh_window)
{
    const uint32_t number = set->first_free;
    ASSERT(number != 0 && entry_timer(e) == 0);
    expiry_timer *const timer = timer_at(set, number);
    unlist_timer(set, number);
    set->count++;
    STORE_RELAXED(&timer->deadline, deadline);
    timer->owner = e;
    if (set->detail_count != 0)
        set_details(set, number, limit, refresh_window);
    entry_set_position(e, number, entry_queue(e));
    if (UNLIKELY(deadline < page_soonest(set, number / PAGE_TIMERS)))
        telru_expiry_repair(set, number / PAGE_TIMERS);
    if (UNLIKELY(set->tracks_held) && entry_other_holders(e) != 0)
        telru_expiry_note_held(set, number);
}

/* A page's soonest deadline stays the same if the timer's neighbour has it too. That is common when
 * many entries with one lifetime are put in one clock tick. */
static bool needs_repair(const expiry_set *set, uint32_t number, uint64_t former_deadline)
{
    return UNLIKELY(former_deadline == page_soonest(set, number / PAGE_TIMERS)) &&
           (set->parked || timer_deadline(set, number ^ 1U) != former_deadline);
}

NEVER_INLINE void telru_expiry_remove(expiry_set *set, entry *e)
{
    const uint32_t number = entry_timer(e);
    const uint64_t deadline = timer_deadline(set, number);
    ASSERT(timer_at(set, number)->owner == e);
    free_timer(set, number);
    set->count--;
    entry_set_position(e, 0, entry_queue(e));
    if (needs_repair(set, number, deadline))
        telru_expiry_repair(set, number / PAGE_TIMERS);
}

NEVER_INLINE bool telru_expiry_extend(const expiry_set *set, uint32_t number, uint64_t deadline,
                                      bool beside_readers)
{
    ATOMIC uint64_t *const stored = &timer_at(set, number)->deadline;
    uint64_t former = LOAD_RELAXED(stored);
    if (deadline > set->soonest_limit)
        deadline = sooner(deadline, *timer_detail_at(set, number, TIMER_LIMIT));
    if (beside_readers) {
        while (former < deadline && !COMPARE_AND_SWAP(stored, &former, deadline, relaxed)) {
            /* Another reader renewed it, and `former` is now its deadline. */
        }
    } else if (former < deadline) {
        STORE_RELAXED(stored, deadline);
    }
    return former < deadline && needs_repair(set, number, former);
}

void telru_expiry_add_page(expiry_set *set, expiry_timer *timers)
{
    ASSERT(set->page_count < set->width);
    const uint32_t page = set->page_count++;
    set->pages[page] = timers;
    for (uint32_t i = PAGE_TIMERS; i-- > 0;) {
        STORE_RELAXED(&timers[i].deadline, TELRU_FOREVER);
        timers[i].parked_before = 0;
        if (page != 0 || i != 0)
            free_timer(set, page * PAGE_TIMERS + i);
    }
}

void telru_expiry_clear(expiry_set *set)
{
    ASSERT(!set->parked);
    const uint32_t pages = set->page_count;
    set->count = set->first_free = set->page_count = 0;
    STORE_RELAXED(&set->soonest, TELRU_FOREVER);
    copy_tree(set, set->tree, set->tree, set->width);
    if (set->held_tree)
        copy_tree(set, set->held_tree, set->held_tree, set->width);
    while (set->page_count != pages)
        telru_expiry_add_page(set, set->pages[set->page_count]);
}

/* The number of pages in the allocation that starts with this one, or 0 if it starts none. */
static size_t pages_allocated_with(const memory_source *source, uint32_t page)
{
    return page < PAGE_GROUP || !source->pages ? 1 : page % PAGE_GROUP == 0 ? PAGE_GROUP : 0;
}

static bool add_page(expiry_set *set, memory_source *source)
{
    const uint32_t page = set->page_count;
    const size_t pages = pages_allocated_with(source, page);
    expiry_timer *const timers =
        pages != 0 ? telru_allocate(source, pages * expiry_page_size(set))
                   : (void *)((char *)set->pages[page - 1] + expiry_page_size(set));
    if (timers)
        telru_expiry_add_page(set, timers);
    return timers != NULL;
}

NEVER_INLINE bool telru_expiry_reserve(expiry_set *set, memory_source *source, size_t count,
                                       bool with_pages)
{
    const uint32_t pages = pages_for(count);
    bool has_enough = pages <= set->width || fit_tree(set, source, pages);
    while (has_enough && with_pages && set->page_count < pages)
        has_enough = add_page(set, source);
    return has_enough;
}

void telru_expiry_move(expiry_set *from, expiry_set *into, entry *e)
{
    const uint32_t number = entry_timer(e);
    const expiry_times times = expiry_of(from, e);
    const uint64_t retry = timer_detail_or(from, number, TIMER_RETRY, 0);
    telru_expiry_remove(from, e);
    if (from == into)
        unlist_timer(from, number);
    telru_expiry_add(into, e, times.deadline, times.limit, times.refresh_window);
    if (retry != 0)
        *timer_detail_at(into, entry_timer(e), TIMER_RETRY) = retry;
}

static void free_last_page(expiry_set *set, memory_source *source)
{
    const size_t pages = pages_allocated_with(source, --set->page_count);
    if (pages != 0)
        telru_deallocate(source, set->pages[set->page_count], pages * expiry_page_size(set));
}

void telru_expiry_destroy(expiry_set *set, memory_source *source)
{
    while (set->page_count != 0)
        free_last_page(set, source);
    free_tree(set, source);
}

/* Moves the last page's timers to free ones in other pages, and frees it. */
static void drop_last_page(expiry_set *set, memory_source *source)
{
    const uint32_t page = set->page_count - 1;
    const uint32_t first = page * PAGE_TIMERS + (page == 0);
    const uint32_t end = (page + 1) * PAGE_TIMERS;
    for (uint32_t number = first; number < end; number++) {
        if (timer_deadline(set, number) == TELRU_FOREVER)
            unlist_timer(set, number);
    }
    for (uint32_t number = first; number < end; number++) {
        if (timer_deadline(set, number) != TELRU_FOREVER)
            telru_expiry_move(set, set, timer_at(set, number)->owner);
    }
    telru_expiry_repair(set, page);
    free_last_page(set, source);
}

bool telru_expiry_shrink(expiry_set *set, memory_source *source, size_t count, size_t most)
{
    ASSERT(count >= set->count && !set->parked);
    const uint32_t pages = pages_for(count);
    for (; pages < set->page_count && most != 0; most--)
        drop_last_page(set, source);
    if (pages < set->page_count || set->keeps_tree)
        return pages >= set->page_count;
    if (pages == 0)
        free_tree(set, source);
    else if (pages <= set->width / 8) /* seldom, since it takes time for each page that stays */
        (void)fit_tree(set, source, pages);
    return true;
}

NEVER_INLINE entry *telru_expiry_first(expiry_set *set)
{
    const uint64_t first = expiry_first_deadline(set);
    ASSERT(first != TELRU_FOREVER);
    const uint32_t page = first_page_due(set, set->tree, 1, first);
    for (const expiry_timer *timer = set->pages[page]; timer != set->pages[page] + PAGE_TIMERS;
         timer++) {
        if (timer_rank(timer) == first)
            return timer->owner;
    }
    telru_expiry_repair(set, page);
    return NULL;
}

size_t telru_expiry_list_due(const expiry_set *set, const entry *e, uint64_t now,
                             entry *due[PAGE_TIMERS])
{
    const expiry_timer *const page = set->pages[entry_timer(e) / PAGE_TIMERS];
    uint64_t deadlines[PAGE_TIMERS];
    size_t count = 0;
    for (const expiry_timer *timer = page; timer != page + PAGE_TIMERS; timer++) {
        const uint64_t deadline = timer_rank(timer);
        if (deadline > now || deadline == TELRU_FOREVER)
            continue;
        prefetch_entry(timer->owner);
        size_t place = count++;
        for (; place != 0 && deadlines[place - 1] > deadline; place--) {
            deadlines[place] = deadlines[place - 1];
            due[place] = due[place - 1];
        }
        deadlines[place] = deadline;
        due[place] = timer->owner;
    }
    return count;
}

NEVER_INLINE void telru_expiry_note_held(const expiry_set *set, uint32_t number)
{
    const size_t leaf = (size_t)set->width + number / PAGE_TIMERS;
    set_leaf(set->held_tree, leaf,
             sooner(LOAD_RELAXED(&set->held_tree[leaf]), timer_deadline(set, number)));
}

bool telru_expiry_sum_held(const expiry_set *set, uint32_t *page, uint64_t now, const entry *spared,
                           size_t *count, uint64_t *weight)
{
    ASSERT(!set->parked && now != TELRU_FOREVER);
    if (*page >= set->page_count)
        return false;
    size_t node = (size_t)set->width + *page;
    while (LOAD_RELAXED(&set->held_tree[node]) > now) { /* then go on to the subtree after it */
        while (node % 2 != 0)
            node /= 2;
        if (node++ == 0)
            return false;
    }
    *page = first_page_due(set, set->held_tree, node, now);
    uint64_t least = TELRU_FOREVER;
    for (size_t i = 0; *page < set->page_count && i < PAGE_TIMERS; i++) {
        const expiry_timer *const timer = &set->pages[*page][i];
        const uint64_t deadline = LOAD_RELAXED(&timer->deadline);
        if (deadline == TELRU_FOREVER || entry_other_holders(timer->owner) == 0)
            continue;
        least = sooner(least, deadline);
        if (deadline <= now && timer->owner != spared) {
            ++*count;
            *weight += timer->owner->node.weight;
        }
    }
    set_leaf(set->held_tree, (size_t)set->width + (*page)++, least);
    return true;
}

NEVER_INLINE void telru_expiry_park(expiry_set *set, entry *e)
{
    timer_at(set, entry_timer(e))->parked_before = (uintptr_t)set->parked + 1;
    set->parked = e;
    telru_expiry_repair(set, entry_timer(e) / PAGE_TIMERS);
}

NEVER_INLINE void telru_expiry_unpark_all(expiry_set *set)
{
    while (set->parked) {
        entry *const e = set->parked;
        expiry_timer *const timer = timer_at(set, entry_timer(e));
        set->parked = (entry *)(timer->parked_before - 1); /* NOLINT(performance-no-int-to-ptr) */
        timer->owner = e;
        telru_expiry_repair(set, entry_timer(e) / PAGE_TIMERS);
    }
}
