/*
 * A heap for blocks of all sizes, which joins free neighbours and gives free pages back.
 *
 * It takes no lock. Taking and freeing a block take constant time, as in TLSF (Masmano et al.,
 * ECRTS 2004): the free blocks, called holes, are kept in bins by size.
 *
 * A paged heap gets regions from a source as it grows. A fixed heap is one stretch of a user's
 * buffer: it never grows, gives no page back, and poisons nothing.
 */
#ifndef TELRU_HEAP_H
#define TELRU_HEAP_H

#include "parts/allocator.h"
#include "parts/list.h"

/* A block is aligned to 8, and follows a header: these flags, its owner, and its size. */
enum {
    BLOCK_IS_FREE = 1,
    BLOCK_FOLLOWS_HOLE = 2,
    BLOCK_IS_LAST = 4, /* of its region */
    BLOCK_OWNER_SHIFT = 3,
    BLOCK_OWNERS = 32,
    BLOCK_SIZE_SHIFT = 8,
    BLOCK_HEADER = 4,
    HOLE_MARGIN = 64, /* a hole keeps no more than this many bytes of its own at either end */
    LARGEST_HEAP_BLOCK = 16 * 1024 * 1024, /* of a paged heap */
    LARGEST_REGION = 64 * 1024 * 1024,
    MOST_BINS = 512
};

#define LARGEST_FIXED_HEAP ((uint64_t)UINT32_MAX * 8)

typedef struct {
    memory_source *source; /* NULL for a fixed heap */
    size_t smallest_region;
    size_t huge_from;        /* regions that are added beyond this many bytes get huge pages */
    size_t worth_discarding; /* a hole with this many dirty bytes has a whole page in it */
    size_t recent_size;      /* of the largest block taken lately; it fades with each smaller one */
    bool has_discarded;      /* pages have gone back, so some region has no huge pages for now */
    list_link regions;
    size_t mapped;
    size_t used;

    /* The bytes of the holes that may be resident: in those worth discarding, and in the rest. */
    list_link discardable_holes;
    size_t discardable;
    size_t wasted;

    /* A pass of compaction: see telru_heap_next_to_move(). */
    char *cursor;     /* the next block to look at; NULL between passes */
    list_link *swept; /* the cursor's region */
    size_t reach;     /* the bytes that are still worth moving to join the last hole to the next */
    size_t tolerated; /* the waste that the last pass left */

    uint64_t filled_bins[MOST_BINS / 64];
    struct heap_hole *bins[];
} block_heap;

/* The size of a block_heap with bins for holes up to this size: LARGEST_REGION for a paged one. */
size_t telru_heap_footprint(size_t largest_hole);

void telru_heap_init(block_heap *heap, memory_source *source, size_t smallest_region);

/* `first` is the address of its first block, which is aligned to 8 and has 8 bytes free before it.
 */
void telru_heap_init_fixed(block_heap *heap, void *first, size_t size);

/* Frees the regions, whatever blocks are in them. */
void telru_heap_destroy(block_heap *heap);

/* A block of at least `size` bytes, which comes poisoned; or NULL. */
void *telru_heap_take(block_heap *heap, size_t size, unsigned owner);

/* Returns the hole that the block has become part of. In a paged heap that may be gone again. */
void *telru_heap_free(block_heap *heap, void *block);

/* The steps of telru_heap_take(), for a caller that chooses the place itself. The first two return
 * NULL if they find no hole, and neither looks at every one. */
void *telru_heap_find_hole(const block_heap *heap, size_t size);
void *telru_heap_large_hole(const block_heap *heap);
void *telru_heap_take_front(block_heap *heap, void *block, size_t size, unsigned owner);
void *telru_heap_take_back(block_heap *heap, void *block, size_t size, unsigned owner);

/* In a fixed heap, moves the block that follows a hole to that hole's start. The hole must not be a
 * giant one. Returns the hole that then follows the block. With `wipes` it zeroes the bytes that
 * the block has left. */
void *telru_heap_slide_into(block_heap *heap, void *block, bool wipes);

/* Where the hole would start that freeing this block leaves; `*size` receives its size. */
void *telru_heap_hole_around(void *block, size_t *size);

/* The size of a block or of a hole. A giant hole's does not fit in its header. */
size_t telru_heap_span(const void *block);

/* Gives back every page that it can. */
void telru_heap_trim(block_heap *heap);

/* Whether a pass of compaction is under way, or worth starting. */
bool telru_heap_is_fragmented(const block_heap *heap);

/* Starts or continues a pass over the blocks, in the order of their addresses. Returns the next one
 * whose move would join holes, or with `every` any; or NULL, if the pass or the effort has ended.
 * It returns that block again until it is passed. Looking at a block takes one unit of effort. */
void *telru_heap_next_to_move(block_heap *heap, size_t *effort, bool every);
void telru_heap_pass_block(block_heap *heap);

/* A header is atomic because its owner reads it without the lock, while freeing or taking a
 * neighbour changes its flags. */
static inline ATOMIC uint32_t *block_header(const void *block)
{
    return (ATOMIC uint32_t *)unconst(block) - 1;
}

static inline bool block_has(const void *block, uint32_t flag)
{
    return (LOAD_RELAXED(block_header(block)) & flag) != 0;
}

/* It includes the header. */
static inline size_t block_size(const void *block)
{
    return (size_t)(LOAD_RELAXED(block_header(block)) >> BLOCK_SIZE_SHIFT) * 8;
}

static inline size_t block_size_for(size_t size)
{
    return (size + BLOCK_HEADER + 7) / 8 * 8;
}

static inline unsigned block_owner(const void *block)
{
    return (LOAD_RELAXED(block_header(block)) >> BLOCK_OWNER_SHIFT) % BLOCK_OWNERS;
}

#endif
