/*
 * A slab: one huge page cut into blocks of one size.
 *
 * A bitmap records which blocks are in use. Free blocks hold nothing, so as a slab empties, the
 * pages under them go back to the system while their neighbours stay where they are.
 */
#ifndef TELRU_SLAB_H
#define TELRU_SLAB_H

#include "os/system.h"
#include "parts/list.h"

enum {
    SLAB_SMALLEST_BLOCK = 8 * sizeof(void *),
    SLAB_WORDS = HUGE_PAGE / SLAB_SMALLEST_BLOCK / 64
};

typedef struct {
    list_link link; /* for the slab's owner */
    size_t block_size;
    size_t capacity;
    size_t used;
    size_t most_used;       /* since pages last went back */
    size_t first_open_word; /* no free block comes before this word */
    bool has_holes;         /* pages have gone back, so it is no huge page until it fills again */
    uint64_t in_use[SLAB_WORDS];
} slab;

static inline slab *slab_of(void *address)
{
    return (slab *)(void *)((char *)address - (uintptr_t)address % HUGE_PAGE);
}

slab *telru_slab_create(size_t block_size);
void telru_slab_destroy(slab *s);

/* The slab must not be full. The block comes poisoned. */
void *telru_slab_take(slab *s);
void telru_slab_give(slab *s, void *block);

#endif
