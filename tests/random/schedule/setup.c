#include "setup.h"

#include "callbacks.h"
#include "clocks.h"
#include "scheduler.h"
#include "system.h"
#include "values.h"

#include <inttypes.h>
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

uint64_t draw_max_weight(void)
{
    static const uint64_t WEIGHTS[] = {0, 1, 3, 4, 8, 8, 16, 100};
    return DRAW_FROM(WEIGHTS) * (setup.options.count_bytes ? 200 : 1);
}

uint64_t draw_ttl(void)
{
    if (!setup.has_lifetimes || chance(2))
        return chance(4) ? TELRU_FOREVER : 0;
    return DRAW_FROM(LIFETIMES);
}

uint64_t draw_lifetime_in_use(void)
{
    const uint64_t lifetimes[] = {setup.options.default_ttl_ms, setup.options.idle_ms, 0};
    const uint64_t lifetime = DRAW_FROM(lifetimes);
    return lifetime != 0 ? lifetime : DRAW_FROM(LIFETIMES);
}

static void draw_clocks(void)
{
    static const unsigned LAGS[] = {0, 3, 9, 9};
    static const unsigned LEAPS[] = {0, 1, 2, 3, 8};
    setup.clock_lag = DRAW_FROM(LAGS);
    setup.most_leaps = DRAW_FROM(LEAPS);
    setup.leap_odds = 4U << draw(5);
}

static void draw_callbacks(telru_options *options)
{
    options->deleter = chance(2) ? note_deletion : NULL;
    options->before_remove = chance(3) ? decide_removal : NULL;
    options->clock = chance(2) ? read_clock : NULL;
    if (chance(4)) {
        options->hash = hash_weakly;
        options->equal = compare_keys;
    }
    setup.has_allocator = chance(3);
}

static void draw_lifetimes(telru_options *options)
{
    setup.has_lifetimes = true;
    options->default_ttl_ms = chance(2) ? DRAW_FROM(LIFETIMES) : 0;
    options->idle_ms = chance(2) ? DRAW_FROM(LIFETIMES) : 0;
    options->refresh_ahead_ms = chance(2) ? DRAW_FROM(LIFETIMES) : 0;
    if (chance(4))
        options->refresh_ahead_ms = TELRU_FOREVER;
    options->refresh_after_percent = chance(2) ? (uint8_t)draw(100) : 0;
    options->refresh_retry_ms = chance(3) ? DRAW_FROM(LIFETIMES) : 0;
}

static void draw_limits(telru_options *options)
{
    options->shards = 1U << draw(chance(8) ? 6 : 4);
    options->allow_zero_capacity = chance(2);
    options->count_bytes = chance(4);
    setup.capacity = chance(3) ? 64 : draw_capacity();
    options->max_weight = chance(2) ? draw_max_weight() : 0;
    options->max_entry_weight = chance(2) ? options->max_weight >> draw(3) : 0;
}

void draw_setup(void)
{
    static const size_t LARGEST_COPIES[] = {8, 40, 300, 300, 3000};
    setup = (trial_setup){.options = TELRU_OPTIONS_INIT};
    telru_options *const options = &setup.options;
    options->thread_safe = true;
    options->policy = chance(2) ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options->hash_seed = chance(2) ? 0 : 1 + draw(255);
    options->copy_values = chance(2);
    options->compact = chance(2);
    options->keep_held = chance(2);
    options->soft_limits = chance(2);
    options->prefer_small = chance(2);
    options->wipe = chance(3);
    draw_callbacks(options);
    draw_clocks();
    if (chance(2))
        draw_lifetimes(options);
    draw_limits(options);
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
    draw_lifetimes(&setup.options);
    setup.options.max_weight = setup.options.max_entry_weight = 0;
    setup.capacity = 64;
    setup.keys = 1 + draw(3);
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
    options->prefer_small = options->prefer_small && options->policy == TELRU_POLICY_ADAPTIVE;
    if (options->refresh_ahead_ms == 0)
        options->refresh_after_percent = 0;
    if (options->clock)
        setup.clock_lag = 0;
    if (setup.is_in_buffer) {
        options->shards = 1;
        setup.has_allocator = setup.is_restless = false;
    }
    if (setup.has_allocator)
        options->allocator = custom_allocator(options->shards > 1);
}

static void print_number(const char *name, uint64_t number)
{
    if (number != 0)
        (void)fprintf(stderr, " %s=%" PRIu64, name, number);
}

#define PRINT_SETTING(name) print_number(#name, (uint64_t)setup.name)
#define PRINT_OPTION(name) print_number(#name, (uint64_t)setup.options.name)
#define PRINT_CALLBACK(name) print_number(#name, setup.options.name != NULL)

void print_setup(void)
{
    (void)fprintf(stderr, "capacity=%zu", setup.capacity);
    PRINT_OPTION(shards);
    PRINT_OPTION(policy);
    PRINT_OPTION(prefer_small);
    PRINT_OPTION(wipe);
    PRINT_OPTION(max_weight);
    PRINT_OPTION(max_entry_weight);
    PRINT_OPTION(count_bytes);
    PRINT_OPTION(copy_values);
    PRINT_OPTION(compact);
    PRINT_OPTION(keep_held);
    PRINT_OPTION(soft_limits);
    PRINT_OPTION(default_ttl_ms);
    PRINT_OPTION(idle_ms);
    PRINT_OPTION(refresh_ahead_ms);
    PRINT_OPTION(refresh_after_percent);
    PRINT_OPTION(refresh_retry_ms);
    PRINT_CALLBACK(deleter);
    PRINT_CALLBACK(before_remove);
    PRINT_CALLBACK(hash);
    PRINT_CALLBACK(clock);
    PRINT_SETTING(has_allocator);
    PRINT_SETTING(buffer_size);
    PRINT_SETTING(is_restless);
    PRINT_SETTING(keys);
    PRINT_SETTING(clock_lag);
    PRINT_SETTING(refusal_odds);
    PRINT_SETTING(failure_odds);
    (void)fputc('\n', stderr);
}
