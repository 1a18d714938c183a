/* Prints the bytes of heap that an empty cache takes, and then those for each entry of a full one.
 * They include the table and malloc's own headers. */
#include "small_cache.h"

#include <malloc.h>
#include <stdio.h>

static unsigned long heap_in_use(void)
{
    return (unsigned long)mallinfo().uordblks;
}

int main(void)
{
    const unsigned long before = heap_in_use();
    if (!small_open())
        return 1;
    const unsigned long empty = heap_in_use() - before;
    for (uint32_t key = 0; key < 2 * SMALL_CAPACITY; key++) {
        uint32_t value = 0;
        if (!small_put(key, ~key) || !small_get(key, &value) || value != ~key)
            return 1;
    }
    const unsigned long entries = heap_in_use() - before - empty;
    small_close();
    return printf("%lu %lu\n", empty, (entries + SMALL_CAPACITY - 1) / SMALL_CAPACITY) < 0;
}
