/* The `memory` of a cache without an allocator, against what Linux says is resident. */
#include "os/compiler.h"
#include "sized_values.h"

#include <sys/prctl.h>
#include <unistd.h>

static uint64_t resident_bytes(void)
{
    char line[200] = "";
    FILE *const file = fopen("/proc/self/statm", "r");
    assert_true(file && fgets(line, sizeof line, file) && fclose(file) == 0);
    char *next = line;
    (void)strtoul(next, &next, 10);
    const uint64_t resident = strtoul(next, &next, 10);
    const uint64_t of_files = strtoul(next, &next, 10);
    return (resident - of_files) * (uint64_t)sysconf(_SC_PAGESIZE);
}

static uint64_t baseline;

static int measure_baseline(void **state)
{
    (void)state;
    baseline = resident_bytes();
    return 0;
}

static uint64_t resident_growth(void)
{
    const uint64_t now = resident_bytes();
    return now > baseline ? now - baseline : 0;
}

static void assert_close(const telru_cache *cache)
{
    const uint64_t resident = resident_growth();
    const uint64_t memory = stats_of(cache).memory;
    const uint64_t allowed = resident / 20 > 3000000 ? resident / 20 : 3000000;
    if (memory > resident + allowed || resident > memory + allowed)
        fail_msg("memory is %lu KB but %lu KB are resident, with %lu entries",
                 (unsigned long)(memory / 1000), (unsigned long)(resident / 1000),
                 (unsigned long)telru_size(cache));
}

/* It looks so often that it meets each large table while entries are still moving to it. */
static void fill_and_thin_out(const telru_options *options)
{
    enum { COUNT = 800000, STEP = 2000 };
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, options);
    for (uint64_t key = 0; key < COUNT; key += STEP) {
        put_numbers(cache, key, key + STEP);
        assert_close(cache);
    }
    for (uint64_t key = 0; key < COUNT; key++) {
        if (key < COUNT / 2 || key % 16 != 0)
            remove_number(cache, key);
        if (key % STEP == 0)
            assert_close(cache);
    }
    assert_ok(telru_flush(cache));
    assert_close(cache);
    telru_destroy(cache);
}

TEST(memory_is_close_while_a_cache_and_its_table_grow_and_shrink)
{
    fill_and_thin_out(&DEFAULTS);
}

TEST(memory_is_close_with_shards_and_lifetimes)
{
    telru_options options = in_layout(DEFAULTS, 3);
    options.default_ttl_ms = 3600000;
    fill_and_thin_out(&options);
}

TEST(memory_is_close_while_a_reserved_table_is_still_mostly_empty)
{
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, NULL);
    assert_ok(telru_reserve(cache, 1000000));
    for (uint64_t key = 0; key < 20000; key += 1000) {
        assert_close(cache);
        put_numbers(cache, key, key + 1000);
    }
    telru_destroy(cache);
}

static void churn_mixed_sizes(int layout, bool compact)
{
    enum { PUTS = 30000 };
    probe p;
    telru_options options = in_layout(counting_options(&p, 48 * MIB), layout);
    options.compact = compact;
    telru_cache *const cache = open_probe(&p, TELRU_UNLIMITED, &options);
    for (uint64_t key = 0; key < PUTS; key++) {
        const size_t most = key % 1000 == 0 ? MIB : key < PUTS / 2 ? 6000 : 30000;
        put_zeros(cache, key, scattered(key, most), key % 3 == 0 ? 0 : 10);
        (void)telru_get(cache, &(uint64_t){scattered(key, (size_t)key + 1)}, sizeof key);
        if (key % 200 == 0)
            assert_close(cache);
    }
    p.now = 10;
    assert_true(telru_purge_expired(cache) > 1000);
    assert_close(cache);
    assert_ok(telru_set_max_weight(cache, 4 * MIB));
    assert_close(cache);
    telru_destroy(cache);
}

TEST(memory_is_close_with_copies_of_mixed_sizes)
{
    churn_mixed_sizes(0, false);
}

TEST(memory_is_close_with_copies_of_mixed_sizes_in_shards)
{
    churn_mixed_sizes(3, false);
}

TEST(memory_is_close_with_copies_of_mixed_sizes_that_move)
{
    churn_mixed_sizes(2, true);
}

