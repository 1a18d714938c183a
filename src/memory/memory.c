#include "memory/memory.h"

enum {
    HEAP_FROM = 128 * 1024, /* bytes of entries */
    LARGE_BLOCK = HEAP_FROM / 16,
    RESTLESS_REGION = 4096,
    OWNER_STEP = UINT32_MAX / BLOCK_OWNERS + 1,
    EFFORT_A_MOVE = 8 /* and one more for each cache line */
};

_Static_assert(BLOCK_OWNERS == TELRU_MAX_SHARDS, "a block's owner tells its shard");

static void lock_memory(entry_memory *memory)
{
    if (memory->is_shared)
        lock_take(&memory->lock);
}

static bool is_fragmented(const entry_memory *memory)
{
    return HAS_PAGES && memory->heap &&
           (memory->is_restless || telru_heap_is_fragmented(memory->heap));
}

static void unlock_memory(entry_memory *memory)
{
    if (is_fragmented(memory) != LOAD_RELAXED(&memory->is_fragmented))
        STORE_RELAXED(&memory->is_fragmented, is_fragmented(memory));
    if (memory->is_shared)
        lock_release(&memory->lock);
}

static bool may_use_heap(const entry_memory *memory, size_t payload)
{
    return HAS_PAGES && (memory->source.pages || memory->is_restless) &&
           payload <= LARGEST_HEAP_BLOCK - sizeof(entry);
}

static entry *take_from_heap(entry_memory *memory, size_t payload, uint32_t hash)
{
    if (!memory->heap) {
        memory->heap = telru_allocate(&memory->source, telru_heap_footprint(LARGEST_REGION));
        if (!memory->heap)
            return NULL;
        telru_heap_init(memory->heap, &memory->source,
                        memory->is_restless ? RESTLESS_REGION : SMALLEST_MAPPING);
    }
    memory->heap->huge_from = memory->huge_from;
    entry *const block = telru_heap_take(memory->heap, sizeof(entry) + payload, hash / OWNER_STEP);
    if (block) {
        UNPOISON(block, sizeof(entry) + payload);
        STORE_RELAXED(&block->state, KIND_IN_HEAP);
    }
    return block;
}

/* A few large values are no reason to start a heap, so each counts for a sixteenth of its size. */
static size_t count_towards_heap(size_t payload)
{
    return sizeof(entry) + (payload < LARGE_BLOCK ? payload : payload / 16);
}

static entry *allocate_block(entry_memory *memory, size_t payload)
{
    const size_t steps = (payload + PAYLOAD_STEP - 1) / PAYLOAD_STEP;
    const bool is_sized = payload > SMALL_PAYLOAD;
    const size_t size =
        sizeof(entry) + (is_sized ? sizeof(uint64_t) + payload : steps * PAYLOAD_STEP);
    uint64_t *const start = size > LARGEST_HEAP_BLOCK
                                ? telru_allocate(&memory->source, size)
                                : telru_allocate_unmapped(&memory->source, size);
    if (!start)
        return NULL;
    *start = payload;
    entry *const block = (entry *)(void *)(start + is_sized);
    STORE_RELAXED(&block->state, is_sized ? KIND_SIZED : (uint32_t)steps);
    POISON(block->key + payload, block_payload(block) - payload);
    return block;
}

static void deallocate_block(entry_memory *memory, entry *block, size_t payload)
{
    const size_t lead = payload > SMALL_PAYLOAD ? sizeof(uint64_t) : 0;
    const size_t size = lead + sizeof(entry) + payload;
    UNPOISON(block->key, payload);
    if (size > LARGEST_HEAP_BLOCK)
        telru_deallocate(&memory->source, (char *)block - lead, size);
    else
        telru_deallocate_unmapped(&memory->source, (char *)block - lead, size);
}

NEVER_INLINE entry *telru_memory_take(entry_memory *memory, size_t payload, uint32_t hash)
{
    if (!may_use_heap(memory, payload))
        return allocate_block(memory, payload);
    lock_memory(memory);
    const bool is_small = (!memory->heap || memory->heap->mapped == 0) && !memory->is_restless &&
                          memory->allocated + count_towards_heap(payload) <= HEAP_FROM;
    entry *const block =
        is_small ? allocate_block(memory, payload) : take_from_heap(memory, payload, hash);
    if (block && is_small)
        memory->allocated += count_towards_heap(block_payload(block));
    unlock_memory(memory);
    return block;
}

