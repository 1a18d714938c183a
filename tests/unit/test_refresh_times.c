/* When refresh_after_percent lets an entry fall due. */
#include "support.h"

static telru_options refreshing(probe *p, uint64_t ahead_ms, uint8_t percent)
{
    telru_options options = probe_options(p);
    options.deleter = NULL;
    options.refresh_ahead_ms = ahead_ms;
    options.refresh_after_percent = percent;
    return options;
}

static telru_cache *open_refreshing(probe *p, uint64_t ahead_ms, uint8_t percent, int layout)
{
    const telru_options options = in_layout(refreshing(p, ahead_ms, percent), layout);
    return open_probe(p, 1000, &options);
}

TEST(a_percentage_must_be_under_100_and_needs_refresh_ahead_ms)
{
    probe p;
    const telru_options wrong[] = {refreshing(&p, 10, 100), refreshing(&p, TELRU_FOREVER, 255),
                                   refreshing(&p, 0, 1)};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        telru_cache *cache = value_of(1);
        assert_status(telru_create(&cache, 1, &wrong[i]), TELRU_INVALID);
        assert_null(cache);
    }
    telru_destroy(open_refreshing(&p, 1, 99, 0));
}

TEST(with_no_limit_ahead_the_percentage_of_each_own_lifetime_decides)
{
    static const struct {
        uint8_t percent;
        uint64_t ttl_ms;
        uint64_t due_after;
    } cases[] = {{80, 2000, 1600}, {80, 50, 40},
                 {1, 100, 1},      {99, 100, 99},
                 {50, 3, 2}, /* after 1 ms, half has not yet passed */
                 {33, 1001, 331},  {75, UINT64_C(1) << 63U, UINT64_C(3) << 61U}};
    for (size_t i = 0; i < COUNT_OF(cases) * LAYOUTS; i++) {
        probe p;
        telru_cache *const cache =
            open_refreshing(&p, TELRU_FOREVER, cases[i / LAYOUTS].percent, (int)(i % LAYOUTS));
        p.now = 777;
        assert_ok(put_on_terms(cache, "other", 1, 10));
        assert_ok(put_on_terms(cache, "a", 1, cases[i / LAYOUTS].ttl_ms));
        assert_falls_due_at(&p, "a", 777 + cases[i / LAYOUTS].due_after);
        telru_destroy(cache);
    }
}

TEST(an_entry_is_due_only_once_both_settings_allow_it)
{
    probe p;
    telru_cache *const cache = open_refreshing(&p, 100, 50, 0);
    assert_ok(put_on_terms(cache, "short", 1, 60));
    assert_ok(put_on_terms(cache, "long", 1, 1000));
    assert_falls_due_at(&p, "short", 30);
    assert_falls_due_at(&p, "long", 900);
    telru_destroy(cache);
}

TEST(an_entry_without_a_deadline_is_never_due)
{
    probe p;
    telru_cache *const cache = open_refreshing(&p, TELRU_FOREVER, 1, 0);
    put_letters(cache, "a");
    p.now = TELRU_FOREVER - 1;
    assert_false(is_due_for_refresh(cache, "a"));
    telru_destroy(cache);
}

TEST(a_put_a_touch_and_a_renewal_each_start_the_lifetime_anew)
{
    probe p;
    telru_cache *const cache = open_refreshing(&p, TELRU_FOREVER, 50, 0);
    assert_ok(put_on_terms(cache, "a", 1, 100));
    p.now = 60;
    assert_ok(put_on_terms(cache, "a", 1, 200));
    assert_falls_due_at(&p, "a", 160);
    assert_ok(telru_touch(cache, KEY("a"), 400));
    assert_falls_due_at(&p, "a", 360);
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_ok(telru_load_begin(cache, KEY("a"), NULL, &handle, &load));
    p.now = 400;
    assert_ok(telru_load_renew(cache, load, handle, 20));
    telru_release(cache, handle);
    assert_falls_due_at(&p, "a", 410);
    telru_destroy(cache);
}

TEST(keep_deadline_keeps_the_moment_at_which_an_entry_falls_due)
{
    for (int same_value = 0; same_value < 2; same_value++) {
        probe p;
        telru_cache *const cache = open_refreshing(&p, TELRU_FOREVER, 50, 0);
        telru_put_options how = PLAIN;
        how.keep_deadline = true;
        how.ttl_ms = 100;
        assert_ok(telru_put_with(cache, KEY("a"), value_of(1), &how));
        p.now = 40;
        how.ttl_ms = 5000;
        assert_ok(telru_put_with(cache, KEY("a"), value_of(same_value ? 1 : 2), &how));
        assert_falls_due_at(&p, "a", 50);
        telru_destroy(cache);
    }
}

TEST(the_idle_limit_and_the_uses_that_put_it_off_do_not_move_that_moment)
{
    probe p;
    telru_options options = refreshing(&p, TELRU_FOREVER, 50);
    options.default_ttl_ms = 1000;
    options.idle_ms = 100;
    telru_cache *const cache = open_probe(&p, 10, &options);
    put_letters(cache, "a");
    for (; p.now < 500; p.now += 60)
        assert_false(is_due_for_refresh(cache, "a"));
    assert_true(is_due_for_refresh(cache, "a"));
    telru_destroy(cache);
}

