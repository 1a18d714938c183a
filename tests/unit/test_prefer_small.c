/* The adaptive policy's preference for light entries. */
#include "dice.h"
#include "support.h"

enum { KEYS = 1024, REQUESTS = 20000 };

typedef struct {
    size_t capacity;
    uint64_t max_weight;
    uint64_t weights[2]; /* of even and of odd keys, which are requested equally often */
} workload;

typedef struct {
    uint64_t hits[2];
    uint64_t history; /* a digest of which requests hit */
} outcome;

static outcome replay(workload w, bool prefer_small, int layout, uint64_t seed)
{
    needs(WITH_ADAPTIVE);
    telru_options options = in_layout(DEFAULTS, layout);
    options.prefer_small = prefer_small;
    options.max_weight = w.max_weight;
    options.hash_seed = seed + 1;
    telru_cache *const cache = make_cache(w.capacity, &options);
    dice d = {.state = seed};
    outcome seen = {{0, 0}, 0};
    for (int i = 0; i < REQUESTS; i++) {
        const unsigned column = roll(&d, 32);
        const uint64_t key = column + UINT64_C(32) * roll(&d, one_in(&d, 3) ? 4 : KEYS / 32);
        const bool hit = telru_ref(cache, &key, sizeof key, NULL) == TELRU_OK;
        telru_put_options how = PLAIN;
        how.weight = w.weights[key % 2];
        if (!hit)
            assert_int_equal(telru_put_with(cache, &key, sizeof key, NULL, &how), TELRU_OK);
        seen.hits[key % 2] += hit;
        seen.history = seen.history * 1000003 + hit;
    }
    assert_true(stats_of(cache).evictions > 1000);
    telru_destroy(cache);
    return seen;
}

static void assert_makes_no_difference(workload w)
{
    const uint64_t seed = first_seed();
    for (int layout = 1; layout < LAYOUTS; layout += 2)
        assert_int_equal(replay(w, true, layout, seed).history,
                         replay(w, false, layout, seed).history);
}

TEST(prefer_small_needs_the_adaptive_policy)
{
    telru_options options = DEFAULTS;
    options.prefer_small = true;
    options.max_weight = 100;
    telru_cache *cache = value_of(1);
    assert_status(telru_create(&cache, 1, &options), TELRU_INVALID);
    assert_null(cache);
}

TEST(under_a_budget_heavy_entries_go_sooner_and_fewer_requests_miss)
{
    const workload w = {TELRU_UNLIMITED, 10000, {10, 100}};
    const uint64_t seed = first_seed();
    for (int layout = 1; layout < LAYOUTS; layout += 2) {
        const outcome plain = replay(w, false, layout, seed);
        const outcome biased = replay(w, true, layout, seed);
        assert_true(biased.hits[0] > biased.hits[1] * 3 / 2 && biased.hits[1] < plain.hits[1]);
        assert_true(biased.hits[0] + biased.hits[1] > (plain.hits[0] + plain.hits[1]) * 21 / 20);
    }
}

TEST(with_equal_weights_it_changes_nothing)
{
    static const uint64_t weights[] = {1, 7, UINT64_MAX / 301};
    for (size_t i = 0; i < COUNT_OF(weights); i++)
        assert_makes_no_difference(
            (workload){TELRU_UNLIMITED, 300 * weights[i], {weights[i], weights[i]}});
}

TEST(where_the_capacity_is_the_limit_that_binds_it_changes_nothing)
{
    assert_makes_no_difference((workload){300, 0, {10, 100}});
    assert_makes_no_difference((workload){300, 1000000, {10, 100}});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(prefer_small_needs_the_adaptive_policy),
        cmocka_unit_test(under_a_budget_heavy_entries_go_sooner_and_fewer_requests_miss),
        cmocka_unit_test(with_equal_weights_it_changes_nothing),
        cmocka_unit_test(where_the_capacity_is_the_limit_that_binds_it_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
