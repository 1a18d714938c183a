/* The shared cache against an ordinary one: see comparison.h. */
#include "comparison.h"
#include "workers.h"

enum { SEEDS = 60, CALLS = 3000 };

static uint64_t running_seed; /* or 0 once all have passed */

static int name_failed_seed(void **state)
{
    (void)state;
    if (running_seed != 0)
        print_error("it failed with TELRU_SEED=%lu\n", (unsigned long)running_seed);
    return 0;
}

static void run_seeds(bool overflows)
{
    const uint64_t first = first_seed();
    for (running_seed = first; running_seed < first + SEEDS; running_seed++) {
        const uint64_t departures = compare_caches((dice){.state = running_seed}, CALLS, overflows);
        assert_true(!overflows || departures > 0);
    }
    running_seed = 0;
}

TEST(with_room_to_spare_it_answers_as_an_ordinary_copying_cache)
{
    run_seeds(false);
}

TEST(a_full_shard_loses_entries_only_in_the_policys_order)
{
    run_seeds(true);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(with_room_to_spare_it_answers_as_an_ordinary_copying_cache,
                                  name_failed_seed),
        cmocka_unit_test_teardown(a_full_shard_loses_entries_only_in_the_policys_order,
                                  name_failed_seed)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
