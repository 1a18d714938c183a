/*
 * The options of a cache, as a set of features that the random tests draw.
 *
 * To add an option, give it a line in each of the four lists below.
 */
#ifndef TELRU_TEST_OPTIONS_H
#define TELRU_TEST_OPTIONS_H

#include "dice.h"

#include <telru/telru.h>

#include <inttypes.h>

enum {
    DELETER = 1 << 0,
    BEFORE_REMOVE = 1 << 1,
    CUSTOM_KEYS = 1 << 2,
    LOCKS = 1 << 3,
    SHARDS = 1 << 4,
    ADAPTIVE = 1 << 5,
    PREFER_SMALL = 1 << 6,
    COPIES = 1 << 7,
    COMPACT = 1 << 8,
    WIPE = 1 << 9,
    KEEP_HELD = 1 << 10,
    SOFT_LIMITS = 1 << 11,
    ZERO_CAPACITY = 1 << 12,
    MAX_WEIGHT = 1 << 13,
    MAX_ENTRY_WEIGHT = 1 << 14,
    BYTE_COUNTS = 1 << 15,
    DEFAULT_LIFETIME = 1 << 16,
    IDLE = 1 << 17,
    REFRESH_AHEAD = 1 << 18,
    REFRESH_PERCENT = 1 << 19,
    REFRESH_RETRY = 1 << 20,
    OPTION_COUNT = 21,

    TIMED_FEATURES = DEFAULT_LIFETIME | IDLE | REFRESH_AHEAD | REFRESH_PERCENT | REFRESH_RETRY
};

typedef struct {
    unsigned feature;
    unsigned odds; /* one cache in so many draws it, and more get it because another needs it */
    unsigned needs;
} feature_entry;

static const feature_entry FEATURES[] = {
    {DELETER, 2, 0},
    {BEFORE_REMOVE, 3, 0},
    {CUSTOM_KEYS, 3, 0},
    {LOCKS, 4, 0},
    {SHARDS, 2, LOCKS},
    {ADAPTIVE, 3, 0},
    {PREFER_SMALL, 5, ADAPTIVE},
    {COPIES, 2, 0},
    {COMPACT, 2, 0},
    {WIPE, 3, 0},
    {KEEP_HELD, 3, 0},
    {SOFT_LIMITS, 5, KEEP_HELD},
    {ZERO_CAPACITY, 2, 0},
    {MAX_WEIGHT, 2, 0},
    {MAX_ENTRY_WEIGHT, 2, 0},
    {BYTE_COUNTS, 4, 0},
    {DEFAULT_LIFETIME, 2, 0},
    {IDLE, 2, 0},
    {REFRESH_AHEAD, 2, 0},
    {REFRESH_PERCENT, 4, REFRESH_AHEAD},
    {REFRESH_RETRY, 2, 0},
};

_Static_assert(sizeof FEATURES / sizeof *FEATURES == OPTION_COUNT, "every feature is drawn");

static inline unsigned draw_features(dice *d)
{
    unsigned features = 0;
    for (const feature_entry *f = FEATURES; f != FEATURES + OPTION_COUNT; f++)
        features |= one_in(d, f->odds) ? f->feature : 0;
    return features;
}

/* The same, but it often leaves out all that would take a cache off one of its lean paths. */
static inline unsigned draw_lean_features(dice *d)
{
    enum {
        BASIC = DELETER | ADAPTIVE | COPIES | ZERO_CAPACITY,
        POINTERS = DELETER | LOCKS | ZERO_CAPACITY | MAX_WEIGHT | MAX_ENTRY_WEIGHT |
                   DEFAULT_LIFETIME | REFRESH_AHEAD | REFRESH_RETRY,
        COSTLY = BEFORE_REMOVE | CUSTOM_KEYS | KEEP_HELD | SOFT_LIMITS
    };
    const unsigned features = draw_features(d);
    if (one_in(d, 5))
        return features & BASIC;
    if (one_in(d, 10))
        return features & POINTERS;
    return one_in(d, 5) ? features & ~(unsigned)COSTLY : features;
}

