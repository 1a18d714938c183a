/* Memory from the user's allocator if there is one, else from the system. */
#ifndef TELRU_ALLOCATOR_H
#define TELRU_ALLOCATOR_H

#include <telru/telru.h>

enum { SMALLEST_MAPPING = 64 * 1024 };

static inline bool allocator_is_valid(const telru_allocator *allocator)
{
    return !allocator->allocate == !allocator->deallocate;
}

void *telru_allocate(const telru_allocator *allocator, size_t size);

/* NULL also if the size overflows. */
void *telru_allocate_array(const telru_allocator *allocator, size_t count, size_t size);

/* `size` is the allocation's own. A NULL block is ignored. */
void telru_deallocate(const telru_allocator *allocator, void *block, size_t size);

#endif
