/* Small functions that belong to no one part. */
#ifndef TELRU_HELPERS_H
#define TELRU_HELPERS_H

#include "os/compiler.h"

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline uint64_t saturating_sum(uint64_t a, uint64_t b)
{
    return a + b < a ? UINT64_MAX : a + b;
}

/* `condition ? a : b`, in a form that compilers do not turn into a branch. */
static inline void *select_pointer(bool condition, void *a, void *b)
{
    const uintptr_t mask = 0U - (uintptr_t)condition;
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (void *)((uintptr_t)b ^ (((uintptr_t)a ^ (uintptr_t)b) & mask));
}

/* A read takes locks and leaves marks, but changes nothing that a user can see. */
static inline void *unconst(const void *pointer)
{
    return (void *)(uintptr_t)pointer; /* NOLINT(performance-no-int-to-ptr) */
}

#endif
