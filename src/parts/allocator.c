#include "parts/allocator.h"

#include "os/system.h"

#include <stdlib.h>

static void *call_malloc(size_t size, void *context)
{
    (void)context;
    return malloc(size);
}

static void call_free(void *block, size_t size, void *context)
{
    (void)size, (void)context;
    free(block);
}

static void *map_pages(size_t size, void *context)
{
    (void)context;
    return telru_pages_map(size);
}

static void unmap_pages(void *block, size_t size, void *context)
{
    (void)context;
    telru_pages_unmap(block, size);
}

/* A constant in place of this function would be writable data until the loader had relocated it. */
static telru_allocator page_allocator(void)
{
    return (telru_allocator){map_pages, unmap_pages, NULL};
}

memory_source telru_source_for(const telru_allocator *allocator)
{
    if (allocator->allocate)
        return (memory_source){.allocator = *allocator};
    return (memory_source){.allocator = {call_malloc, call_free, NULL},
                           .pages = HAS_PAGES ? page_allocator : NULL,
                           .overhead = 2 * sizeof(size_t)};
}

static void count_taken(memory_source *source, size_t change)
{
    if (HAS_THREADS && source->is_shared)
        (void)FETCH_ADD(&source->taken, change, relaxed);
    else
        STORE_RELAXED(&source->taken, LOAD_RELAXED(&source->taken) + change);
}

static void *allocate_from(memory_source *source, telru_allocator allocator, size_t size)
{
    void *const block = allocator.allocate(size, allocator.context);
    if (block)
        count_taken(source, size + source->overhead);
    return block;
}

/* The source may be inside the block, so it is counted first. */
static void deallocate_to(memory_source *source, telru_allocator allocator, void *block,
                          size_t size)
{
    if (!block)
        return;
    count_taken(source, 0U - (size + source->overhead));
    allocator.deallocate(block, size, allocator.context);
}

static telru_allocator allocator_for(const memory_source *source, size_t size)
{
    return is_mapped(source, size) ? source->pages() : source->allocator;
}

void *telru_allocate(memory_source *source, size_t size)
{
    return allocate_from(source, allocator_for(source, size), size);
}

void telru_deallocate(memory_source *source, void *block, size_t size)
{
    deallocate_to(source, allocator_for(source, size), block, size);
}

void *telru_allocate_array(memory_source *source, size_t count, size_t size)
{
    return count <= PTRDIFF_MAX / size ? telru_allocate(source, count * size) : NULL;
}

void *telru_allocate_unmapped(memory_source *source, size_t size)
{
    return allocate_from(source, source->allocator, size);
}

void telru_deallocate_unmapped(memory_source *source, void *block, size_t size)
{
    deallocate_to(source, source->allocator, block, size);
}
