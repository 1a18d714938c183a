/*
 * The heap is a list of regions, each cut into blocks without a gap. No two holes are neighbours. A
 * hole that is not its region's last ends with an eighth of its size, so the block after it can
 * find it.
 *
 * Each hole knows roughly how many of its bytes are dirty: touched since they last went back to the
 * system. Once large holes have too many of those, the oldest goes back.
 * What is dirty in small holes is waste, which only compaction recovers.
 */
#include "memory/heap.h"

#include "os/system.h"

#include <string.h>

typedef struct {
    list_link link;
    size_t size;
    bool is_huge; /* it is advised to use huge pages */
} heap_region;

typedef struct heap_hole {
    struct heap_hole *next; /* in its bin */
    struct heap_hole **link_to_it;
    uint32_t dirty;
    uint32_t dirty_front; /* the part of that which is known to come first */
    union {
        list_link by_age;  /* only in a hole that is worth discarding */
        size_t giant_size; /* only if its header has 0 for the size */
    };
} heap_hole;

enum {
    SMALLEST_BLOCK = 32,
    REGION_HEADER = 64, /* with the first block's */
    LARGEST_IN_HEADER = (UINT32_MAX >> BLOCK_SIZE_SHIFT) * 8,
    DISCARDABLE_PART = 32, /* of the bytes in use, which large holes may keep dirty */
    RECENT_BLOCKS = 8,     /* they may also keep this many of the largest blocks taken lately */
    WASTE_PART = 16,       /* of the bytes in use, which small holes may waste */
    LEAST_SLACK = 128 * 1024,
    MOVES_A_BYTE = 16, /* that compaction moves to recover one */
    BIN_BITS = 4,      /* each doubling of the size has 16 bins */
    EXACT_BELOW = 8 << (BIN_BITS + 1)
};

_Static_assert(BLOCK_HEADER + offsetof(heap_hole, by_age) + sizeof(uint32_t) <= SMALLEST_BLOCK,
               "the smallest block can be a hole");
_Static_assert(sizeof(heap_hole) <= HOLE_MARGIN, "the rest of a hole may be discarded");
_Static_assert((size_t)LARGEST_REGION < LARGEST_IN_HEADER, "a paged heap has no giant hole");

static bool is_paged(const block_heap *heap)
{
    return HAS_PAGES && heap->source;
}

size_t telru_heap_span(const void *block)
{
    return LIKELY(block_size(block) != 0) ? block_size(block)
                                          : ((const heap_hole *)block)->giant_size;
}

static uint32_t flags_of(const void *block)
{
    return LOAD_RELAXED(block_header(block)) % (1U << BLOCK_OWNER_SHIFT);
}

static void set_header(void *block, size_t size, uint32_t flags)
{
    UNPOISON((char *)block - 8, 8);
    STORE_RELAXED(block_header(block), (uint32_t)(size / 8) << BLOCK_SIZE_SHIFT | flags);
}

static void set_follows_hole(void *block, bool follows)
{
    const uint32_t header = LOAD_RELAXED(block_header(block)) & ~(uint32_t)BLOCK_FOLLOWS_HOLE;
    STORE_RELAXED(block_header(block), header | (follows ? BLOCK_FOLLOWS_HOLE : 0U));
}

/* Where the hole before this block keeps an eighth of its size. */
static uint32_t *eighths_before(void *block)
{
    return (uint32_t *)block - 2;
}

static unsigned bin_of(size_t size)
{
    const unsigned shift = highest_bit(size | EXACT_BELOW / 2) - BIN_BITS;
    return ((shift - 3) << BIN_BITS) + (unsigned)(size >> shift);
}

static void add_hole(block_heap *heap, void *block, size_t size, uint32_t last, size_t dirty,
                     size_t dirty_front)
{
    heap_hole *const h = block;
    const unsigned bin = bin_of(size);
    ASSERT(size >= SMALLEST_BLOCK && dirty_front <= dirty && dirty <= size);
    UNPOISON(h, smaller(sizeof *h, size - 8));
    set_header(h, size <= LARGEST_IN_HEADER ? size : 0, BLOCK_IS_FREE | last);
    if (size > LARGEST_IN_HEADER)
        h->giant_size = size;
    if (!last) {
        *eighths_before((char *)h + size) = (uint32_t)(size / 8);
        set_follows_hole((char *)h + size, true);
    }
    h->dirty = (uint32_t)dirty;
    h->dirty_front = (uint32_t)dirty_front;
    h->next = heap->bins[bin];
    h->link_to_it = &heap->bins[bin];
    if (h->next)
        h->next->link_to_it = &h->next;
    heap->bins[bin] = h;
    heap->filled_bins[bin / 64] |= UINT64_C(1) << bin % 64;
    if (dirty >= heap->worth_discarding)
        list_insert(&heap->discardable_holes, &h->by_age);
    *(dirty >= heap->worth_discarding ? &heap->discardable : &heap->wasted) += dirty;
}

