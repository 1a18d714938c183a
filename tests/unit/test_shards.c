/* Shards, as one thread sees them. */
#include "support.h"

static telru_cache *make_sharded(size_t shards, size_t capacity, uint64_t max_weight)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    options.shards = shards;
    options.max_weight = max_weight;
    return make_cache(capacity, &options);
}

TEST(a_small_cache_gets_no_tiny_shards)
{
    static const struct {
        size_t asked, capacity, max_weight, given;
    } rows[] = {{16, 1, 0, 1},       {16, 63, 0, 1},
                {16, 64, 0, 2},      {16, 512, 0, 16},
                {16, 10000, 130, 4}, {0, 10000, 0, 1},
                {7, 10000, 0, 4},    {SIZE_MAX, TELRU_UNLIMITED, 0, TELRU_MAX_SHARDS}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        telru_cache *const cache =
            make_sharded(rows[i].asked, rows[i].capacity, rows[i].max_weight);
        assert_int_equal(telru_shard_count(cache), rows[i].given);
        telru_destroy(cache);
    }
}

TEST(the_shards_limits_sum_to_the_caches)
{
    telru_cache *const cache = make_sharded(8, 1003, 0);
    put_numbers(cache, 0, 20000);
    assert_int_equal(telru_size(cache), 1003);
    assert_ok(telru_set_max_weight(cache, 509));
    assert_int_equal(telru_weight(cache), 509);
    telru_destroy(cache);
}

TEST(the_heaviest_entry_is_one_shards_part_of_the_budget)
{
    telru_cache *const cache = make_sharded(4, TELRU_UNLIMITED, 4000);
    assert_ok(put_on_terms(cache, "a", 1000, 0));
    assert_status(put_on_terms(cache, "b", 1001, 0), TELRU_TOO_LARGE);
    telru_destroy(cache);
}

TEST(shrinking_merges_shards_and_loses_nothing_that_fits)
{
    telru_cache *const cache = make_sharded(16, 1000, 0);
    put_numbers(cache, 1, 11);
    assert_ok(telru_resize(cache, 10));
    assert_int_equal(telru_shard_count(cache), 1);
    for (uint64_t key = 1; key < 11; key++)
        assert_int_equal(number_of(telru_get(cache, &key, sizeof key)), key);
    assert_int_equal(stats_of(cache).hits, 10);
    telru_destroy(cache);
}

TEST(an_iterator_meets_each_entry_once_and_minds_every_shard)
{
    telru_cache *const cache = make_sharded(16, 10000, 0);
    put_numbers(cache, 0, 100);
    bool seen[100] = {false};
    size_t count = 0;
    telru_iter iter;
    telru_iter_init(&iter, cache, TELRU_LRU_FIRST);
    for (void *value; telru_iter_next_value(&iter, &value); count++) {
        assert_false(seen[number_of(value)]);
        seen[number_of(value)] = true;
    }
    assert_int_equal(count, 100);
    for (uint64_t key = 100; key < 150; key++) {
        telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
        put_numbers(cache, key, key + 1);
        assert_false(telru_iter_next(&iter, NULL));
        assert_status(telru_iter_status(&iter), TELRU_STALE);
    }
    telru_destroy(cache);
}

TEST(a_loop_that_just_fits_thirty_two_shards_evicts_nothing)
{
    telru_cache *const cache = make_sharded(32, 1024, 0);
    assert_int_equal(telru_shard_count(cache), 32);
    for (uint64_t i = 0; i < 4096; i++)
        assert_int_equal(request(cache, i % 1024), i >= 1024);
    assert_int_equal(stats_of(cache).evictions, 0);
    telru_destroy(cache);
}

TEST(two_entries_that_fit_the_budget_stay_whatever_their_shards)
{
    for (int attempt = 0; attempt < 40; attempt++) { /* each cache has its own hash seed */
        telru_cache *const cache = make_sharded(2, TELRU_UNLIMITED, 64);
        assert_ok(put_on_terms(cache, "a", 17, 0));
        assert_ok(put_on_terms(cache, "b", 17, 0));
        assert_int_equal(telru_weight(cache), 34);
        telru_destroy(cache);
    }
}

TEST(max_entry_weight_admits_an_entry_that_other_shards_make_room_for)
{
    enum { MIB = 1 << 20, BUDGET = 64 * MIB };
    telru_options options = DEFAULTS;
    options.thread_safe = true;
    options.shards = 32;
    options.max_weight = BUDGET;
    options.max_entry_weight = UINT64_MAX;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    assert_ok(put_on_terms(cache, "a", UINT64_C(3) * MIB, 0));
    put_numbers(cache, 0, 1000);
    assert_status(put_on_terms(cache, "b", BUDGET + 1, 0), TELRU_TOO_LARGE);
    assert_int_equal(telru_size(cache), 1001);
    assert_ok(put_on_terms(cache, "b", BUDGET, 0));
    assert_keys(cache, "b");
    put_numbers(cache, 0, 1000);
    assert_int_equal(telru_size(cache), 1000);
    telru_destroy(cache);
}

TEST(each_shards_newest_stay_newest_when_shards_merge)
{
    for (int attempt = 0; attempt < 100; attempt++) {
        telru_cache *const cache = make_sharded(8, 1000, 0);
        put_numbers(cache, 0, 40);
        assert_true(request(cache, 0));
        assert_ok(telru_resize(cache, 40));
        put_numbers(cache, 40, 50);
        assert_true(request(cache, 0));
        telru_destroy(cache);
    }
}

