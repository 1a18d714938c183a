/* Weights, conditional puts and statistics. */
#include "support.h"

static telru_cache *open_budget(probe *p, size_t capacity, uint64_t max_weight)
{
    telru_options options = probe_options(p);
    options.max_weight = max_weight;
    options.before_remove = probe_before_remove;
    return open_probe(p, capacity, &options);
}

/* Holds a, b and c, of weight 3 each, under a budget of 10. */
static telru_cache *open_nine(probe *p)
{
    telru_cache *const cache = open_budget(p, TELRU_UNLIMITED, 10);
    assert_ok(put_on_terms(cache, "a", 3, 0));
    assert_ok(put_on_terms(cache, "b", 3, 0));
    assert_ok(put_on_terms(cache, "c", 3, 0));
    return cache;
}

TEST(the_total_equals_the_sum_after_each_replace)
{
    probe p;
    telru_cache *const cache = open_nine(&p);
    assert_ok(put_on_terms(cache, "b", 4, 0));
    assert_int_equal(telru_weight(cache), 10);
    assert_ok(put_on_terms(cache, "b", 0, 0));
    assert_int_equal(telru_weight(cache), 6);
    put_letters(cache, "c");
    assert_int_equal(telru_weight(cache), 4);
    assert_log(&p.released, "b:replaced b:replaced c:replaced");
    telru_destroy(cache);
}

TEST(a_heavier_replace_evicts_others_and_never_itself)
{
    probe p;
    telru_cache *const cache = open_nine(&p);
    assert_ok(put_on_terms(cache, "a", 7, 0));
    assert_keys(cache, "a c");
    assert_log(&p.released, "b:evicted a:replaced");
    telru_destroy(cache);
}

TEST(a_refused_heavier_replace_keeps_the_old_value)
{
    probe p;
    telru_cache *const cache = open_nine(&p);
    p.refused = "c";
    assert_status(put_on_terms(cache, "a", 10, 0), TELRU_REFUSED);
    assert_log(&p.released, "b:evicted");
    assert_keys(cache, "c a");
    assert_int_equal(telru_weight(cache), 6);
    telru_destroy(cache);
}

TEST(an_oversize_entry_is_refused_and_the_others_are_untouched)
{
    probe p;
    telru_cache *const cache = open_nine(&p);
    assert_status(put_on_terms(cache, "d", 11, 0), TELRU_TOO_LARGE);
    assert_status(put_on_terms(cache, "a", UINT64_MAX, 0), TELRU_TOO_LARGE);
    assert_keys(cache, "c b a");
    assert_log(&p.asked, "");
    assert_ok(put_on_terms(cache, "d", 10, 0));
    assert_keys(cache, "d");
    telru_destroy(cache);
}

TEST(each_limit_works_alone)
{
    probe p;
    telru_cache *cache = open_budget(&p, 2, 0);
    assert_ok(put_on_terms(cache, "a", 1000000, 0));
    put_letters(cache, "b");
    assert_keys(cache, "b a");
    assert_ok(put_on_terms(cache, "c", 0, 0));
    assert_keys(cache, "c b");
    telru_destroy(cache);
    cache = open_budget(&p, TELRU_UNLIMITED, 2);
    put_letters(cache, "abc");
    assert_keys(cache, "c b");
    telru_destroy(cache);
}

TEST(a_sum_never_overflows)
{
    probe p;
    telru_cache *const cache = open_budget(&p, 10, 0);
    assert_ok(put_on_terms(cache, "a", UINT64_MAX - 1, 0));
    put_letters(cache, "b");
    assert_true(telru_weight(cache) == UINT64_MAX);
    put_letters(cache, "c");
    assert_keys(cache, "c b");
    assert_int_equal(telru_weight(cache), 2);
    telru_destroy(cache);
}

TEST(a_new_budget_evicts_to_fit_unless_refused)
{
    probe p;
    telru_cache *const cache = open_nine(&p);
    p.refused = "b";
    assert_status(telru_set_max_weight(cache, 3), TELRU_REFUSED);
    assert_ok(put_on_terms(cache, "d", 4, 0));
    p.refused = NULL;
    assert_ok(telru_set_max_weight(cache, 7));
    assert_keys(cache, "d c");
    assert_ok(telru_set_max_weight(cache, 0));
    assert_ok(put_on_terms(cache, "e", 1000, 0));
    assert_keys(cache, "e d c");
    telru_destroy(cache);
}

TEST(if_absent_leaves_a_present_key_and_keep_order_leaves_its_place)
{
    probe p;
    telru_cache *const cache = open_nine(&p);
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.if_absent = true;
    assert_status(telru_put_with(cache, KEY("a"), value_of(1), &how), TELRU_EXISTS);
    assert_ok(telru_put_with(cache, KEY("d"), value_of(2), &how));
    how.if_absent = false;
    how.keep_order = true;
    assert_ok(telru_put_with(cache, KEY("b"), value_of(3), &how));
    assert_ok(telru_put_with(cache, KEY("e"), value_of(4), &how));
    assert_keys(cache, "e d c b a");
    assert_ptr_equal(telru_get_str(cache, "b"), value_of(3));
    assert_log(&p.released, "b:replaced");
    telru_destroy(cache);
}

TEST(statistics_count_uses_and_departures_but_not_peeks)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 2, NULL);
    put_letters(cache, "abcd");
    assert_ok(put_on_terms(cache, "d", 1, 5));
    assert_true(telru_contains(cache, KEY("c")));
    assert_non_null(telru_get_str(cache, "c"));
    p.now = 5;
    for (const char *key = "abd"; *key; key++)
        assert_null(telru_get(cache, key, 1));
    assert_int_equal(telru_purge_expired(cache), 1);
    assert_ok(telru_flush(cache));
    const telru_stats stats = stats_of(cache);
    assert_int_equal(stats.hits, 1);
    assert_int_equal(stats.misses, 3);
    assert_int_equal(stats.evictions, 2);
    assert_int_equal(stats.expirations, 1);
    telru_destroy(cache);
}

TEST(a_put_with_if_absent_that_is_too_heavy_leaves_a_present_key_alone)
{
    telru_options options = DEFAULTS;
    options.max_weight = 10;
    telru_cache *const cache = make_cache(2, &options);
    put_letters(cache, "a");
    telru_put_options how = PLAIN;
    how.if_absent = how.or_remove = true;
    how.weight = 11;
    assert_status(telru_put_with(cache, KEY("a"), NULL, &how), TELRU_TOO_LARGE);
    assert_keys(cache, "a");
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_total_equals_the_sum_after_each_replace),
        cmocka_unit_test(a_heavier_replace_evicts_others_and_never_itself),
        cmocka_unit_test(a_refused_heavier_replace_keeps_the_old_value),
        cmocka_unit_test(an_oversize_entry_is_refused_and_the_others_are_untouched),
        cmocka_unit_test(each_limit_works_alone),
        cmocka_unit_test(a_sum_never_overflows),
        cmocka_unit_test(a_new_budget_evicts_to_fit_unless_refused),
        cmocka_unit_test(if_absent_leaves_a_present_key_and_keep_order_leaves_its_place),
        cmocka_unit_test(statistics_count_uses_and_departures_but_not_peeks),
        cmocka_unit_test(a_put_with_if_absent_that_is_too_heavy_leaves_a_present_key_alone),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
