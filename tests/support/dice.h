/* Choices that can be repeated: from a seed, or from a fuzzer's bytes. */
#ifndef TELRU_TEST_DICE_H
#define TELRU_TEST_DICE_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    uint64_t state;
    const uint8_t *bytes; /* or NULL, to use the state */
    size_t left;
} dice;

/* A number below `sides`, which is at most 256. */
static inline unsigned roll(dice *d, size_t sides)
{
    if (!d->bytes) {
        d->state = d->state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
        return (unsigned)((d->state >> 33U) % sides);
    }
    if (d->left == 0)
        return 0;
    d->left--;
    return (unsigned)(*d->bytes++ % sides);
}

/* Never true once a fuzzer's bytes have run out. */
static inline bool one_in(dice *d, size_t sides)
{
    return roll(d, sides) == sides - 1;
}

/* TELRU_SEED, or 1. It is printed at once, so that it shows after a crash too. */
static inline uint64_t first_seed(void)
{
    const char *const text = getenv("TELRU_SEED");
    const unsigned long seed = text ? strtoul(text, NULL, 10) : 1;
    (void)fprintf(stderr, "TELRU_SEED=%lu\n", seed);
    return seed;
}

#endif
