/*
 * Memory for entries.
 *
 * Each shard keeps a few blocks that it has freed as spares, so a full cache takes a new key
 * without allocating. When no spare fits, a small cache allocates the block by itself, and so does
 * any cache whose user has given an allocator. Otherwise it comes from the heap, which the shards
 * share.
 *
 * A block's owner is the top of its first key's hash, and only that key's shard ever reuses it.
 */
#ifndef TELRU_MEMORY_H
#define TELRU_MEMORY_H

#include "memory/heap.h"
#include "os/lock.h"
#include "parts/entry.h"

/* A block's kind is one of the first two, or else the size of its payload in steps. */
enum {
    KIND_IN_HEAP = 0,
    KIND_SIZED = KIND_MASK, /* its payload stands before it */
    PAYLOAD_STEP = PREFERS_SIZE ? 8 : 16,
    LOOSE_PAYLOAD = 3 * PAYLOAD_STEP,
    SMALL_PAYLOAD = (KIND_SIZED - 1) * PAYLOAD_STEP,
    MOST_SPARES = 8,
    LARGEST_SPARE = 80 * 1024,
    LARGEST_HEAP_SPARE = 9 * 1024
};

typedef struct {
    ATOMIC bool is_fragmented; /* a hint, read without the lock */
    bool is_restless;          /* for tests: use the heap at once, and move all that may move */
    bool is_in_buffer;         /* buffer/ hands the blocks out, and the source takes them back */
    bool is_closing;           /* the heap will be freed whole, so its blocks need not be */

    fast_lock lock; /* guards the rest, if the cache has several shards */
    bool is_shared;
    size_t huge_from;     /* see block_heap */
    size_t allocated;     /* what the blocks from malloc count towards starting the heap */
    block_heap *heap;     /* NULL while the cache is small */
    memory_source source; /* for the tables too, which use it without the lock */
} entry_memory;

/* A shard's spares are a stack, and this points to the top one. */
typedef entry *spare_blocks;

/* These two allocate and free without using the spares. A new block has at least that payload, and
 * its state is only its kind. */
entry *telru_memory_take(entry_memory *memory, size_t payload, uint32_t hash);
void telru_memory_free(entry_memory *memory, entry *block);

/* For a payload that the top spare does not fit. A load takes two blocks of different sizes, so a
 * lower spare often does. Otherwise this takes a block in place of the top spare, so that the
 * spares follow the sizes in use. */
entry *telru_memory_exchange(entry_memory *memory, spare_blocks *spares, size_t payload,
                             uint32_t hash, bool tight);
void telru_memory_drop_spares(entry_memory *memory, spare_blocks *spares);

/* Gives back every page that it can. With `starts_afresh` the next pass of compaction also tries to
 * recover the waste that the last one had to leave. */
void telru_memory_trim(entry_memory *memory, bool starts_afresh);
void telru_memory_use_huge_pages(entry_memory *memory, size_t huge_from);

/* The `memory` of telru_stats. The caller must be alone in a shard. */
size_t telru_memory_occupied(entry_memory *memory);

/* Frees the heap, whatever is in it. None of its blocks may be used again. */
void telru_memory_destroy(entry_memory *memory);

/* The next entry that compaction wants moved, if it is in the shard of `*hash` and not held. The
 * caller must be alone in that shard, which is one of `shards`. With NULL, either `*effort` is 0 or
 * the caller is to ask again from the shard of the new `*hash`. */
entry *telru_memory_next_to_move(entry_memory *memory, uint32_t *hash, size_t shards,
                                 size_t *effort);

static inline uint32_t block_kind(const entry *block)
{
    return LOAD_RELAXED(&block->state) & KIND_MASK;
}

/* A cache that has just outgrown malloc has both kinds mixed, so a branch would be mispredicted.
 * For a block outside the heap it reads the state where a header would be, and throws that away. */
static inline size_t payload_of_kind(const entry *block, size_t kind)
{
    if (UNLIKELY(kind == KIND_SIZED))
        return (size_t)read64((const unsigned char *)block - sizeof(uint64_t));
    const bool in_heap = kind == KIND_IN_HEAP;
    const size_t size =
        block_size(select_pointer(in_heap, unconst(block), unconst(&block->position)));
    return kind * PAYLOAD_STEP + ((size - BLOCK_HEADER - sizeof(entry)) & (0U - (size_t)in_heap));
}

static inline size_t block_payload(const entry *block)
{
    return payload_of_kind(block, block_kind(block));
}

/* Unless the block is to be `tight`, a spare that is a little too large will do. */
static inline bool spare_fits(const entry *spare, size_t payload, bool tight)
{
    return spare_payload(spare) - payload < (tight ? PAYLOAD_STEP : LOOSE_PAYLOAD + payload / 8);
}

static inline entry *reuse_spare(entry *spare, size_t payload)
{
    UNSEAL(spare);
    UNPOISON(spare->key, payload);
    return spare;
}

static inline entry *memory_take(entry_memory *memory, spare_blocks *spares, size_t payload,
                                 uint32_t hash, bool tight)
{
    if (PREFERS_SIZE)
        return telru_memory_take(memory, payload, hash);
    entry *const top = *spares;
    if (UNLIKELY(!top || !spare_fits(top, payload, tight)))
        return telru_memory_exchange(memory, spares, payload, hash, tight);
    *spares = entry_next(top);
    return reuse_spare(top, payload);
}

/* A large block from the allocator is kept only by itself. One from the heap is as quick to take
 * again, so it is kept only where that would need the lock, with room for a load's key beside it.
 */
static inline bool is_worth_keeping(const entry_memory *memory, uint32_t kind, size_t payload,
                                    uint32_t depth)
{
    if (LIKELY(payload <= SMALL_PAYLOAD))
        return depth != MOST_SPARES;
    if (kind == KIND_SIZED)
        return depth == 0 && payload <= LARGEST_SPARE;
    return memory->is_shared && depth < 2 && payload <= LARGEST_HEAP_SPARE;
}

static inline void memory_give(entry_memory *memory, spare_blocks *spares, entry *block)
{
    const uint32_t kind = block_kind(block);
    const size_t payload = payload_of_kind(block, kind);
    entry *const below = *spares;
    const uint32_t depth = count_spares(below);
    ASSERT(entry_has_left(block));
    if (PREFERS_SIZE || UNLIKELY(!is_worth_keeping(memory, kind, payload, depth))) {
        telru_memory_free(memory, block);
        return;
    }
    POISON(block->key, payload);
    spare_set_payload(block, payload);
    block->spare_depth = depth + 1;
    STORE_RELAXED(&block->state, kind);
    entry_set_next(block, below);
    *spares = block;
    SEAL_CHAIN(block);
}

/* These two do a memory_take() and then a memory_give() of a block whose payload is `given`, where
 * neither would need the heap. The first returns the block that is taken, or NULL. The caller may
 * fill that, but must not link it before the second. */
static inline entry *spare_to_swap(spare_blocks spares, size_t payload, size_t given)
{
    return spares && spare_fits(spares, payload, false) && given <= SMALL_PAYLOAD
               ? reuse_spare(spares, payload)
               : NULL;
}

static inline void swap_spare(spare_blocks *spares, entry *block, size_t given)
{
    const entry *const taken = *spares;
    ASSERT(entry_has_left(taken) && LOAD_RELAXED(&block->state) == block_kind(block));
    POISON(block->key, given);
    spare_set_payload(block, given);
    block->spare_depth = taken->spare_depth;
    block->node.link = taken->node.link;
    SEAL_CHAIN(block);
    *spares = block;
}

#endif
