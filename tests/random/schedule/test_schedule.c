/*
 * Threads under a seeded scheduler: see trial.h.
 *
 * Each test runs a fixed number of seeds, from TELRU_SEED or 1. With TELRU_SCHEDULE_SECONDS they
 * share that much time instead. An argument picks the tests whose names match it, with * and ?.
 */
#include "clocks.h"
#include "crashes.h"
#include "dice.h"
#include "history.h"
#include "scenarios.h"
#include "support.h"

#include <inttypes.h>
#include <time.h>

enum { RANDOM_SEEDS = 10000, HAND_OVER_SEEDS = 1000, REPEATED_SEEDS = 200, MOST_HAND_OVERS = 64 };

static uint64_t start_seed;
static double seconds; /* 0 for the fixed numbers of seeds */

static const scenario *current_plan;
static uint64_t current_seed;

static void report_seed(void)
{
    if (!current_plan)
        return;
    print_trial();
    (void)fprintf(stderr, "To repeat this: TELRU_SEED=%" PRIu64 " test_schedule %s\n", current_seed,
                  current_plan->name);
}

static uint64_t pass_trial(const scenario *plan, uint64_t seed)
{
    current_plan = plan;
    current_seed = seed;
    restart_watchdog();
    const schedule_result result = run_trial(plan, seed);
    if (result.failure)
        report_seed();
    current_plan = NULL;
    if (result.failure)
        fail_msg("%s", result.failure);
    return result.fingerprint;
}

/* clock_gettime is the stand-in here. */
static double real_seconds(void)
{
    struct timespec now = {0, 0};
    (void)timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Random calls get two thirds of the time. */
static void run_seeds(void **state)
{
    const scenario *const plan = *state;
    const bool is_random = plan == &RANDOM_CALLS;
    const uint64_t seeds = is_random ? RANDOM_SEEDS : HAND_OVER_SEEDS;
    const double end = real_seconds() + seconds / 3 * (is_random ? 2 : 1 / (double)HAND_OVER_COUNT);
    report_crashes_with(report_seed);
    uint64_t done = 0;
    do
        (void)pass_trial(plan, start_seed + done++);
    while (seconds > 0 ? real_seconds() < end : done < seeds);
    print_message("%" PRIu64 " schedules\n", done);
}

/* The second round runs backwards, so that each seed meets other addresses from malloc. */
TEST(a_seed_repeats_exactly_whatever_ran_before_it)
{
    uint64_t fingerprints[REPEATED_SEEDS];
    report_crashes_with(report_seed);
    for (size_t i = 0; i < REPEATED_SEEDS; i++) {
        fingerprints[i] = pass_trial(&RANDOM_CALLS, start_seed + i);
        assert_true(i == 0 || fingerprints[i] != fingerprints[i - 1]);
    }
    for (size_t i = REPEATED_SEEDS; i-- != 0;) {
        if (pass_trial(&RANDOM_CALLS, start_seed + i) != fingerprints[i])
            fail_msg("seed %" PRIu64 " did not repeat", start_seed + i);
    }
}

/* ---- The checks can fail ---- */

static bool is_taken[2];

static void take_both_locks(void)
{
    const unsigned first = this_thread() % 2;
    for (unsigned i = 0; i < 2; i++) {
        switch_point();
        while (is_taken[first ^ i])
            (void)wait_on(is_taken, false);
        is_taken[first ^ i] = true;
    }
    is_taken[0] = is_taken[1] = false;
    wake_all(is_taken);
}

static void take_locks_in_opposite_orders(void)
{
    is_taken[0] = is_taken[1] = false;
    run_workers((const thread_body[]){take_both_locks, take_both_locks}, 2);
}

TEST(the_scheduler_finds_a_deadlock_that_only_some_orders_have)
{
    enum { SEEDS = 200 };
    unsigned deadlocks = 0;
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        const char *const failure = run_schedule(seed, take_locks_in_opposite_orders).failure;
        deadlocks += failure && strstr(failure, "deadlock");
    }
    assert_in_range(deadlocks, 1, SEEDS - 1);
}

static void begin_history(unsigned keys)
{
    reset_clocks();
    reset_values();
    reset_history();
    setup = (trial_setup){.options = TELRU_OPTIONS_INIT, .keys = keys};
}

