/* Seeded trials against the references, with memory to spare and with each allocation failing. */
#include "collection_trial.h"
#include "support.h"

typedef void (*runner)(trial *t, size_t steps);

static trial outcome;

static void run_seed(runner run, uint64_t seed, size_t steps, ledger accounts,
                     const size_t *capacity)
{
    outcome = (trial){.dice = {.state = seed * UINT64_C(0x9e3779b97f4a7c15)},
                      .seed = seed,
                      .accounts = accounts,
                      .fixed_capacity = capacity};
    run(&outcome, steps);
}

/* Returns the number of values released, to show that the trials did some work. */
static size_t run_seeds(runner run, uint64_t count, const size_t *capacity)
{
    size_t released = 0;
    for (uint64_t seed = first_seed(); count != 0; seed++, count--) {
        run_seed(run, seed, 250, (ledger){0}, capacity);
        for (size_t value = 0; value < VALUES; value++)
            released += outcome.released[value];
    }
    return released;
}

/* Returns the number of trials in which an allocation failed. */
static size_t sweep(runner run, uint64_t count, size_t steps)
{
    size_t trials = 0;
    for (uint64_t seed = first_seed(); count != 0; seed++, count--) {
        for (int for_good = 0; for_good < 2; for_good++) {
            size_t fail_at = 0;
            do {
                run_seed(run, seed, steps, (ledger){.fail_at = ++fail_at, .for_good = for_good},
                         NULL);
            } while (outcome.accounts.failures != 0);
            trials += fail_at - 1;
        }
    }
    return trials;
}

TEST(the_cache_agrees_with_the_reference)
{
    assert_true(run_seeds(run_trial, 600, NULL) > 20000);
}

TEST(capacities_zero_and_one_agree_with_the_reference)
{
    assert_true(run_seeds(run_trial, 50, &(size_t){0}) > 100);
    assert_true(run_seeds(run_trial, 50, &(size_t){1}) > 1000);
}

static size_t space_victims;
static size_t space_failures;

static void run_in_buffer(trial *t, size_t steps)
{
    t->is_in_buffer = true;
    run_trial(t, steps);
    space_victims += t->space_victims;
    space_failures += t->space_failures;
}

TEST(a_cache_in_a_buffer_agrees_with_the_reference)
{
    assert_true(run_seeds(run_in_buffer, 500, NULL) > 20000);
    assert_true(space_victims > 10000 && space_failures > 100);
}

TEST(the_collection_agrees_with_the_reference)
{
    assert_true(run_seeds(run_collection_trial, 200, NULL) > 20000);
}

TEST(a_cache_survives_the_failure_of_each_allocation_in_turn)
{
    assert_true(sweep(run_trial, 60, 40) > 2000);
}

/* A cache takes more steps to fill, to grow its tables and to evict from several shards. */
TEST(a_cache_survives_the_failure_of_each_allocation_of_a_long_trial)
{
    assert_true(sweep(run_trial, 5, 250) > 300);
}

TEST(a_collection_survives_the_failure_of_each_allocation_in_turn)
{
    assert_true(sweep(run_collection_trial, 30, 40) > 1000);
    assert_true(sweep(run_collection_trial, 4, 250) > 200);
}

/* Found by the fuzzer: a trial that had used all its values read no more input, and never ended. */
TEST(a_trial_that_runs_out_of_values_ends)
{
    uint8_t bytes[1000];
    memset(bytes, 0xff, sizeof bytes);
    run_from_bytes(&outcome, bytes, sizeof bytes);
    assert_true(outcome.last_value > VALUES - 100 && outcome.dice.left != 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_cache_agrees_with_the_reference),
        cmocka_unit_test(capacities_zero_and_one_agree_with_the_reference),
        cmocka_unit_test(a_cache_in_a_buffer_agrees_with_the_reference),
        cmocka_unit_test(the_collection_agrees_with_the_reference),
        cmocka_unit_test(a_cache_survives_the_failure_of_each_allocation_in_turn),
        cmocka_unit_test(a_cache_survives_the_failure_of_each_allocation_of_a_long_trial),
        cmocka_unit_test(a_collection_survives_the_failure_of_each_allocation_in_turn),
        cmocka_unit_test(a_trial_that_runs_out_of_values_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
