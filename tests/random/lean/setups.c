/* The sets of features that have a lean copy, and those that are one feature away from such a set.
 */
#include "transcript.h"

#include <string.h>

enum {
    DELETER = 1 << 0,
    COPIES = 1 << 1,
    ADAPTIVE = 1 << 2,
    DEFAULT_LIFETIME = 1 << 3,
    OWN_LIFETIMES = 1 << 4,
    OPEN_LOADS = 1 << 5,
    BYTE_COUNTS = 1 << 6,
    IDLE = 1 << 7,
    COMPACT = 1 << 8,
    LOCKS = 1 << 9,
    SHARDS = 1 << 10,
    CUSTOM_KEYS = 1 << 11,
    BEFORE_REMOVE = 1 << 12,
    KEEP_HELD = 1 << 13,
    SOFT_LIMITS = 1 << 14,
    WIPE = 1 << 15,
    PREFER_SMALL = 1 << 16,
    REFRESH_PERCENT = 1 << 17,
    BUFFER = 1 << 18,
    MAX_WEIGHT = 1 << 19,
    FEATURE_COUNT = 20,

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

/* A feature brings along any other that it needs. */
static telru_options options_with(unsigned features, size_t capacity)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.clock = read_clock;
    options.deleter = features & DELETER ? note_deletion : NULL;
    options.copy_values = features & COPIES;
    options.policy =
        features & (ADAPTIVE | PREFER_SMALL) ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.default_ttl_ms = features & DEFAULT_LIFETIME ? 150 : 0;
    options.count_bytes = features & BYTE_COUNTS;
    options.idle_ms = features & IDLE ? 90 : 0;
    options.compact = features & COMPACT;
    options.thread_safe = features & (LOCKS | SHARDS);
    options.shards = (features & (SHARDS | BUFFER)) == SHARDS ? 4 : 0;
    options.hash = features & CUSTOM_KEYS ? hash_first_byte : NULL;
    options.equal = features & CUSTOM_KEYS ? same_bytes : NULL;
    options.before_remove = features & BEFORE_REMOVE ? decide_removal : NULL;
    options.keep_held = features & (KEEP_HELD | SOFT_LIMITS);
    options.soft_limits = features & SOFT_LIMITS;
    options.wipe = features & WIPE;
    options.prefer_small = features & PREFER_SMALL;
    options.refresh_ahead_ms = options.refresh_after_percent = features & REFRESH_PERCENT ? 60 : 0;
    if (features & MAX_WEIGHT)
        options.max_weight = (uint64_t)capacity * (options.count_bytes ? 130 : 1);
    return options;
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
    s.options = options_with(features, capacity);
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
