/* Purging from a timer, and long purges. */
#include "support.h"

static uint64_t next_after_purge(telru_cache *cache, size_t most, size_t expected)
{
    uint64_t next_ms = 12345;
    assert_int_equal(telru_purge_some(cache, most, &next_ms), expected);
    return next_ms;
}

TEST(a_timer_learns_how_long_it_may_sleep)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        const telru_options options = in_layout(probe_options(&p), layout);
        telru_cache *const cache = open_probe(&p, 1000, &options);
        put_letters(cache, "x");
        assert_true(next_after_purge(cache, 10, 0) == TELRU_FOREVER);
        assert_ok(put_on_terms(cache, "a", 1, 10));
        assert_ok(put_on_terms(cache, "b", 1, 20));
        assert_ok(put_on_terms(cache, "c", 1, 50));
        assert_int_equal(next_after_purge(cache, 10, 0), 10);
        p.now += 20;
        assert_int_equal(next_after_purge(cache, 0, 0), 0);
        assert_int_equal(next_after_purge(cache, 1, 1), 0);
        assert_int_equal(next_after_purge(cache, 1, 1), 30);
        p.now += 30;
        assert_int_equal(telru_purge_some(cache, 10, NULL), 1);
        assert_keys(cache, "x");
        telru_destroy(cache);
    }
    assert_true(next_after_purge(NULL, 1, 0) == TELRU_FOREVER);
}

TEST(an_entry_that_is_refused_counts_for_nothing)
{
    probe p;
    telru_options options = probe_options(&p);
    options.before_remove = probe_before_remove;
    telru_cache *const cache = open_probe(&p, 10, &options);
    assert_ok(put_on_terms(cache, "a", 1, 10));
    assert_ok(put_on_terms(cache, "b", 1, 20));
    assert_ok(put_on_terms(cache, "c", 1, 50));
    p.refused = "a";
    p.now += 20;
    assert_int_equal(next_after_purge(cache, 1, 1), 30);
    assert_int_equal(next_after_purge(cache, 1, 0), 30);
    assert_log(&p.released, "b:expired");
    telru_destroy(cache);
}

TEST(a_timer_does_not_wake_for_deadlines_that_parallel_hits_have_put_off)
{
    needs(WITH_ADAPTIVE | WITH_THREADS);
    probe p;
    telru_options options = in_layout(probe_options(&p), LAYOUTS - 1);
    options.deleter = NULL;
    options.idle_ms = 10000;
    telru_cache *const cache = open_probe(&p, 5000, &options);
    put_numbers(cache, 0, 5000);
    p.now += 4000;
    for (uint64_t key = 1; key < 5000; key++)
        assert_true(request(cache, key));
    p.now += 6000;
    assert_int_equal(next_after_purge(cache, 5000, 1), 4000);
    telru_destroy(cache);
}

TEST(the_default_clock_tells_a_timer_the_time_too)
{
    telru_cache *const cache = make_cache(1, NULL);
    assert_ok(put_on_terms(cache, "a", 1, 60000));
    assert_in_range(next_after_purge(cache, 1, 0), 50000, 60000);
    telru_destroy(cache);
}

typedef struct {
    telru_cache *cache;
    size_t largest_size; /* that a deleter has seen */
} witness;

static void note_size(const telru_item *item, telru_reason reason, void *context)
{
    witness *const w = context;
    (void)item, (void)reason;
    if (telru_size(w->cache) > w->largest_size)
        w->largest_size = telru_size(w->cache);
}

static uint64_t clock_of_witness(void *context)
{
    return ((const witness *)context)->largest_size != 0 ? 100 : 0;
}

TEST(a_long_purge_unlocks_as_it_goes)
{
    enum { COUNT = 20000 };
    witness w = {NULL, 0};
    telru_options options = DEFAULTS;
    options.thread_safe = true;
    options.default_ttl_ms = 10;
    options.deleter = note_size;
    options.clock = clock_of_witness;
    options.context = &w;
    w.cache = make_cache(COUNT, &options);
    put_numbers(w.cache, 0, COUNT);
    w.largest_size = 1;
    assert_int_equal(telru_purge_expired(w.cache), COUNT);
    assert_in_range(w.largest_size, COUNT - 1000, COUNT - 1);
    telru_destroy(w.cache);
}

TEST(evict_finds_the_one_expired_entry_behind_many_that_were_read_in_time)
{
    enum { COUNT = 100000 };
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_options options = in_layout(probe_options(&p), layout);
        options.thread_safe = true;
        options.idle_ms = 10000;
        telru_cache *const cache = open_probe(&p, TELRU_UNLIMITED, &options);
        put_numbers(cache, 0, COUNT);
        p.now++;
        put_letters(cache, "a");
        p.now += 4000;
        for (uint64_t key = 0; key < COUNT; key++)
            assert_true(request(cache, key));
        p.now += 6000;
        assert_ok(telru_evict(cache));
        assert_int_equal(stats_of(cache).evictions, 0);
        assert_log(&p.released, "a:expired");
        telru_destroy(cache);
    }
}

static int purge_from_a_walk(const telru_item *item, void *cache)
{
    (void)item;
    uint64_t next = 1;
    assert_int_equal(telru_purge_some(cache, 1, &next), 0);
    assert_int_equal(next, 0);
    return 0;
}

TEST(a_purge_from_a_callback_tells_its_timer_to_try_again_at_once)
{
    telru_cache *const cache = make_cache(2, NULL);
    put_letters(cache, "a");
    assert_ok(telru_walk(cache, purge_from_a_walk, cache));
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_timer_learns_how_long_it_may_sleep),
        cmocka_unit_test(an_entry_that_is_refused_counts_for_nothing),
        cmocka_unit_test(a_timer_does_not_wake_for_deadlines_that_parallel_hits_have_put_off),
        cmocka_unit_test(the_default_clock_tells_a_timer_the_time_too),
        cmocka_unit_test(a_long_purge_unlocks_as_it_goes),
        cmocka_unit_test(evict_finds_the_one_expired_entry_behind_many_that_were_read_in_time),
        cmocka_unit_test(a_purge_from_a_callback_tells_its_timer_to_try_again_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
