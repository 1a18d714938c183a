/* Short lifetimes by the default clock. The linker sends the library's readings to the wrapper. */
#include "image.h"
#include "support.h"
#include "wrap.h"

#include <time.h>

enum { TICK_MS = 10 }; /* by which the coarse clock trails the precise one */

static long now_ms = 5000;

/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    if (clock != CLOCK_MONOTONIC && clock != CLOCK_MONOTONIC_COARSE)
        return __real_clock_gettime(clock, now);
    const long ms = now_ms - (clock == CLOCK_MONOTONIC ? 0 : TICK_MS);
    *now = (struct timespec){ms / 1000, ms % 1000 * 1000000};
    return 0;
}

TEST(a_short_lifetime_stays_exact_when_its_shard_merges_into_another)
{
    for (uint64_t seed = 1; seed <= 8; seed++) { /* the seed picks the key's shard */
        telru_options options = in_layout(DEFAULTS, 2);
        options.hash_seed = seed;
        telru_cache *const cache = make_cache(1000, &options);
        assert_ok(put_on_terms(cache, "a", 1, 50));
        assert_ok(telru_resize(cache, 1));
        assert_int_equal(telru_shard_count(cache), 1);
        now_ms += 49;
        assert_true(telru_contains(cache, KEY("a")));
        now_ms++;
        assert_false(telru_contains(cache, KEY("a")));
        telru_destroy(cache);
    }
}

TEST(a_save_does_not_lengthen_a_long_lifetime_by_the_coarse_clocks_lag)
{
    enum { DAY_MS = 86400000 };
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.default_ttl_ms = DAY_MS;
    telru_cache *const cache = make_cache(1, &options);
    assert_ok(telru_put_copy(cache, KEY("a"), "", 0, NULL));
    assert_ok(telru_save(cache, scratch_path()));
    const image file = image_read(scratch_path());
    size_t at = IMAGE_HEADER;
    assert_int_equal(image_next(&file, &at).time_left, DAY_MS - TICK_MS);
    free(file.bytes);
    telru_destroy(cache);
}

static bool matches_all(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    return true;
}

TEST(what_a_remove_if_passes_over_as_expired_is_not_served_in_the_same_tick)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        telru_options options = in_layout(DEFAULTS, layout);
        options.idle_ms = 60000;
        telru_cache *const cache = make_cache(1000, &options);
        put_letters(cache, "abcdefghijklmnopqrstuvwxyz");
        now_ms += 60000 - TICK_MS - 1;
        assert_ok(put_on_terms(cache, "short", 1, 3));
        now_ms += 2; /* the letters have gone idle by the precise clock alone */
        assert_ok(telru_remove_if(cache, matches_all, NULL, NULL));
        for (int letter = 'a'; letter <= 'z'; letter++)
            assert_null(telru_get(cache, &(char){(char)letter}, 1));
        telru_destroy(cache);
    }
}

TEST(a_purge_that_tells_a_timer_when_to_wake_goes_by_the_precise_clock)
{
    telru_cache *const cache = make_cache(10, NULL);
    uint64_t next_ms = 0;
    assert_ok(put_on_terms(cache, "a", 1, 5000));
    assert_int_equal(telru_purge_some(cache, 1, &next_ms), 0);
    now_ms += (long)next_ms;
    assert_int_equal(telru_purge_expired(cache), 0);
    assert_int_equal(telru_purge_some(cache, 1, &next_ms), 1);
    assert_int_equal(next_ms, TELRU_FOREVER);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_short_lifetime_stays_exact_when_its_shard_merges_into_another),
        cmocka_unit_test(a_save_does_not_lengthen_a_long_lifetime_by_the_coarse_clocks_lag),
        cmocka_unit_test(what_a_remove_if_passes_over_as_expired_is_not_served_in_the_same_tick),
        cmocka_unit_test(a_purge_that_tells_a_timer_when_to_wake_goes_by_the_precise_clock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
