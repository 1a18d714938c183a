/* The sets of features that have a lean variant, and those that are one feature away from such a
 * set.
 */
#include "transcript.h"

#include "../options.h"

#include <string.h>

enum {
    OWN_LIFETIMES = 1 << OPTION_COUNT,
    OPEN_LOADS = 1 << (OPTION_COUNT + 1),
    BUFFER = 1 << (OPTION_COUNT + 2),
    FEATURE_COUNT = OPTION_COUNT + 3,

    PENDING = DEFAULT_LIFETIME | OWN_LIFETIMES | OPEN_LOADS,
    UNLOCKED = DELETER | PENDING | ADAPTIVE | COPIES | BYTE_COUNTS | IDLE | COMPACT | WIPE |
               PREFER_SMALL | REFRESH_PERCENT | MAX_WEIGHT
};

/* Each path in fast/hot.c, with all its features and with the fewest that lead to it. */
static const unsigned PATHS[] = {0,
                                 DELETER,
                                 COPIES,
                                 COPIES | ADAPTIVE,
                                 DELETER | COPIES,
                                 KEEP_HELD,
                                 DELETER | CUSTOM_KEYS | KEEP_HELD,
                                 LOCKS,
                                 DELETER | PENDING | LOCKS,
                                 UNLOCKED,
                                 LOCKS | SHARDS,
                                 ADAPTIVE | LOCKS | SHARDS,
                                 UNLOCKED | LOCKS | SHARDS,
                                 (UNLOCKED & ~COPIES) | LOCKS | SHARDS};

static uint64_t hash_first_byte(const void *key, size_t key_len, void *context)
{
    (void)context;
    return key_len != 0 ? *(const unsigned char *)key / 2 : 0;
}

static bool same_bytes(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    return a_len == b_len && (a_len == 0 || memcmp(a, b, a_len) == 0);
}

static uint64_t read_clock(void *context)
{
    return ((const script *)context)->now;
}

static telru_options options_for(unsigned features, size_t capacity)
{
    const uint64_t unit = features & BYTE_COUNTS ? 130 : 1;
    const telru_options offered = {.deleter = note_deletion,
                                   .before_remove = decide_removal,
                                   .hash = hash_first_byte,
                                   .equal = same_bytes,
                                   .clock = read_clock,
                                   .shards = features & BUFFER ? 0 : 4,
                                   .max_weight = capacity * unit,
                                   .max_entry_weight = 2 * unit,
                                   .default_ttl_ms = 150,
                                   .idle_ms = 90,
                                   .refresh_ahead_ms = 60,
                                   .refresh_after_percent = 60,
                                   .refresh_retry_ms = 20};
    return options_with(features, &offered);
}

/* Shards need a capacity of 64 each. Returns false if the cache could not be made. */
static bool run_script(unsigned features, key_form keys, uint64_t seed)
{
    static const size_t capacities[] = {1, 3, 8, 8, 40};
    static unsigned char buffer[16384];
    script s = {.dice = {.state = seed * UINT64_C(0x9e3779b97f4a7c15)}, .keys = keys, .now = 1};
    const size_t capacity = features & SHARDS ? 128 : capacities[roll(&s.dice, 5)];
    s.key_count = 2 * (unsigned)capacity + (capacity < 128 ? 2 : 0);
    s.gives_lifetimes = features & OWN_LIFETIMES;
    s.opens_loads = features & OPEN_LOADS;
    s.options = options_for(features, capacity);
    s.options.context = &s;
    s.options.hash_seed = seed + 1;
    const telru_status status =
        features & BUFFER ? telru_create_in(&s.cache, buffer, sizeof buffer, capacity, &s.options)
                          : telru_create(&s.cache, capacity, &s.options);
    printf("features %#x, keys %d, capacity %zu: %d\n", features, keys, capacity, status);
    if (status == TELRU_OK)
        transcribe(&s, 300 + 4 * (unsigned)capacity);
    return status == TELRU_OK || status == TELRU_UNSUPPORTED;
}

/* A path's own set is run many times, and each of its neighbours once. */
int main(void)
{
    enum { REPEATS = 8 };
    uint64_t seed = first_seed() << 32U;
    bool all_ran = true;
    for (size_t path = 0; path < sizeof PATHS / sizeof *PATHS; path++) {
        for (unsigned bit = 0; bit < FEATURE_COUNT + REPEATS; bit++) {
            const unsigned features = PATHS[path] ^ (bit < FEATURE_COUNT ? 1U << bit : 0);
            for (int keys = 0; keys < KEY_FORMS; keys++)
                all_ran = run_script(features, (key_form)keys, seed++) && all_ran;
        }
    }
    return all_ran && fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