static void add_instant(unsigned key, fact_kind kind, value_id value)
{
    const moment began = next_moment();
    begin_step("call", began, next_moment());
    add_fact(key, kind, value);
}

/* During one flush, key 0 is seen to be gone, and after that key 1 is seen to be there. */
static void judge_a_flush_in_two_parts(void)
{
    begin_history(2);
    add_instant(0, STORED, new_value(0));
    add_instant(1, STORED, new_value(1));
    const moment began = next_moment();
    add_instant(0, SAW, NO_VALUE);
    add_instant(1, SAW, SOME_VALUE);
    begin_step("flush", began, next_moment());
    add_fact(0, FLUSHED, NO_VALUE);
    add_fact(1, FLUSHED, NO_VALUE);
    const size_t apart[MOST_KEYS] = {0, 1};
    const size_t together[MOST_KEYS] = {0, 0};
    CHECK(is_linearizable(apart, 0, false) && is_linearizable(apart, 1, false));
    CHECK(!is_linearizable(together, 0, false));
    CHECK(is_linearizable(together, 0, true)); /* key 0 may have been evicted */
}

TEST(a_history_is_rejected_if_a_flush_is_not_atomic_within_a_shard)
{
    const char *const failure = run_schedule(1, judge_a_flush_in_two_parts).failure;
    assert_string_equal(failure ? failure : "", "");
}

static void add_at(uint64_t ms, fact_kind kind, value_id value)
{
    const moment began = {next_moment().order, ms};
    begin_step("call", began, (moment){next_moment().order, ms});
    add_fact(0, kind, value);
}

/* At the deadline the two clocks disagree, so one lookup may miss and a later one may hit. */
static void judge_a_value_that_comes_back(void)
{
    const size_t shards[MOST_KEYS] = {0};
    begin_history(1);
    setup.clock_lag = 3;
    setup.options.default_ttl_ms = 1000;
    const value_id value = new_value(0);
    add_at(5000, STORED, value);
    add_at(6000, SAW, NO_VALUE);
    add_at(6000, SAW, value);
    add_at(6000, REMOVED_NOTHING, NO_VALUE);
    CHECK(is_linearizable(shards, 0, false));
    add_at(6000, SAW, value);
    CHECK(!is_linearizable(shards, 0, false));
}

TEST(a_history_is_rejected_if_a_value_is_seen_after_a_removal_that_found_it_expired)
{
    const char *const failure = run_schedule(1, judge_a_value_that_comes_back).failure;
    assert_string_equal(failure ? failure : "", "");
}

static struct CMUnitTest test_of(const scenario *plan)
{
    return (struct CMUnitTest){plan->name, run_seeds, NULL, NULL, (void *)plan};
}

int main(int argc, char **argv)
{
    const char *const time_asked = getenv("TELRU_SCHEDULE_SECONDS");
    char *rest = NULL;
    seconds = time_asked ? strtod(time_asked, &rest) : 0;
    if (time_asked && (*rest != '\0' || !(seconds >= 0))) {
        (void)fputs("TELRU_SCHEDULE_SECONDS must be a number of seconds\n", stderr);
        return EXIT_FAILURE;
    }
    start_seed = first_seed();
    if (argc > 1)
        cmocka_set_test_filter(argv[1]);
    remember_signal_handlers();

    enum { OTHER_TESTS = 5 };
    /* cmocka passes over the entries that stay empty. */
    struct CMUnitTest tests[OTHER_TESTS + MOST_HAND_OVERS] = {
        cmocka_unit_test(the_scheduler_finds_a_deadlock_that_only_some_orders_have),
        cmocka_unit_test(a_history_is_rejected_if_a_flush_is_not_atomic_within_a_shard),
        cmocka_unit_test(
            a_history_is_rejected_if_a_value_is_seen_after_a_removal_that_found_it_expired),
        test_of(&RANDOM_CALLS), cmocka_unit_test(a_seed_repeats_exactly_whatever_ran_before_it)};
    if (HAND_OVER_COUNT > MOST_HAND_OVERS)
        abort();
    for (size_t i = 0; i < HAND_OVER_COUNT; i++)
        tests[OTHER_TESTS + i] = test_of(&HAND_OVERS[i]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
