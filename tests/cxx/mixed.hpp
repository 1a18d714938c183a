// Compiled into both units of test_cxx_mixed, so that each has its own copy of the same templates.
#ifndef TELRU_TEST_MIXED_HPP
#define TELRU_TEST_MIXED_HPP

#include <telru/telru.hpp>

// Loads and updates one key, with the functions given. Returns its value.
static int load_and_update(size_t capacity, int (&load)(), std::optional<int> (&step)(const int *))
{
    telru::options options;
    options.thread_safe = true;
    telru::cache<int, int> cache(capacity, options);
    cache.get_or_load(1, load);
    cache.update(1, step);
    return cache.get(1).value_or(0);
}

int load_and_update_without_exceptions(int (&load)(), std::optional<int> (&step)(const int *));

#endif
