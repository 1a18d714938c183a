// A program with one unit that has exceptions and one that has none. Both are unoptimised and the
// other is linked first, so this one would get the other's functions if their names were the same.
#include "mixed.hpp"
#include "values.hpp"

static int load_one()
{
    return 1;
}

static int fail_to_load()
{
    throw std::range_error("load");
}

static std::optional<int> add_one(const int *old)
{
    return *old + 1;
}

static std::optional<int> fail_to_step(const int *)
{
    throw std::range_error("step");
}

TEST(a_program_with_both_kinds_of_unit_catches_its_exceptions)
{
    assert_int_equal(load_and_update_without_exceptions(load_one, add_one), 2);
    assert_true(fails_with(TELRU_INVALID, [] { load_and_update(0, load_one, add_one); }));
    assert_true(throws<std::range_error>([] { load_and_update(1, fail_to_load, add_one); }));
    assert_true(throws<std::range_error>([] { load_and_update(1, load_one, fail_to_step); }));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_program_with_both_kinds_of_unit_catches_its_exceptions),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
