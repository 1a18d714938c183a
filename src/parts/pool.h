/*
 * Memory for entries.
 *
 * Blocks come in classes, by the room that they have after the entry's header. Each shard keeps a
 * few blocks that it has freed as spares, so a full cache takes a new key without allocating.
 *
 * Behind the spares, a block is one allocation. Only when a class has grown large, and the user has
 * given no allocator, do its further blocks come from slabs. Those have huge pages, and unlike
 * malloc's heap they shrink again when keys of that length go out of use.
 */
#ifndef TELRU_POOL_H
#define TELRU_POOL_H

#include "os/lock.h"
#include "parts/allocator.h"
#include "parts/entry.h"
#include "parts/slab.h"

enum {
    ROOM_STEP = 16,
    SMALL_CLASSES = 8, /* room for 16, 32 ... 128 bytes; then there are four for each doubling */
    SLAB_CLASSES = 24, /* up to 2 KiB */
    LARGEST_CLASS_ROOM = 2048,
    CLASS_EXACT = SLAB_CLASSES, /* any more: it has just the room asked for, which precedes it */
    KIND_CLASS = 0x1f,          /* a block's kind is its class... */
    KIND_IN_SLAB = 0x20,        /* ...and where it came from */
    SMALL_EXCESS = 2,           /* classes by which a small spare may be too large */
    MOST_SPARES = 8,            /* of the small classes; a larger block is kept only by itself */
    LARGEST_SPARE = 80 * 1024
};

typedef struct {
    const telru_allocator *allocator;
    fast_lock *lock;               /* guards the fields below; NULL if one shard is the only user */
    uint32_t blocks[SLAB_CLASSES]; /* in use, in slabs or not */
    list_link *slabs; /* for each class, those with a free block; NULL until there is a slab */
} entry_pool;

typedef struct {
    entry *last;    /* the block that was freed last, or NULL */
    entry *earlier; /* a stack of small ones; each keeps its depth in place of its position */
} spare_blocks;

/* The class with at least this much room, and the room that a block made for that much has. */
unsigned telru_pool_class_for(size_t room);
size_t telru_pool_room_for(size_t room);

/* The slow paths of pool_take() and pool_give(). */
entry *telru_pool_take_slowly(entry_pool *pool, spare_blocks *spares, size_t room, bool tight);
void telru_pool_give_slowly(entry_pool *pool, spare_blocks *spares, entry *block);

void telru_pool_drop_spares(entry_pool *pool, spare_blocks *spares);

/* Closes the slabs that are empty. */
void telru_pool_trim(entry_pool *pool);

/* Every block must have been freed. */
void telru_pool_destroy(entry_pool *pool);

static inline unsigned block_kind(const entry *block)
{
    return LOAD_RELAXED(&block->state) & KIND_MASK;
}

/* A block with that much room, whose state is its kind alone; or NULL. Unless it is to be `tight`,
 * a little too much room will do, so keys of nearby lengths settle on one class. */
static inline entry *pool_take(entry_pool *pool, spare_blocks *spares, size_t room, bool tight)
{
    entry *block = spares->last;
    const unsigned kind = block ? block_kind(block) : KIND_CLASS;
    if (LIKELY(room <= (size_t)SMALL_CLASSES * ROOM_STEP &&
               (kind & KIND_CLASS) - (room - 1) / ROOM_STEP <= (tight ? 0U : SMALL_EXCESS))) {
        spares->last = NULL;
        STORE_RELAXED(&block->state, kind);
    } else {
        block = telru_pool_take_slowly(pool, spares, room, tight);
    }
    if (block)
        UNPOISON(block->key, room);
    return block;
}

static inline void pool_give(entry_pool *pool, spare_blocks *spares, entry *block)
{
    const unsigned size_class = block_kind(block) & KIND_CLASS;
    if (UNLIKELY(size_class >= SMALL_CLASSES || spares->last)) {
        telru_pool_give_slowly(pool, spares, block);
        return;
    }
    POISON(block->key, (size_class + 1) * ROOM_STEP);
    spares->last = block;
}

#endif
