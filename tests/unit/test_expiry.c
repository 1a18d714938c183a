/* Lifetimes. */
#include "support.h"

static telru_cache *open_timed(probe *p, size_t capacity, uint64_t default_ttl_ms)
{
    telru_options options = probe_options(p);
    options.default_ttl_ms = default_ttl_ms;
    options.before_remove = probe_before_remove;
    return open_probe(p, capacity, &options);
}

TEST(from_its_deadline_on_no_read_or_traversal_sees_an_entry)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 3, 10);
    put_letters(cache, "a");
    p.now = 9;
    put_letters(cache, "b");
    assert_non_null(telru_get_str(cache, "a"));
    p.now = 10;
    telru_handle *handle = NULL;
    assert_null(telru_get_str(cache, "a"));
    assert_false(telru_contains(cache, KEY("a")));
    assert_status(telru_peek(cache, KEY("a"), NULL), TELRU_MISSING);
    assert_status(telru_acquire(cache, KEY("a"), &handle), TELRU_MISSING);
    assert_status(telru_take(cache, KEY("a"), NULL), TELRU_MISSING);
    assert_keys(cache, "b");
    telru_iter iter;
    telru_item item;
    telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
    assert_true(telru_iter_next(&iter, &item));
    assert_string_equal(item.key, "b");
    assert_int_equal(telru_size(cache), 2);
    assert_int_equal(telru_weight(cache), 2);
    telru_destroy(cache);
}

TEST(overwriting_an_expired_entry_releases_it_once_as_expired)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 3, 10);
    put_letters(cache, "a");
    p.now = 10;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.if_absent = true;
    assert_ok(telru_put_with(cache, KEY("a"), fresh_value(), &how));
    assert_int_equal(telru_purge_expired(cache), 0);
    assert_log(&p.released, "a:expired");
    telru_destroy(cache);
}

TEST(a_refresh_restarts_the_lifetime_even_when_it_is_over)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 3, 10);
    for (p.now = 0; p.now < 40; p.now += 10)
        assert_ok(telru_put_str(cache, "a", value_of(1)));
    p.now = 39;
    assert_keys(cache, "a");
    assert_log(&p.released, "");
    telru_destroy(cache);
}

TEST(expired_entries_go_before_live_ones)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 3, 0);
    put_letters(cache, "a");
    assert_ok(put_on_terms(cache, "b", 1, 7));
    assert_ok(put_on_terms(cache, "c", 1, 5));
    p.now = 100;
    put_letters(cache, "def");
    assert_log(&p.released, "c:expired b:expired a:evicted");
    telru_destroy(cache);
}

TEST(a_purge_frees_all_that_expired_wherever_it_stands)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 1000, 0);
    for (int i = 0; i < 1000; i++) {
        char key[16];
        (void)snprintf(key, sizeof key, "%d", i);
        assert_ok(put_on_terms(cache, key, 2, (uint64_t)(1 + i * 7 % 10)));
    }
    p.now = 3;
    assert_int_equal(telru_purge_expired(cache), 300);
    assert_int_equal(telru_weight(cache), 1400);
    p.now = 10;
    assert_int_equal(telru_purge_expired(cache), 700);
    assert_true(telru_is_empty(cache));
    telru_destroy(cache);
}

TEST(a_purge_passes_over_a_refuser)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 5, 10);
    for (; p.now < 3; p.now++)
        assert_ok(telru_put(cache, &"abc"[p.now], 1, NULL));
    p.now = 20;
    p.refused = "a";
    assert_int_equal(telru_purge_expired(cache), 2);
    assert_log(&p.asked, "a:expired b:expired c:expired");
    p.refused = NULL;
    assert_int_equal(telru_purge_expired(cache), 1);
    telru_destroy(cache);
}

TEST(forever_overrides_the_default_and_a_deadline_does_not_wrap)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 5, 10);
    p.now = 100;
    put_letters(cache, "a");
    assert_ok(put_on_terms(cache, "b", 1, TELRU_FOREVER));
    assert_ok(put_on_terms(cache, "c", 1, TELRU_FOREVER - 50));
    p.now = UINT64_MAX;
    assert_keys(cache, "c b");
    telru_destroy(cache);
}

TEST(a_cache_without_lifetimes_never_reads_the_clock)
{
    probe p;
    telru_cache *const cache = open_timed(&p, 2, 0);
    put_letters(cache, "abc");
    assert_ok(put_on_terms(cache, "d", 5, TELRU_FOREVER));
    assert_non_null(telru_get_str(cache, "d"));
    assert_keys(cache, "d c");
    assert_int_equal(telru_purge_expired(cache), 0);
    assert_ok(telru_evict(cache));
    telru_destroy(cache);
    assert_int_equal(p.clock_reads, 0);
}

TEST(the_default_clock_runs)
{
    telru_cache *const cache = make_cache(2, NULL);
    assert_ok(put_on_terms(cache, "long", 1, 3600000));
    assert_ok(put_on_terms(cache, "short", 1, 2));
    while (telru_contains(cache, KEY("short")))
        continue;
    assert_keys(cache, "long");
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(from_its_deadline_on_no_read_or_traversal_sees_an_entry),
        cmocka_unit_test(overwriting_an_expired_entry_releases_it_once_as_expired),
        cmocka_unit_test(a_refresh_restarts_the_lifetime_even_when_it_is_over),
        cmocka_unit_test(expired_entries_go_before_live_ones),
        cmocka_unit_test(a_purge_frees_all_that_expired_wherever_it_stands),
        cmocka_unit_test(a_purge_passes_over_a_refuser),
        cmocka_unit_test(forever_overrides_the_default_and_a_deadline_does_not_wrap),
        cmocka_unit_test(a_cache_without_lifetimes_never_reads_the_clock),
        cmocka_unit_test(the_default_clock_runs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
