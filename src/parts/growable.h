/*
 * Public structs that can grow. Each begins with the size that its caller was compiled with.
 *
 * A new field goes at the end, means "as before" when it is zero, and leaves no padding behind the
 * fields of the first release: padding may hold anything, and would look like an unknown field.
 */
#ifndef TELRU_GROWABLE_H
#define TELRU_GROWABLE_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* The size that the struct declares, or 0 if no release could have that size. */
static inline size_t growable_size(const void *theirs)
{
    enum { LARGEST = 4096 };
    size_t size;
    memcpy(&size, theirs, sizeof size);
    return size <= LARGEST && size % sizeof size == 0 ? size : 0;
}

/* Copies the caller's struct over ours, which holds the defaults. Fails if it is malformed or sets
 * a field that this release does not know. NULL means the defaults. */
static inline bool growable_read(void *ours, size_t our_size, const void *theirs)
{
    if (!theirs)
        return true;
    const size_t size = growable_size(theirs);
    for (size_t i = our_size; i < size; i++) {
        if (((const unsigned char *)theirs)[i] != 0)
            return false;
    }
    memcpy(ours, theirs, size < our_size ? size : our_size);
    return size != 0;
}

/* Fills the caller's struct from ours, but for its size. Fields that we lack become zero. */
static inline void growable_write(void *theirs, const void *ours, size_t our_size)
{
    const size_t size = growable_size(theirs);
    memset(theirs, 0, size);
    memcpy(theirs, ours, size < our_size ? size : our_size);
    memcpy(theirs, &size, sizeof size);
}

#endif