static void remove_hole(block_heap *heap, heap_hole *h)
{
    const unsigned bin = bin_of(telru_heap_span(h));
    ASSERT((flags_of(h) & ~(uint32_t)BLOCK_IS_LAST) == BLOCK_IS_FREE && *h->link_to_it == h);
    *h->link_to_it = h->next;
    if (h->next)
        h->next->link_to_it = h->link_to_it;
    if (!heap->bins[bin])
        heap->filled_bins[bin / 64] &= ~(UINT64_C(1) << bin % 64);
    if (h->dirty >= heap->worth_discarding)
        list_remove(&h->by_age);
    *(h->dirty >= heap->worth_discarding ? &heap->discardable : &heap->wasted) -= h->dirty;
    heap->tolerated = smaller(heap->tolerated, heap->wasted + h->dirty);
}

/* Looks at the first holes of the size's own bin, and then takes one from the next bin that is not
 * empty. A fixed heap looks harder, since it cannot grow instead. */
void *telru_heap_find_hole(const block_heap *heap, size_t size)
{
    const unsigned bin = bin_of(block_size_for(size));
    int looks = is_paged(heap) ? 1 : 8;
    for (heap_hole *h = heap->bins[bin]; h && looks-- != 0; h = h->next) {
        if (block_size(h) >= block_size_for(size))
            return h;
    }
    uint64_t from_here = UINT64_MAX << (bin + 1) % 64;
    for (unsigned word = (bin + 1) / 64; word < MOST_BINS / 64; word++, from_here = UINT64_MAX) {
        if (heap->filled_bins[word] & from_here)
            return heap->bins[word * 64 + lowest_bit(heap->filled_bins[word] & from_here)];
    }
    return NULL;
}

void *telru_heap_large_hole(const block_heap *heap)
{
    for (unsigned word = MOST_BINS / 64; word-- > 0;) {
        if (heap->filled_bins[word] != 0)
            return heap->bins[word * 64 + highest_bit(heap->filled_bins[word])];
    }
    return NULL;
}

static heap_region *region_of_link(list_link *link)
{
    return (heap_region *)(void *)link;
}

static char *first_block(list_link *region)
{
    return (char *)region + REGION_HEADER;
}

static void advise_region(heap_region *region, bool is_huge)
{
    if (region->is_huge != is_huge && region->size >= HUGE_PAGE)
        telru_pages_advise(region, region->size, is_huge);
    region->is_huge = is_huge;
}

/* Each region doubles the heap, so there are few. If the system refuses, a smaller one may do. */
static heap_hole *add_region(block_heap *heap, size_t size)
{
    size_t least = heap->smallest_region;
    while (least < size + REGION_HEADER)
        least *= 2;
    size_t bytes = least;
    while (bytes * 2 <= smaller(heap->mapped, LARGEST_REGION))
        bytes *= 2;
    heap_region *region = telru_allocate(heap->source, bytes);
    if (!region && bytes != least)
        region = telru_allocate(heap->source, bytes = least);
    if (!region)
        return NULL;
    /* The advice comes before the first write, which would bring in a huge page. */
    const bool is_huge = heap->mapped >= heap->huge_from;
    if (bytes >= HUGE_PAGE && !is_huge)
        telru_pages_advise(region, bytes, false);
    *region = (heap_region){.size = bytes, .is_huge = is_huge};
    list_insert(&heap->regions, &region->link);
    heap->mapped += bytes;
    char *const block = first_block(&region->link);
    POISON(block, bytes - REGION_HEADER);
    add_hole(heap, block, bytes - REGION_HEADER, BLOCK_IS_LAST, 0, 0);
    return (heap_hole *)(void *)block;
}

static void sweep_next_region(block_heap *heap)
{
    heap->swept = heap->swept->newer;
    heap->cursor = heap->swept != &heap->regions ? first_block(heap->swept) : NULL;
    if (!heap->cursor)
        heap->tolerated = heap->wasted;
}

static void free_region(block_heap *heap, heap_region *region)
{
    if (heap->cursor && heap->swept == &region->link)
        sweep_next_region(heap);
    list_remove(&region->link);
    heap->mapped -= region->size;
    UNPOISON(region, region->size);
    telru_deallocate(heap->source, region, region->size);
}

size_t telru_heap_footprint(size_t largest_hole)
{
    return sizeof(block_heap) + (bin_of(largest_hole) + 1) * sizeof(void *);
}

static void start_heap(block_heap *heap, size_t largest_hole)
{
    memset(heap, 0, telru_heap_footprint(largest_hole));
    heap->huge_from = heap->worth_discarding = SIZE_MAX;
    list_init(&heap->regions);
    list_init(&heap->discardable_holes);
}