NEVER_INLINE void telru_memory_free(entry_memory *memory, entry *block)
{
    if (memory->is_in_buffer) {
        telru_deallocate_unmapped(&memory->source, block, 0);
        return;
    }
    const bool is_in_heap = HAS_PAGES && block_kind(block) == KIND_IN_HEAP;
    if (is_in_heap && memory->is_closing)
        return;
    const size_t payload = block_payload(block);
    if (is_in_heap || may_use_heap(memory, payload)) {
        lock_memory(memory);
        if (is_in_heap)
            telru_heap_free(memory->heap, block);
        else
            memory->allocated -= count_towards_heap(payload);
        unlock_memory(memory);
    }
    if (!is_in_heap)
        deallocate_block(memory, block, payload);
}

static void drop_spare(entry_memory *memory, spare_blocks *spares)
{
    entry *const block = *spares;
    *spares = entry_next(block);
    UNSEAL(block);
    telru_memory_free(memory, block);
}

/* Takes a spare that fits from below the top of the stack, or returns NULL. */
static READS_SEALED entry *take_lower_spare(entry *top, size_t payload, bool tight)
{
    entry *above = top;
    while (above && entry_next(above) && !spare_fits(entry_next(above), payload, tight))
        above = entry_next(above);
    entry *const block = above ? entry_next(above) : NULL;
    if (!block)
        return NULL;
    entry_set_next(above, entry_next(block));
    for (entry *e = top; e != entry_next(block); e = entry_next(e))
        e->spare_depth--;
    return reuse_spare(block, payload);
}

NEVER_INLINE entry *telru_memory_exchange(entry_memory *memory, spare_blocks *spares,
                                          size_t payload, uint32_t hash, bool tight)
{
    entry *const spare = take_lower_spare(*spares, payload, tight);
    if (spare)
        return spare;
    entry *const block = telru_memory_take(memory, payload, hash);
    if (block && *spares)
        drop_spare(memory, spares);
    return block;
}

void telru_memory_drop_spares(entry_memory *memory, spare_blocks *spares)
{
    while (*spares)
        drop_spare(memory, spares);
}

void telru_memory_destroy(entry_memory *memory)
{
    if (!HAS_PAGES || !memory->heap)
        return;
    telru_heap_destroy(memory->heap);
    telru_deallocate(&memory->source, memory->heap, telru_heap_footprint(LARGEST_REGION));
    memory->heap = NULL;
}

void telru_memory_trim(entry_memory *memory, bool starts_afresh)
{
    lock_memory(memory);
    if (memory->heap && memory->heap->used == 0)
        telru_memory_destroy(memory);
    else if (HAS_PAGES && memory->heap)
        telru_heap_trim(memory->heap);
    if (memory->heap && starts_afresh)
        memory->heap->tolerated = 0;
    unlock_memory(memory);
}

/* Of the system's mappings, only the pages that have been touched count. */
size_t telru_memory_occupied(entry_memory *memory)
{
    lock_memory(memory);
    const block_heap *const heap = memory->source.pages ? memory->heap : NULL;
    const size_t untouched =
        heap ? heap->mapped - heap->used - heap->wasted - heap->discardable : 0;
    const size_t occupied = LOAD_RELAXED(&memory->source.taken) - untouched;
    unlock_memory(memory);
    return occupied;
}

void telru_memory_use_huge_pages(entry_memory *memory, size_t huge_from)
{
    lock_memory(memory);
    memory->huge_from = huge_from;
    unlock_memory(memory);
}

/* Another shard's block may be half written, so only its header is read. */
entry *telru_memory_next_to_move(entry_memory *memory, uint32_t *hash, size_t shards,
                                 size_t *effort)
{
    lock_memory(memory);
    entry *e = is_fragmented(memory)
                   ? telru_heap_next_to_move(memory->heap, effort, memory->is_restless)
                   : NULL;
    if (e && ((block_owner(e) ^ *hash / OWNER_STEP) & (shards - 1)) != 0) {
        *hash = block_owner(e) * OWNER_STEP;
        --*effort;
        e = NULL;
    } else if (e) {
        const size_t cost = EFFORT_A_MOVE + block_size(e) / CACHE_LINE;
        telru_heap_pass_block(memory->heap);
        *effort = cost < *effort && memory->heap->cursor ? *effort - cost : 0;
        e = IS_SEALED(e) || entry_has_left(e) || entry_other_holders(e) != 0 ? NULL : e;
    } else {
        *effort = 0;
    }
    unlock_memory(memory);
    return e;
}
