/*
 * Memory for entries.
 *
 * Blocks come in classes, by the room that they have for a key. Each shard keeps the last block
 * that it freed as a spare, so a full cache takes a new key without allocating.
 *
 * Behind the spare, a block is one allocation. Only when a class has grown large, and the user has
 * given no allocator, do its further blocks come from slabs. Those have huge pages, and unlike
 * malloc's heap they shrink again when keys of that length go out of use.
 */
#ifndef TELRU_POOL_H
#define TELRU_POOL_H

#include "parts/entry.h"
#include "parts/slab.h"

enum {
    SMALL_CLASSES = 4,        /* room for 16, 32, 64 and 128 bytes; later classes grow by less */
    SLAB_CLASSES = 20,        /* up to 2 KiB */
    LARGEST_SPARE_CLASS = 40, /* 80 KiB: anything larger is not worth keeping idle */
    KIND_CLASS = 0x7f,        /* a block's kind is its class... */
    KIND_IN_SLAB = 0x80       /* ...and where it came from */
};

typedef struct {
    const telru_allocator *allocator;
    os_lock *lock;                 /* guards the fields below; NULL if one shard is the only user */
    size_t blocks[SLAB_CLASSES];   /* in use, in slabs or not */
    list_link slabs[SLAB_CLASSES]; /* those with a free block */
} entry_pool;

typedef struct {
    entry *block; /* or NULL */
    unsigned kind;
} spare_block;

void telru_pool_init(entry_pool *pool, const telru_allocator *allocator);
unsigned telru_pool_large_class(size_t key_len);
spare_block telru_pool_allocate(entry_pool *pool, unsigned size_class);
void telru_pool_free(entry_pool *pool, spare_block block);

/* Closes the slabs that are empty. */
void telru_pool_trim(entry_pool *pool);

static inline unsigned class_for(size_t key_len)
{
    if (UNLIKELY(key_len >= 128))
        return telru_pool_large_class(key_len);
    return (unsigned)(key_len >= 16) + (unsigned)(key_len >= 32) + (unsigned)(key_len >= 64);
}

static inline size_t block_size_of(unsigned kind)
{
    const unsigned size_class = kind & KIND_CLASS;
    if (size_class < SMALL_CLASSES)
        return sizeof(entry) + ((size_t)16 << size_class);
    const unsigned step = size_class - (SMALL_CLASSES - 1);
    return sizeof(entry) + ((size_t)(4 + step % 4) << (5 + step / 4));
}

static inline void pool_drop_spare(entry_pool *pool, spare_block *spare)
{
    if (spare->block)
        telru_pool_free(pool, *spare);
    spare->block = NULL;
}

/* A block with room for the key and its zero byte; its `block` is NULL if memory ran out. */
static ALWAYS_INLINE spare_block pool_take(entry_pool *pool, spare_block *spare, size_t key_len)
{
    const unsigned size_class = class_for(key_len);
    spare_block taken = *spare;
    /* One class too large will do, so keys on both sides of a boundary settle on one class. */
    if (LIKELY(taken.block && (taken.kind & KIND_CLASS) - size_class <= 1))
        spare->block = NULL;
    else
        taken = telru_pool_allocate(pool, size_class);
    if (taken.block)
        UNPOISON(taken.block, sizeof(entry) + key_len + 1);
    return taken;
}

static ALWAYS_INLINE void pool_give(entry_pool *pool, spare_block *spare, entry *e)
{
    const spare_block given = {e, entry_kind(e)};
    POISON(e, block_size_of(given.kind));
    if (UNLIKELY((given.kind & KIND_CLASS) > LARGEST_SPARE_CLASS)) {
        telru_pool_free(pool, given);
        return;
    }
    if (UNLIKELY(spare->block))
        telru_pool_free(pool, *spare);
    *spare = given;
}

/* A put needs its block before it may evict, so a cache that has just filled gets a spare now. */
static inline void pool_stock_spare(entry_pool *pool, spare_block *spare, size_t key_len)
{
    const unsigned size_class = class_for(key_len);
    if (!spare->block && size_class <= LARGEST_SPARE_CLASS)
        *spare = telru_pool_allocate(pool, size_class);
}

#endif