TEST(memory_is_close_with_large_values_that_have_left_but_are_held)
{
    probe p;
    const telru_options options = counting_options(&p, 0);
    telru_cache *const cache = open_probe(&p, 1, &options);
    enum { HELD = 5 };
    telru_handle *handles[HELD];
    for (uint64_t key = 0; key < HELD; key++) {
        put_zeros(cache, key, (size_t)MIB << key, 0);
        handles[key] = hold_key(cache, &key, sizeof key);
        assert_close(cache);
    }
    assert_ok(telru_flush(cache));
    for (size_t i = 0; i < HELD; i++) {
        assert_close(cache);
        telru_release(cache, handles[i]);
    }
    assert_close(cache);
    telru_destroy(cache);
}

static bool is_doomed(const telru_item *item, void *arg)
{
    (void)arg;
    return *(const uint64_t *)item->key % 20 != 0;
}

TEST(with_compact_a_large_remove_if_gives_its_memory_back)
{
    for (int layout = 0; layout < LAYOUTS; layout += 3) {
        probe p;
        telru_options options = in_layout(counting_options(&p, 0), layout);
        options.compact = true;
        telru_cache *const cache = open_probe(&p, TELRU_UNLIMITED, &options);
        for (uint64_t key = 0; telru_weight(cache) < 119 * MIB; key++)
            put_zeros(cache, key, 200, 0);
        assert_ok(telru_remove_if(cache, is_doomed, NULL, NULL));
        assert_in_range(resident_growth(), 0, 20 * MIB);
        telru_destroy(cache);
    }
}

/* The excess that this guards against can arise only where the system has huge pages. */
TEST(caches_of_a_few_megabytes_take_little_more_than_their_weight)
{
    enum { CACHES = 20, CAPACITY = 2300 };
    probe p;
    const telru_options options = counting_options(&p, 0);
    telru_cache *caches[CACHES];
    uint64_t weight = 0;
    for (size_t i = 0; i < CACHES; i++) {
        caches[i] = make_cache(CAPACITY, &options);
        for (uint64_t key = 0; key < UINT64_C(2) * CAPACITY; key++)
            put_zeros(caches[i], key, 1000, 0);
        weight += telru_weight(caches[i]);
    }
    assert_in_range(resident_growth(), weight / 2, weight / 4 * 5);
    for (size_t i = 0; i < CACHES; i++)
        telru_destroy(caches[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(memory_is_close_while_a_cache_and_its_table_grow_and_shrink,
                               measure_baseline),
        cmocka_unit_test_setup(memory_is_close_with_shards_and_lifetimes, measure_baseline),
        cmocka_unit_test_setup(memory_is_close_while_a_reserved_table_is_still_mostly_empty,
                               measure_baseline),
        cmocka_unit_test_setup(memory_is_close_with_copies_of_mixed_sizes, measure_baseline),
        cmocka_unit_test_setup(memory_is_close_with_copies_of_mixed_sizes_in_shards,
                               measure_baseline),
        cmocka_unit_test_setup(memory_is_close_with_copies_of_mixed_sizes_that_move,
                               measure_baseline),
        cmocka_unit_test_setup(memory_is_close_with_large_values_that_have_left_but_are_held,
                               measure_baseline),
        cmocka_unit_test_setup(with_compact_a_large_remove_if_gives_its_memory_back,
                               measure_baseline),
        cmocka_unit_test_setup(caches_of_a_few_megabytes_take_little_more_than_their_weight,
                               measure_baseline),
    };
#ifdef TELRU_SANITIZED
    (void)tests;
    puts("skipped: a sanitizer's own memory is resident too");
    return SKIPPED;
#else
    /* The figure must hold whether or not the system grants the huge pages that it is asked for. */
    const int failures = cmocka_run_group_tests_name("with the system's pages", tests, NULL, NULL);
    if (prctl(PR_SET_THP_DISABLE, 1UL, 0UL, 0UL, 0UL) != 0) {
        puts("skipped: the second run, since huge pages cannot be turned off");
        return failures;
    }
    return failures + cmocka_run_group_tests_name("without huge pages", tests, NULL, NULL);
#endif
}
