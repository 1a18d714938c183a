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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_short_lifetime_stays_exact_when_its_shard_merges_into_another),
        cmocka_unit_test(a_save_does_not_lengthen_a_long_lifetime_by_the_coarse_clocks_lag),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