void telru_heap_init(block_heap *heap, memory_source *source, size_t smallest_region)
{
    start_heap(heap, LARGEST_REGION);
    heap->source = source;
    heap->smallest_region = smallest_region;
    heap->worth_discarding = 2 * telru_page_size() + sizeof(heap_hole) + 8;
}

void telru_heap_init_fixed(block_heap *heap, void *first, size_t size)
{
    start_heap(heap, size);
    heap->mapped = size;
    add_hole(heap, first, size, BLOCK_IS_LAST, 0, 0);
}

void telru_heap_destroy(block_heap *heap)
{
    while (heap->mapped != 0)
        free_region(heap, region_of_link(list_newest(&heap->regions)));
}

/* Huge pages come back once the gaps that were discarded are nearly all in use again. */
static void restore_huge_pages(block_heap *heap, size_t unused_end)
{
    if (heap->mapped - heap->used - unused_end > heap->used / WASTE_PART)
        return;
    heap->has_discarded = false;
    for (list_link *link = list_newest(&heap->regions); link != &heap->regions; link = link->older)
        advise_region(region_of_link(link), heap->mapped > heap->huge_from);
}

void *telru_heap_take_front(block_heap *heap, void *block, size_t size, unsigned owner)
{
    heap_hole *const h = block;
    size = block_size_for(size);
    ASSERT(size >= SMALLEST_BLOCK && size <= telru_heap_span(h));
    const size_t rest = telru_heap_span(h) - size;
    uint32_t last = flags_of(h) & BLOCK_IS_LAST;
    if (is_paged(heap) && heap->has_discarded && h->dirty_front < size) {
        telru_pages_reuse(block, size + smaller(rest, sizeof *h));
        if (last)
            restore_huge_pages(heap, rest);
    }
    remove_hole(heap, h);
    if (rest >= SMALLEST_BLOCK) {
        const size_t cleaned = smaller(h->dirty_front, size);
        add_hole(heap, (char *)block + size, rest, last, smaller(h->dirty - cleaned, rest),
                 h->dirty_front - cleaned);
        last = 0;
    } else {
        size += rest;
        if (!last)
            set_follows_hole((char *)block + size, false);
    }
    set_header(block, size, last | owner << BLOCK_OWNER_SHIFT);
    heap->used += size;
    return block;
}

void *telru_heap_take_back(block_heap *heap, void *block, size_t size, unsigned owner)
{
    ASSERT(!is_paged(heap));
    const size_t rest = telru_heap_span(block) - block_size_for(size);
    if (rest < SMALLEST_BLOCK)
        return telru_heap_take_front(heap, block, size, owner);
    char *const taken = (char *)block + rest;
    const uint32_t last = flags_of(block) & BLOCK_IS_LAST;
    remove_hole(heap, block);
    set_header(taken, block_size_for(size), last | owner << BLOCK_OWNER_SHIFT);
    if (!last)
        set_follows_hole(taken + block_size(taken), false);
    add_hole(heap, block, rest, 0, 0, 0);
    heap->used += block_size(taken);
    return taken;
}

void *telru_heap_take(block_heap *heap, size_t size, unsigned owner)
{
    ASSERT(size <= LARGEST_HEAP_BLOCK);
    void *h = telru_heap_find_hole(heap, size);
    if (!h && !(h = add_region(heap, block_size_for(size))))
        return NULL;
    heap->recent_size =
        size > heap->recent_size ? size : heap->recent_size - heap->recent_size / 64;
    return telru_heap_take_front(heap, h, size, owner);
}

void *telru_heap_hole_around(void *block, size_t *size)
{
    const size_t before =
        block_has(block, BLOCK_FOLLOWS_HOLE) ? (size_t)*eighths_before(block) * 8 : 0;
    const char *const next = (char *)block + block_size(block);
    const bool precedes_hole = !block_has(block, BLOCK_IS_LAST) && block_has(next, BLOCK_IS_FREE);
    *size = before + block_size(block) + (precedes_hole ? telru_heap_span(next) : 0);
    return (char *)block - before;
}

static void discard_oldest_hole(block_heap *heap)
{
    char *const link = (char *)list_oldest(&heap->discardable_holes);
    heap_hole *const h = (heap_hole *)(void *)(link - offsetof(heap_hole, by_age));
    const size_t size = block_size(h);
    heap_region *region = region_of_link(list_newest(&heap->regions));
    while ((uintptr_t)h - (uintptr_t)region >= region->size)
        region = region_of_link(region->link.older);
    remove_hole(heap, h);
    if (size == region->size - REGION_HEADER) {
        free_region(heap, region);
        return;
    }
    advise_region(region, false); /* or the kernel would fill the gaps again to make huge pages */
    heap->has_discarded = true;
    const size_t left = size - telru_pages_discard(h + 1, size - sizeof *h - 8);
    add_hole(heap, h, size, flags_of(h) & BLOCK_IS_LAST, smaller(left, heap->worth_discarding - 1),
             0);
}

