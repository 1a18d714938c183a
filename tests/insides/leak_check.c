/* Linked into a program of one thread, this makes it fail if it exits with blocks that it has not
 * freed. It sees the calls of the program and of static libraries, and not those of shared ones. */
#include "wrap.h"

#include <stdio.h>
#include <stdlib.h>

static long taken;
static long freed;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
WRAP(void *, malloc, size_t size)
{
    void *const block = __real_malloc(size);
    taken += block != NULL;
    return block;
}

WRAP(void *, calloc, size_t count, size_t size)
{
    void *const block = __real_calloc(count, size);
    taken += block != NULL;
    return block;
}

WRAP(void *, realloc, void *old, size_t size)
{
    void *const block = __real_realloc(old, size);
    taken += block && !old;
    return block;
}

WRAP(void, free, void *block)
{
    freed += block != NULL;
    __real_free(block);
}
/* NOLINTEND(bugprone-reserved-identifier) */

/* A count of none would mean that the wrappers are not in use. */
__attribute__((destructor)) static void check_for_leaks(void)
{
    if (taken == freed && taken != 0)
        return;
    (void)fprintf(stderr, "%ld blocks were allocated, and %ld were freed\n", taken, freed);
    _Exit(EXIT_FAILURE);
}
