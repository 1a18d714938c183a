/* Caches of copies whose bytes count, for the tests of how much memory they take. */
#ifndef TELRU_TEST_SIZED_VALUES_H
#define TELRU_TEST_SIZED_VALUES_H

#include "support.h"

#define MIB UINT64_C(1048576)

static inline telru_options counting_options(probe *p, uint64_t budget)
{
    telru_options options = probe_options(p);
    options.deleter = NULL;
    options.copy_values = options.count_bytes = true;
    options.max_weight = options.max_entry_weight = budget;
    return options;
}

/* The bytes are never written, so reading them makes nothing resident. */
static inline void put_zeros(telru_cache *cache, uint64_t key, size_t size, uint64_t ttl_ms)
{
    static char zeros[20 * MIB];
    telru_put_options how = PLAIN;
    how.ttl_ms = ttl_ms;
    needs(ttl_ms != 0 ? WITH_LIFETIMES : 0);
    assert_int_equal(telru_put_copy(cache, &key, sizeof key, zeros, size, &how), TELRU_OK);
}

static inline void remove_number(telru_cache *cache, uint64_t key)
{
    assert_int_equal(telru_remove(cache, &key, sizeof key), TELRU_OK);
}

/* Numbers that look random, and are the same in every run. */
static inline size_t scattered(uint64_t number, size_t below)
{
    number = (number ^ number >> 7U) * UINT64_C(0x9e3779b97f4a7c15);
    return (size_t)((number >> 32U) % below);
}

#endif