/* Pages that are given back cost a fault each when they are used again. So the slack grows with the
 * blocks that are likely to come next, up to a part of what is in use. */
static size_t discardable_slack(const block_heap *heap)
{
    return heap->used / DISCARDABLE_PART + LEAST_SLACK +
           smaller(RECENT_BLOCKS * heap->recent_size, heap->used / 3);
}

void *telru_heap_free(block_heap *heap, void *block)
{
    const uint32_t flags = flags_of(block);
    ASSERT(!(flags & BLOCK_IS_FREE));
    char *start = block;
    size_t size = block_size(block);
    size_t dirty = is_paged(heap) ? size : 0;
    size_t dirty_front = dirty;
    uint32_t last = flags & BLOCK_IS_LAST;
    heap->used -= size;
    if (is_paged(heap))
        POISON(block, size - 8);
    heap_hole *const after = (heap_hole *)(void *)(start + size);
    if (!last && (flags_of(after) & BLOCK_IS_FREE)) {
        remove_hole(heap, after);
        last = flags_of(after) & BLOCK_IS_LAST;
        size += telru_heap_span(after);
        dirty += after->dirty;
        dirty_front += after->dirty_front;
    }
    if (flags & BLOCK_FOLLOWS_HOLE) {
        start -= (size_t)*eighths_before(block) * 8;
        heap_hole *const before = (heap_hole *)(void *)start;
        remove_hole(heap, before);
        size += telru_heap_span(before);
        dirty += before->dirty;
        dirty_front =
            before->dirty_front + (before->dirty_front == block_size(before) ? dirty_front : 0);
    }
    add_hole(heap, start, size, last, dirty, dirty_front);
    if ((uintptr_t)heap->cursor - (uintptr_t)start < size)
        heap->cursor = start;
    while (is_paged(heap) && heap->discardable > discardable_slack(heap))
        discard_oldest_hole(heap);
    return start;
}

void *telru_heap_slide_into(block_heap *heap, void *block, bool wipes)
{
    const size_t gap = block_size(block);
    ASSERT(!is_paged(heap) && gap != 0 && !block_has(block, BLOCK_IS_LAST));
    const char *const next = (char *)block + gap;
    const size_t size = block_size(next);
    const unsigned owner = block_owner(next);
    const uint32_t last = flags_of(next) & BLOCK_IS_LAST;
    remove_hole(heap, block);
    memmove(block, next, size - BLOCK_HEADER);
    if (wipes)
        wipe_bytes((char *)block + size - BLOCK_HEADER, gap);
    set_header(block, size, owner << BLOCK_OWNER_SHIFT);
    set_header((char *)block + size, gap, last);
    heap->used += gap;
    return telru_heap_free(heap, (char *)block + size);
}

void telru_heap_trim(block_heap *heap)
{
    while (heap->discardable != 0)
        discard_oldest_hole(heap);
}

bool telru_heap_is_fragmented(const block_heap *heap)
{
    const size_t slack = heap->used / WASTE_PART + LEAST_SLACK / 2;
    return heap->cursor || (heap->wasted > slack && heap->wasted > heap->tolerated + slack / 2);
}

/* After a hole, move up to 16 times its size in blocks, to join it to the next hole. A large hole
 * counts for less than its size, because only its edges are wasted. */
static void step_cursor(block_heap *heap)
{
    const size_t size = block_size(heap->cursor);
    const uint32_t flags = flags_of(heap->cursor);
    if (flags & BLOCK_IS_FREE)
        heap->reach =
            smaller(heap->reach / MOVES_A_BYTE + size, heap->worth_discarding) * MOVES_A_BYTE;
    else
        heap->reach -= smaller(heap->reach, size);
    if (flags & BLOCK_IS_LAST)
        sweep_next_region(heap);
    else
        heap->cursor += size;
}

/* A hole that follows the block is passed now too, because the block's place is about to join it.
 */
void telru_heap_pass_block(block_heap *heap)
{
    step_cursor(heap);
    if (heap->cursor && (flags_of(heap->cursor) & BLOCK_IS_FREE))
        step_cursor(heap);
}

void *telru_heap_next_to_move(block_heap *heap, size_t *effort, bool every)
{
    if (!heap->cursor) {
        heap->swept = &heap->regions;
        heap->reach = 0;
        sweep_next_region(heap);
    }
    for (; heap->cursor && *effort != 0; --*effort) {
        if (!(flags_of(heap->cursor) & BLOCK_IS_FREE) &&
            (every || block_size(heap->cursor) <= heap->reach))
            return heap->cursor;
        step_cursor(heap);
    }
    return NULL;
}
