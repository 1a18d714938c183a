#include "setup.h"

#include "../options.h"
#include "callbacks.h"
#include "clocks.h"
#include "scheduler.h"
#include "system.h"
#include "values.h"

#include <stdio.h>

trial_setup setup;

/* From a second on, a lifetime goes by the coarse clock. */
static const uint64_t LIFETIMES[] = {5, 20, 995, 1000, 2000};

static unsigned draw_odds(void)
{
    static const unsigned ODDS[] = {0, 0, 0, 2, 4, 16};
    return DRAW_FROM(ODDS);
}

size_t draw_capacity(void)
{
    static const size_t CAPACITIES[] = {1, 1, 2, 3, 4, 4, 6, 8, 64, TELRU_UNLIMITED};
    return setup.options.allow_zero_capacity && chance(8) ? 0 : DRAW_FROM(CAPACITIES);
}

uint64_t draw_max_weight(bool counts_bytes)
{
    static const uint64_t WEIGHTS[] = {0, 1, 3, 4, 8, 8, 16, 100};
    return DRAW_FROM(WEIGHTS) * (counts_bytes ? 200 : 1);
}

uint64_t draw_ttl(void)
{
    if (!setup.has_lifetimes || chance(2))
        return chance(4) ? TELRU_FOREVER : 0;
    return DRAW_FROM(LIFETIMES);
}

uint64_t draw_lifetime_in_use(void)
{
    const uint64_t ttl = setup.options.default_ttl_ms;
    const uint64_t idle = setup.options.idle_ms;
    const uint64_t shorter = ttl == 0 || (idle != 0 && idle < ttl) ? idle : ttl;
    if (shorter == 0 || (setup.has_terms && chance(2)))
        return DRAW_FROM(LIFETIMES);
    return ttl != 0 && chance(8) ? ttl : shorter;
}

static void draw_clocks(void)
{
    static const unsigned LAGS[] = {0, 3, 9, 9};
    static const unsigned LEAPS[] = {0, 1, 1, 2, 3, 8};
    setup.clock_lag = DRAW_FROM(LAGS);
    setup.most_leaps = DRAW_FROM(LEAPS);
    setup.leap_odds = 8U << draw(6);
}

/* Each number is drawn by a statement of its own, since an initialiser's order is not fixed. */
static void draw_options(void)
{
    dice d = {.state = draw(256)};
    for (int i = 0; i < 7; i++)
        d.state = d.state << 8U | draw(256);
    setup.has_lifetimes = chance(2);
    unsigned features = draw_features(&d) | SHARDS;
    if (setup.has_lifetimes) /* they matter most in combination, so each gets a second chance */
        features |= draw_features(&d) & (DEFAULT_LIFETIME | IDLE | REFRESH_AHEAD);
    else
        features &= ~(unsigned)TIMED_FEATURES;
    telru_options offered = {.deleter = note_deletion,
                             .before_remove = decide_removal,
                             .hash = hash_weakly,
                             .equal = compare_keys};
    offered.clock = chance(3) ? read_clock : NULL;
    offered.hash_seed = chance(2) ? 0 : 1 + draw(255);
    offered.shards = 1U << draw(chance(8) ? 6 : 4);
    offered.max_weight = draw_max_weight(features & BYTE_COUNTS);
    offered.max_entry_weight = features & MAX_WEIGHT ? offered.max_weight >> draw(3) : 0;
    offered.idle_ms = DRAW_FROM(LIFETIMES);
    offered.default_ttl_ms =
        (features & IDLE) && !chance(4) ? 3 * offered.idle_ms : DRAW_FROM(LIFETIMES);
    offered.refresh_ahead_ms = chance(2) ? TELRU_FOREVER : DRAW_FROM(LIFETIMES);
    offered.refresh_after_percent = (uint8_t)draw(100);
    offered.refresh_retry_ms = DRAW_FROM(LIFETIMES);
    setup.options = options_with(features, &offered);
}

void draw_setup(void)
{
    static const size_t LARGEST_COPIES[] = {8, 40, 300, 300, 3000};
    setup = (trial_setup){0};
    draw_options();
    draw_clocks();
    setup.capacity = chance(3) ? 64 : draw_capacity();
    setup.has_allocator = chance(3);
    setup.is_restless = chance(2);
    setup.keys = 1 + draw(chance(2) ? 4 : USUAL_KEYS);
    setup.key_form = draw(KEY_FORMS);
    setup.largest_copy = chance(64) ? LARGEST_COPY : DRAW_FROM(LARGEST_COPIES);
    setup.has_one_size = chance(4);
    setup.has_terms = !chance(4);
    setup.refusal_odds = draw_odds();
    setup.failure_odds = draw_odds();
    setup.nesting_odds = draw_odds();
}

void draw_buffer(void)
{
    static const size_t SIZES[] = {4000, 4000, 4000, 16384};
    setup.is_in_buffer = true;
    setup.buffer_size = DRAW_FROM(SIZES);
    setup.options.copy_values = !chance(8);
    setup.keys = chance(4) ? setup.keys : USUAL_KEYS;
    if (chance(4))
        return;
    setup.capacity = TELRU_UNLIMITED;
    setup.options.max_weight = setup.options.max_entry_weight = 0;
}

void draw_calm(void)
{
    while (!setup.has_lifetimes)
        draw_setup();
    setup.options.max_weight = setup.options.max_entry_weight = 0;
    setup.capacity = 64;
    setup.keys = 1 + draw(3);
    setup.has_terms = chance(3);
    setup.refusal_odds = setup.failure_odds = 0;
}

void draw_crowd(void)
{
    setup.options.shards = 4U << draw(3);
    setup.options.max_weight = setup.options.max_entry_weight = 0;
    setup.keys = MOST_KEYS;
    setup.capacity = 16 + draw(12);
}

void draw_budget_of_light_entries(void)
{
    telru_options *const options = &setup.options;
    options->shards = 2U << draw(3);
    options->count_bytes = chance(2);
    options->max_entry_weight = options->count_bytes ? 220 : 2 + draw(6);
    options->max_weight = options->max_entry_weight * (4 + draw(4));
    setup.capacity = chance(4) ? 8 : TELRU_UNLIMITED;
    setup.keys = 8 + draw(16);
    setup.largest_copy = 100;
    setup.has_terms = true;
}

void settle_setup(void)
{
    telru_options *const options = &setup.options;
    options->soft_limits = options->soft_limits && options->keep_held;
    if (options->clock)
        setup.clock_lag = 0;
    if (setup.is_in_buffer) {
        options->shards = 1;
        setup.has_allocator = setup.is_restless = false;
    }
    if (setup.has_allocator)
        options->allocator = custom_allocator(options->shards > 1);
}

void print_setup(void)
{
    (void)fprintf(stderr, "capacity=%zu", setup.capacity);
    print_options(&setup.options);
    (void)fprintf(stderr,
                  "\nbuffer_size=%zu is_restless=%d keys=%u clock_lag=%u refusal_odds=%u "
                  "failure_odds=%u\n",
                  setup.buffer_size, setup.is_restless, setup.keys, setup.clock_lag,
                  setup.refusal_odds, setup.failure_odds);
}
