#include "parts/pool.h"

_Static_assert(sizeof(entry) + 16 >= SLAB_SMALLEST_BLOCK, "a slab's bitmap covers every block");

void telru_pool_init(entry_pool *pool, const telru_allocator *allocator)
{
    *pool = (entry_pool){.allocator = allocator};
    for (size_t i = 0; i < SLAB_CLASSES; i++)
        list_init(&pool->slabs[i]);
}

unsigned telru_pool_large_class(size_t key_len)
{
    unsigned size_class = SMALL_CLASSES;
    while (block_size_of(size_class) <= sizeof(entry) + key_len)
        size_class++;
    return size_class;
}

static void lock_pool(const entry_pool *pool)
{
    if (pool->lock)
        telru_lock(pool->lock);
}

static void unlock_pool(const entry_pool *pool)
{
    if (pool->lock)
        telru_unlock(pool->lock);
}

static bool may_use_slabs(const entry_pool *pool, unsigned size_class)
{
    return size_class < SLAB_CLASSES && !pool->allocator->allocate;
}

static void close_slab(slab *s)
{
    list_remove(&s->link);
    telru_slab_destroy(s);
}

static entry *take_from_slab(entry_pool *pool, unsigned size_class)
{
    list_link *const open = &pool->slabs[size_class];
    const size_t size = block_size_of(size_class);
    if (list_oldest(open) == open) {
        slab *const fresh =
            pool->blocks[size_class] * size >= HUGE_PAGE ? telru_slab_create(size) : NULL;
        if (!fresh)
            return NULL;
        list_insert(open, &fresh->link);
    }
    slab *const s = slab_of(list_oldest(open));
    entry *const block = telru_slab_take(s);
    if (s->used == s->capacity)
        list_remove(&s->link);
    return block;
}

static void give_to_slab(entry_pool *pool, unsigned size_class, entry *block)
{
    list_link *const open = &pool->slabs[size_class];
    slab *const s = slab_of(block);
    if (s->used == s->capacity)
        list_insert(open, &s->link);
    telru_slab_give(s, block);
    /* The last open slab stays even when empty, or a size that hovers would map and unmap it. */
    if (s->used == 0 && list_oldest(open) != list_newest(open))
        close_slab(s);
}

spare_block telru_pool_allocate(entry_pool *pool, unsigned size_class)
{
    const bool counted = may_use_slabs(pool, size_class);
    if (counted) {
        lock_pool(pool);
        pool->blocks[size_class]++;
        entry *const in_slab = take_from_slab(pool, size_class);
        unlock_pool(pool);
        if (in_slab)
            return (spare_block){in_slab, size_class | KIND_IN_SLAB};
    }
    entry *const block = telru_allocate(pool->allocator, block_size_of(size_class));
    if (block) {
        POISON(block, block_size_of(size_class));
    } else if (counted) {
        lock_pool(pool);
        pool->blocks[size_class]--;
        unlock_pool(pool);
    }
    return (spare_block){block, size_class};
}

void telru_pool_free(entry_pool *pool, spare_block block)
{
    const unsigned size_class = block.kind & KIND_CLASS;
    if (may_use_slabs(pool, size_class)) {
        lock_pool(pool);
        if (block.kind & KIND_IN_SLAB)
            give_to_slab(pool, size_class, block.block);
        pool->blocks[size_class]--;
        unlock_pool(pool);
    }
    if (!(block.kind & KIND_IN_SLAB)) {
        UNPOISON(block.block, block_size_of(size_class));
        telru_deallocate(pool->allocator, block.block, block_size_of(size_class));
    }
}

void telru_pool_trim(entry_pool *pool)
{
    lock_pool(pool);
    for (list_link *open = pool->slabs; open != pool->slabs + SLAB_CLASSES; open++) {
        for (list_link *link = list_newest(open); link != open;) {
            slab *const s = slab_of(link);
            link = link->older;
            if (s->used == 0)
                close_slab(s);
        }
    }
    unlock_pool(pool);
}
