#include "parts/allocator.h"

#include "os/system.h"

#include <stdlib.h>

/* malloc may keep what is freed resident, so anything large is a mapping of its own. */
static bool is_mapped(size_t size)
{
    return size >= SMALLEST_MAPPING;
}

void *telru_allocate(const telru_allocator *allocator, size_t size)
{
    if (allocator->allocate)
        return allocator->allocate(size, allocator->context);
    return is_mapped(size) ? telru_pages_map(size) : malloc(size);
}

void *telru_allocate_array(const telru_allocator *allocator, size_t count, size_t size)
{
    return count <= PTRDIFF_MAX / size ? telru_allocate(allocator, count * size) : NULL;
}

void telru_deallocate(const telru_allocator *allocator, void *block, size_t size)
{
    if (!block)
        return;
    if (allocator->deallocate)
        allocator->deallocate(block, size, allocator->context);
    else if (is_mapped(size))
        telru_pages_unmap(block, size);
    else
        free(block);
}
