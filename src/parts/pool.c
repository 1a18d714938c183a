#include "parts/pool.h"

_Static_assert(sizeof(entry) + ROOM_STEP >= SLAB_SMALLEST_BLOCK,
               "a slab's bitmap covers every block");

static size_t class_room(unsigned size_class)
{
    if (size_class < SMALL_CLASSES)
        return (size_t)(size_class + 1) * ROOM_STEP;
    const unsigned step = size_class - (SMALL_CLASSES - 1);
    return (size_t)(4 + step % 4) << (5 + step / 4);
}

unsigned telru_pool_class_for(size_t room)
{
    if (room > LARGEST_CLASS_ROOM)
        return CLASS_EXACT;
    unsigned size_class =
        room <= class_room(SMALL_CLASSES - 1) ? (unsigned)(room - 1) / ROOM_STEP : SMALL_CLASSES;
    while (class_room(size_class) < room)
        size_class++;
    return size_class;
}

NEVER_INLINE size_t telru_pool_room_for(size_t room)
{
    return room > LARGEST_CLASS_ROOM ? room : class_room(telru_pool_class_for(room));
}

static uint64_t *exact_room_of(entry *block)
{
    return (uint64_t *)(void *)block - 1;
}

static size_t block_room(entry *block)
{
    const unsigned size_class = block_kind(block) & KIND_CLASS;
    return size_class == CLASS_EXACT ? (size_t)*exact_room_of(block) : class_room(size_class);
}

static void lock_pool(const entry_pool *pool)
{
    if (pool->lock)
        lock_take(pool->lock);
}

static void unlock_pool(const entry_pool *pool)
{
    if (pool->lock)
        lock_release(pool->lock);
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

static bool make_slab_lists(entry_pool *pool)
{
    pool->slabs = telru_allocate_array(pool->allocator, SLAB_CLASSES, sizeof *pool->slabs);
    for (size_t i = 0; pool->slabs && i < SLAB_CLASSES; i++)
        list_init(&pool->slabs[i]);
    return pool->slabs != NULL;
}

static entry *take_from_slab(entry_pool *pool, unsigned size_class)
{
    const size_t size = sizeof(entry) + class_room(size_class);
    const bool is_large = (uint64_t)pool->blocks[size_class] * size >= HUGE_PAGE;
    if (!pool->slabs && (!is_large || !make_slab_lists(pool)))
        return NULL;
    list_link *const open = &pool->slabs[size_class];
    if (list_oldest(open) == open) {
        slab *const fresh = is_large ? telru_slab_create(size) : NULL;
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

static entry *allocate_exact(const entry_pool *pool, size_t room)
{
    uint64_t *const start = telru_allocate(pool->allocator, sizeof *start + sizeof(entry) + room);
    if (!start)
        return NULL;
    *start = room;
    return (entry *)(void *)(start + 1);
}

static entry *allocate_block(entry_pool *pool, size_t room)
{
    const unsigned size_class = telru_pool_class_for(room);
    const bool counted = may_use_slabs(pool, size_class);
    entry *block = NULL;
    if (counted) {
        lock_pool(pool);
        block = take_from_slab(pool, size_class);
    }
    const unsigned kind = block ? size_class | KIND_IN_SLAB : size_class;
    if (size_class == CLASS_EXACT)
        block = allocate_exact(pool, room);
    else if (!block)
        block = telru_allocate(pool->allocator, sizeof(entry) + class_room(size_class));
    if (counted) {
        pool->blocks[size_class] += block != NULL;
        unlock_pool(pool);
    }
    if (block) {
        UNPOISON(block, sizeof(entry));
        atomic_init(&block->state, kind);
        POISON(block->key, block_room(block));
    }
    return block;
}

static void free_block(entry_pool *pool, entry *block)
{
    const unsigned kind = block_kind(block);
    const unsigned size_class = kind & KIND_CLASS;
    const size_t size = sizeof(entry) + block_room(block);
    if (may_use_slabs(pool, size_class)) {
        lock_pool(pool);
        if (kind & KIND_IN_SLAB)
            give_to_slab(pool, size_class, block);
        pool->blocks[size_class]--;
        unlock_pool(pool);
    }
    if (kind & KIND_IN_SLAB)
        return;
    UNPOISON(block, size);
    if (size_class == CLASS_EXACT)
        telru_deallocate(pool->allocator, exact_room_of(block), sizeof(uint64_t) + size);
    else
        telru_deallocate(pool->allocator, block, size);
}

static bool is_good_fit(entry *block, size_t room, bool tight)
{
    const size_t least = telru_pool_room_for(room);
    const size_t excess =
        least < (size_t)SMALL_CLASSES * ROOM_STEP ? (size_t)SMALL_EXCESS * ROOM_STEP : least / 4;
    return block_room(block) - least <= (tight ? 0 : excess);
}

static entry *pop_spare(spare_blocks *spares)
{
    entry *const block = spares->last ? spares->last : spares->earlier;
    if (block && block == spares->earlier)
        spares->earlier = entry_next(block);
    spares->last = NULL;
    return block;
}

/* A spare that does not fit is freed, so the spares follow the sizes in use. */
NEVER_INLINE entry *telru_pool_take_slowly(entry_pool *pool, spare_blocks *spares, size_t room,
                                           bool tight)
{
    entry *const spare = pop_spare(spares);
    if (spare && is_good_fit(spare, room, tight)) {
        STORE_RELAXED(&spare->state, block_kind(spare));
        return spare;
    }
    entry *const block = allocate_block(pool, room);
    if (!block)
        spares->last = spare;
    else if (spare)
        free_block(pool, spare);
    return block;
}

NEVER_INLINE void telru_pool_give_slowly(entry_pool *pool, spare_blocks *spares, entry *block)
{
    const uint32_t depth = spares->earlier ? spares->earlier->position + 1 : 1;
    const bool is_small = (block_kind(block) & KIND_CLASS) < SMALL_CLASSES;
    POISON(block->key, block_room(block));
    if (!spares->last && block_room(block) <= LARGEST_SPARE) {
        spares->last = block;
    } else if (is_small && depth < MOST_SPARES) {
        block->position = depth;
        entry_set_next(block, spares->earlier);
        spares->earlier = block;
    } else {
        free_block(pool, block);
    }
}

void telru_pool_drop_spares(entry_pool *pool, spare_blocks *spares)
{
    for (entry *block; (block = pop_spare(spares)) != NULL;)
        free_block(pool, block);
}

void telru_pool_trim(entry_pool *pool)
{
    lock_pool(pool);
    for (list_link *open = pool->slabs; open && open != pool->slabs + SLAB_CLASSES; open++) {
        for (list_link *link = list_newest(open); link != open;) {
            slab *const s = slab_of(link);
            link = link->older;
            if (s->used == 0)
                close_slab(s);
        }
    }
    unlock_pool(pool);
}

void telru_pool_destroy(entry_pool *pool)
{
    telru_pool_trim(pool);
    telru_deallocate(pool->allocator, pool->slabs, SLAB_CLASSES * sizeof *pool->slabs);
}