TEST(the_two_directions_are_each_others_reverse_across_shards)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        const telru_options options = in_layout(DEFAULTS, layout);
        telru_cache *const cache = make_cache(300, &options);
        for (uint64_t i = 0; i < 2000; i++)
            (void)request(cache, i * i % 701);
        telru_item items[300];
        size_t count = telru_to_array(cache, items, 300);
        assert_int_equal(count, 300);
        telru_iter iter;
        telru_iter_init(&iter, cache, TELRU_LRU_FIRST);
        for (void *value; telru_iter_next_value(&iter, &value);)
            assert_ptr_equal(value, items[--count].value);
        assert_int_equal(count, 0);
        telru_destroy(cache);
    }
}

TEST(a_hash_seed_makes_the_spread_over_shards_repeatable)
{
    needs(WITH_THREADS);
    transcript orders[3];
    for (size_t i = 0; i < 3; i++) {
        telru_options options = in_layout(DEFAULTS, 2);
        options.hash_seed = 1 + i / 2;
        telru_cache *const cache = make_cache(1000, &options);
        put_letters(cache, "abcdefghijklmnopqrstuvwxyz");
        orders[i] = keys_of(cache);
        telru_destroy(cache);
    }
    assert_string_equal(orders[0].text, orders[1].text);
    assert_string_not_equal(orders[0].text, orders[2].text);
}

TEST(a_reservation_outlasts_a_merge_of_shards)
{
    needs(WITH_THREADS);
    const telru_options options = in_layout(DEFAULTS, 2);
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    assert_ok(telru_reserve(cache, 100000));
    const uint64_t reserved = stats_of(cache).memory;
    assert_ok(telru_set_max_weight(cache, 10));
    assert_int_equal(telru_shard_count(cache), 1);
    assert_ok(telru_set_max_weight(cache, 0));
    put_numbers(cache, 0, 100000);
    assert_ok(telru_flush(cache));
    assert_true(stats_of(cache).memory > reserved / 2);
    telru_destroy(cache);
}

/* A put that emptied its own shard would evict keys that are far newer than the others' oldest. */
TEST(a_heavy_put_takes_its_room_from_every_shard)
{
    enum { BUDGET = 4096, NEWEST = BUDGET / 2 };
    needs(WITH_THREADS);
    telru_options options = in_layout(DEFAULTS, 2);
    options.max_weight = BUDGET;
    options.hash_seed = 1;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    put_numbers(cache, 0, BUDGET);
    assert_ok(put_on_terms(cache, "heavy", BUDGET / 10, 0));
    for (uint64_t key = BUDGET - NEWEST; key < BUDGET; key++)
        assert_true(telru_contains(cache, &key, sizeof key));
    telru_destroy(cache);
}

TEST(shards_whose_tables_are_shrinking_merge_while_loads_are_open)
{
    enum { ENTRIES = 24000, LOADS = 128 };
    static const uint64_t survivors[] = {9470, 4874, 1136};
    for (size_t i = 0; i < COUNT_OF(survivors); i++) {
        telru_options options = DEFAULTS;
        options.thread_safe = true;
        options.shards = TELRU_MAX_SHARDS;
        options.default_ttl_ms = 3600000;
        options.hash_seed = 1;
        telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
        put_numbers(cache, 0, ENTRIES);
        telru_load *loads[LOADS];
        for (uint64_t n = 0; n < LOADS; n++) {
            telru_handle *handle = NULL;
            assert_status(telru_load_begin(cache, &(uint64_t){1000000000 + n}, sizeof n, NULL,
                                           &handle, &loads[n]),
                          TELRU_PENDING);
        }
        for (uint64_t key = ENTRIES; key-- > survivors[i];)
            assert_ok(telru_remove(cache, &key, sizeof key));
        assert_ok(telru_resize(cache, 63));
        assert_true(telru_size(cache) == 63 && telru_shard_count(cache) == 1);
        for (size_t n = 0; n < LOADS; n++)
            assert_ok(telru_load_fail(cache, loads[n], 1));
        telru_destroy(cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_cache_gets_no_tiny_shards),
        cmocka_unit_test(the_shards_limits_sum_to_the_caches),
        cmocka_unit_test(the_heaviest_entry_is_one_shards_part_of_the_budget),
        cmocka_unit_test(shrinking_merges_shards_and_loses_nothing_that_fits),
        cmocka_unit_test(an_iterator_meets_each_entry_once_and_minds_every_shard),
        cmocka_unit_test(a_loop_that_just_fits_thirty_two_shards_evicts_nothing),
        cmocka_unit_test(two_entries_that_fit_the_budget_stay_whatever_their_shards),
        cmocka_unit_test(max_entry_weight_admits_an_entry_that_other_shards_make_room_for),
        cmocka_unit_test(each_shards_newest_stay_newest_when_shards_merge),
        cmocka_unit_test(the_two_directions_are_each_others_reverse_across_shards),
        cmocka_unit_test(a_hash_seed_makes_the_spread_over_shards_repeatable),
        cmocka_unit_test(a_reservation_outlasts_a_merge_of_shards),
        cmocka_unit_test(a_heavy_put_takes_its_room_from_every_shard),
        cmocka_unit_test(shards_whose_tables_are_shrinking_merge_while_loads_are_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
