/* Where a cache or a collection gets its memory, and the count of what it has taken. */
#ifndef TELRU_ALLOCATOR_H
#define TELRU_ALLOCATOR_H

#include "parts/helpers.h"

#include <telru/telru.h>

enum { SMALLEST_MAPPING = 64 * 1024 };

/* The system's allocators are reached only through these pointers, so a program that never calls
 * telru_source_for() does not link malloc. */
typedef struct {
    telru_allocator allocator;
    telru_allocator (*pages)(void); /* for large allocations; NULL unless the system maps them */
    uint8_t overhead;    /* the bytes that `allocator` is taken to add to each allocation */
    bool is_shared;      /* several threads may use it at once */
    ATOMIC size_t taken; /* the bytes that have not been given back */
} memory_source;

/* Whether an allocation of this size is a mapping of its own. */
static inline bool is_mapped(const memory_source *source, size_t size)
{
    return HAS_PAGES && source->pages && size >= SMALLEST_MAPPING;
}

static inline bool allocator_is_valid(const telru_allocator *allocator)
{
    return !allocator->allocate == !allocator->deallocate;
}

/* The user's allocator if there is one, and otherwise the system's. */
memory_source telru_source_for(const telru_allocator *allocator);

/* malloc may keep freed memory resident, so a large allocation from the system is a mapping of its
 * own. `size` is always the allocation's own, and a NULL block is ignored. */
void *telru_allocate(memory_source *source, size_t size);
void telru_deallocate(memory_source *source, void *block, size_t size);

/* Also returns NULL if the size overflows. */
void *telru_allocate_array(memory_source *source, size_t count, size_t size);

/* These two never map. They are for blocks that come and go too often for that. */
void *telru_allocate_unmapped(memory_source *source, size_t size);
void telru_deallocate_unmapped(memory_source *source, void *block, size_t size);

#endif
