/* What the library under test should have, given its TELRU_OMIT_ macros and its platform. */
#ifndef TELRU_TEST_BUILD_H
#define TELRU_TEST_BUILD_H

#include <stdbool.h>

enum {
    WITH_THREADS = 1,
    WITH_LIFETIMES = 2,
    WITH_CLOCK = 4, /* lifetimes work without the clock option */
    WITH_ADAPTIVE = 8,
    WITH_PINNING = 16,
    WITH_PAGES = 32,
    WITH_FILES = 64,
    WITH_SPEED = 128, /* it does not prefer size, so it has spare blocks and a sparse table */
    WITH_EVERYTHING = 255
};

/* Whether it has all of these. */
bool build_has(unsigned features);

#endif
