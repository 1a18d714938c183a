// telru.hpp on a library that was built with TELRU_MINIMAL: see minimal.sh.
#include "values.hpp"

using namespace std::chrono_literals;

TEST(a_cache_that_asks_for_no_feature_works)
{
    telru::cache<Path, std::string, PathHash> cache(2);
    assert_true(cache.put({1}, "one") && *cache.get_or_load({2}, [] { return "two"; }) == "two");
    assert_true(throws<int>([&] { cache.get_or_load({3}, []() -> std::string { throw 0; }); }));
    assert_true(cache.update({1}, [](const std::string *old) { return *old + "!"; }));
    assert_true(*cache.acquire({1}).clone() == "one!" && cache.purge_expired() == 0);
    assert_true(fails_with(TELRU_BUSY, [&] {
        cache.for_each([&](const Path &, const std::string &) { cache.put({4}, ""); });
    }));
    assert_int_equal(cache.stats().load_failures, 1);
}

TEST(an_option_that_was_left_out_is_unsupported)
{
    telru::options options[5];
    options[0].thread_safe = true;
    options[1].ttl = 1s;
    options[2].idle = 1s;
    options[3].policy = TELRU_POLICY_ADAPTIVE;
    options[4].keep_held = true;
    for (const telru::options &given : options)
        assert_true(fails_with(TELRU_UNSUPPORTED, [&] { telru::cache<int, int>(1, given); }));
}

TEST(a_lifetime_is_unsupported_and_changes_nothing)
{
    telru::cache<int, Awkward> cache(2);
    telru::put_options how;
    how.ttl = 1s;
    how.or_remove = true;
    assert_true(cache.put(1, Awkward(1)));
    assert_true(fails_with(TELRU_UNSUPPORTED, [&] { cache.put(1, Awkward(2), how); }));
    assert_true(fails_with(TELRU_UNSUPPORTED, [&] {
        cache.update(
            1, [&](const Awkward *, telru::put_options &given) { return given = how, Awkward(3); });
    }));
    const auto load = [&](telru::put_options &given) { return given = how, Awkward(4); };
    assert_int_equal(cache.get_or_load(2, load)->number(), 4);
    assert_true(cache.acquire(1)->number() == 1 && cache.size() == 1 && Awkward::alive == 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cache_that_asks_for_no_feature_works),
        cmocka_unit_test(an_option_that_was_left_out_is_unsupported),
        cmocka_unit_test(a_lifetime_is_unsupported_and_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
