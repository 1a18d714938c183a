/* Seeded trials of the intrusive cache, with memory to spare and with each allocation failing. */
#include "model.h"
#include "support.h"

static ledger run_seed(uint64_t seed, size_t steps, ledger accounts)
{
    dice choices = {.state = seed * UINT64_C(0x9e3779b97f4a7c15)};
    run_intrusive_trial(&choices, steps, &accounts);
    return accounts;
}

TEST(the_cache_agrees_with_the_reference)
{
    const uint64_t first = first_seed();
    for (uint64_t seed = first; seed < first + 250; seed++)
        run_seed(seed, 800, (ledger){0});
    for (int what = 0; what < EVENTS; what++)
        assert_true(events[what] > 500 || what == REFUSED_FOR_MEMORY);
}

TEST(the_cache_survives_the_failure_of_each_allocation_in_turn)
{
    const uint64_t first = first_seed();
    for (uint64_t seed = first; seed < first + 40; seed++) {
        for (int for_good = 0; for_good < 2; for_good++) {
            ledger accounts = {.fail_at = 1, .for_good = for_good};
            while (run_seed(seed, 300, accounts).failures != 0)
                accounts.fail_at++;
        }
    }
    assert_true(events[REFUSED_FOR_MEMORY] > 500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_cache_agrees_with_the_reference),
        cmocka_unit_test(the_cache_survives_the_failure_of_each_allocation_in_turn),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