/* Options with these features, and any others that they need.
 *
 * Numbers and callbacks depend on the test, so `offered` has the value that each is to get if its
 * feature is in the set. It also gives the clock, the allocator, the context and the seed. */
static inline telru_options options_with(unsigned features, const telru_options *offered)
{
    for (const feature_entry *f = FEATURES; f != FEATURES + OPTION_COUNT; f++)
        features |= features & f->feature ? f->needs : 0;
    telru_options options = TELRU_OPTIONS_INIT;
    options.clock = offered->clock;
    options.allocator = offered->allocator;
    options.context = offered->context;
    options.hash_seed = offered->hash_seed;
    options.deleter = features & DELETER ? offered->deleter : NULL;
    options.before_remove = features & BEFORE_REMOVE ? offered->before_remove : NULL;
    options.hash = features & CUSTOM_KEYS ? offered->hash : NULL;
    options.equal = features & CUSTOM_KEYS ? offered->equal : NULL;
    options.thread_safe = features & LOCKS;
    options.shards = features & SHARDS ? offered->shards : 0;
    options.policy = features & ADAPTIVE ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.prefer_small = features & PREFER_SMALL;
    options.copy_values = features & COPIES;
    options.compact = features & COMPACT;
    options.wipe = features & WIPE;
    options.keep_held = features & KEEP_HELD;
    options.soft_limits = features & SOFT_LIMITS;
    options.allow_zero_capacity = features & ZERO_CAPACITY;
    options.max_weight = features & MAX_WEIGHT ? offered->max_weight : 0;
    options.max_entry_weight = features & MAX_ENTRY_WEIGHT ? offered->max_entry_weight : 0;
    options.count_bytes = features & BYTE_COUNTS;
    options.default_ttl_ms = features & DEFAULT_LIFETIME ? offered->default_ttl_ms : 0;
    options.idle_ms = features & IDLE ? offered->idle_ms : 0;
    options.refresh_ahead_ms = features & REFRESH_AHEAD ? offered->refresh_ahead_ms : 0;
    options.refresh_after_percent = features & REFRESH_PERCENT ? offered->refresh_after_percent : 0;
    options.refresh_retry_ms = features & REFRESH_RETRY ? offered->refresh_retry_ms : 0;
    return options;
}

static inline void print_number(const char *name, uint64_t number)
{
    if (number != 0)
        (void)fprintf(stderr, " %s=%" PRIu64, name, number);
}

#define PRINT_OPTION(name) print_number(#name, (uint64_t)options->name)
#define PRINT_CALLBACK(name) print_number(#name, options->name != NULL)

/* Prints those that are set, for the report of a failure. */
static inline void print_options(const telru_options *options)
{
    PRINT_CALLBACK(clock);
    PRINT_CALLBACK(allocator.allocate);
    PRINT_CALLBACK(deleter);
    PRINT_CALLBACK(before_remove);
    PRINT_CALLBACK(hash);
    PRINT_OPTION(thread_safe);
    PRINT_OPTION(shards);
    PRINT_OPTION(policy);
    PRINT_OPTION(prefer_small);
    PRINT_OPTION(copy_values);
    PRINT_OPTION(compact);
    PRINT_OPTION(wipe);
    PRINT_OPTION(keep_held);
    PRINT_OPTION(soft_limits);
    PRINT_OPTION(allow_zero_capacity);
    PRINT_OPTION(max_weight);
    PRINT_OPTION(max_entry_weight);
    PRINT_OPTION(count_bytes);
    PRINT_OPTION(default_ttl_ms);
    PRINT_OPTION(idle_ms);
    PRINT_OPTION(refresh_ahead_ms);
    PRINT_OPTION(refresh_after_percent);
    PRINT_OPTION(refresh_retry_ms);
}

#endif