TEST(that_moment_survives_a_merge_of_shards)
{
    probe p;
    telru_cache *const cache = open_refreshing(&p, TELRU_FOREVER, 50, 2);
    static const char *const keys[] = {"a", "b", "c", "d", "e", "f", "g", "h"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_ok(put_on_terms(cache, keys[i], 1, 100 + 10 * i));
    p.now = 30;
    assert_ok(telru_resize(cache, 10));
    assert_int_equal(telru_shard_count(cache), 1);
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_falls_due_at(&p, keys[i], 50 + 5 * i);
    telru_destroy(cache);
}

/* One get each millisecond, of an answer that lives for 2 s, with refreshes from 5 s ahead. */
static int loads_of_a_short_lived_answer(uint8_t percent)
{
    probe p;
    telru_cache *const cache = open_refreshing(&p, 5000, percent, 0);
    loader_script answer = {.how = PLAIN};
    answer.how.ttl_ms = 2000;
    for (; p.now < 4000; p.now++) {
        telru_handle *handle = NULL;
        assert_ok(telru_get_or_load(cache, KEY("host"), load_by_script, &answer, &handle));
        telru_release(cache, handle);
    }
    telru_destroy(cache);
    return answer.runs;
}

TEST(a_short_lived_answer_is_not_reloaded_on_every_hit)
{
    needs(WITH_LIFETIMES);
    assert_int_equal(loads_of_a_short_lived_answer(0), 4000);
    assert_int_equal(loads_of_a_short_lived_answer(80), 3);
}

TEST(the_pause_after_a_failed_refresh_outlasts_a_merge_of_shards)
{
    for (uint64_t seed = 1; seed <= 8; seed++) { /* the seed picks the key's shard */
        probe p;
        telru_options options = in_layout(refreshing(&p, 500, 0), 2);
        options.refresh_retry_ms = 100;
        options.hash_seed = seed;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        assert_ok(put_on_terms(cache, "a", 1, 1000));
        assert_falls_due_at(&p, "a", 500);
        assert_ok(telru_resize(cache, 1));
        assert_falls_due_at(&p, "a", 600);
        telru_destroy(cache);
    }
}

static bool matches_none(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    return false;
}

TEST(a_refresh_that_a_remove_if_has_overruled_pauses_its_entry_but_not_a_newer_one)
{
    for (int i = 0; i < 2 * LAYOUTS; i++) {
        const bool is_put_again = i % 2 != 0;
        probe p;
        telru_options options = in_layout(refreshing(&p, TELRU_FOREVER, 0), i / 2);
        options.refresh_retry_ms = 100;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        assert_ok(put_on_terms(cache, "a", 1, 1000));
        telru_handle *handle = NULL;
        telru_load *load = NULL;
        assert_ok(telru_load_begin(cache, KEY("a"), NULL, &handle, &load));
        telru_release(cache, handle);
        assert_ok(telru_remove_if(cache, matches_none, NULL, NULL));
        if (is_put_again)
            assert_ok(put_on_terms(cache, "a", 1, 1000));
        p.now = 200;
        assert_ok(telru_load_fail(cache, load, 1));
        if (is_put_again)
            assert_true(is_due_for_refresh(cache, "a"));
        else
            assert_falls_due_at(&p, "a", 300);
        telru_destroy(cache);
    }
}

/* The entry comes last, so its timer is in a page that is given back. */
TEST(the_pause_after_a_failed_refresh_outlasts_removals_that_shrink_the_timers)
{
    enum { OTHERS = 300 };
    probe p;
    telru_options options = refreshing(&p, TELRU_FOREVER, 0);
    options.default_ttl_ms = 1000;
    options.refresh_retry_ms = 100;
    telru_cache *const cache = open_probe(&p, TELRU_UNLIMITED, &options);
    put_numbers(cache, 0, OTHERS);
    put_letters(cache, "a");
    p.now = 50;
    assert_true(is_due_for_refresh(cache, "a"));
    for (uint64_t key = 0; key < OTHERS; key++)
        assert_ok(telru_remove(cache, &key, sizeof key));
    assert_falls_due_at(&p, "a", 150);
    telru_destroy(cache);
}

TEST(a_refresh_that_a_refused_flush_has_overruled_pauses_its_entry)
{
    probe p;
    telru_options options = refreshing(&p, TELRU_FOREVER, 0);
    options.refresh_retry_ms = 100;
    options.before_remove = probe_before_remove;
    telru_cache *const cache = open_probe(&p, 10, &options);
    assert_ok(put_on_terms(cache, "a", 1, 1000));
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_ok(telru_load_begin(cache, KEY("a"), NULL, &handle, &load));
    telru_release(cache, handle);
    p.refused = "a";
    assert_status(telru_flush(cache), TELRU_REFUSED);
    assert_ok(telru_load_fail(cache, load, 1));
    assert_falls_due_at(&p, "a", 100);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_percentage_must_be_under_100_and_needs_refresh_ahead_ms),
        cmocka_unit_test(with_no_limit_ahead_the_percentage_of_each_own_lifetime_decides),
        cmocka_unit_test(an_entry_is_due_only_once_both_settings_allow_it),
        cmocka_unit_test(an_entry_without_a_deadline_is_never_due),
        cmocka_unit_test(a_put_a_touch_and_a_renewal_each_start_the_lifetime_anew),
        cmocka_unit_test(keep_deadline_keeps_the_moment_at_which_an_entry_falls_due),
        cmocka_unit_test(the_idle_limit_and_the_uses_that_put_it_off_do_not_move_that_moment),
        cmocka_unit_test(that_moment_survives_a_merge_of_shards),
        cmocka_unit_test(a_short_lived_answer_is_not_reloaded_on_every_hit),
        cmocka_unit_test(the_pause_after_a_failed_refresh_outlasts_a_merge_of_shards),
        cmocka_unit_test(
            a_refresh_that_a_remove_if_has_overruled_pauses_its_entry_but_not_a_newer_one),
        cmocka_unit_test(the_pause_after_a_failed_refresh_outlasts_removals_that_shrink_the_timers),
        cmocka_unit_test(a_refresh_that_a_refused_flush_has_overruled_pauses_its_entry),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
