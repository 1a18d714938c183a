/* The statistics that tell an operator what was not stored, what was lost and what it all takes. */
#include "ledger.h"
#include "support.h"

static telru_status load_and_release(telru_cache *cache, const char *key, loader_script *script)
{
    telru_handle *handle = NULL;
    const telru_status status =
        telru_get_or_load(cache, key, strlen(key), load_by_script, script, &handle);
    telru_release(cache, handle);
    return status;
}

static telru_action store_by_script(const telru_item *present, void **value, telru_put_options *how,
                                    void *script)
{
    (void)present;
    (void)load_by_script(NULL, 0, value, how, script);
    return TELRU_STORE;
}

/* Gives the cache a value in five ways, none of which can store it. Each must count once. */
static void assert_each_is_rejected(telru_cache *cache, uint64_t weight, telru_status expected,
                                    telru_load *load)
{
    const uint64_t before = stats_of(cache).rejections;
    loader_script script = {.value = fresh_value(), .how = PLAIN};
    script.how.weight = weight;
    telru_handle *handle = NULL;
    assert_status(telru_put_with(cache, KEY("x"), NULL, &script.how), expected);
    assert_int_equal(stats_of(cache).rejections, before + 1);
    assert_status(telru_put_acquire(cache, KEY("x"), NULL, &script.how, &handle), expected);
    assert_int_equal(stats_of(cache).rejections, before + 2);
    assert_status(telru_update(cache, KEY("x"), store_by_script, &script), expected);
    assert_int_equal(stats_of(cache).rejections, before + 3);
    assert_ok(telru_load_finish(cache, load, NULL, &script.how));
    assert_int_equal(stats_of(cache).rejections, before + 4);
    script.how.or_remove = true;
    assert_status(telru_put_with(cache, KEY("x"), NULL, &script.how), expected);
    assert_int_equal(stats_of(cache).rejections, before + 5);
}

TEST(a_value_that_is_too_heavy_or_that_held_entries_keep_out_is_one_rejection)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_options options = in_layout(probe_options(&p), layout);
        options.max_weight = options.max_entry_weight = 1000;
        options.keep_held = true;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        assert_each_is_rejected(cache, 1001, TELRU_TOO_LARGE, open_load(cache, "heavy"));
        assert_ok(put_on_terms(cache, "a", 1000, 0));
        telru_handle *const handle = hold_key(cache, KEY("a"));
        assert_each_is_rejected(cache, 1, TELRU_BUSY, open_load(cache, "blocked"));
        telru_release(cache, handle);
        telru_destroy(cache);
        assert_log(&p.released, "heavy:evicted blocked:evicted a:destroyed");
    }
}

#define LONG_KEY "a key so long that its block, once it is a spare, is of no use to a short key"

TEST(out_of_memory_a_value_is_one_rejection_and_a_loaded_one_is_released_once)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        ledger accounts = {0};
        telru_options options = in_layout(probe_options(&p), layout);
        options.allocator = ledger_allocator(&accounts);
        telru_cache *const cache = open_probe(&p, 1000, &options);
        telru_load *const load = open_load(cache, LONG_KEY);
        ledger_run_dry(&accounts);
        assert_each_is_rejected(cache, 1, TELRU_NO_MEMORY, load);
        const telru_item items[] = {{KEY("y"), NULL}, {KEY("z"), NULL}};
        assert_status(telru_put_many(cache, items, 2, NULL), TELRU_NO_MEMORY);
        assert_int_equal(stats_of(cache).rejections, 6);
        telru_destroy(cache);
        assert_log(&p.released, LONG_KEY ":evicted");
        assert_int_equal(accounts.bytes, 0);
    }
}

TEST(a_copy_that_cannot_be_made_is_one_rejection)
{
    static const char bytes[500] = {0};
    ledger accounts = {0};
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.allocator = ledger_allocator(&accounts);
    telru_cache *const cache = make_cache(10, &options);
    telru_put_options how = PLAIN;
    how.value_size = TELRU_MAX_VALUE_LEN + 1;
    assert_status(telru_put_copy(cache, KEY("a"), bytes, how.value_size, NULL), TELRU_TOO_LARGE);
    assert_int_equal(stats_of(cache).rejections, 1);
    assert_status(telru_load_finish(cache, open_load(cache, "a"), bytes, &how), TELRU_TOO_LARGE);
    assert_int_equal(stats_of(cache).rejections, 2);
    telru_load *const load = open_load(cache, "a");
    ledger_run_dry(&accounts);
    how.value_size = sizeof bytes;
    assert_status(telru_load_finish(cache, load, bytes, &how), TELRU_NO_MEMORY);
    assert_int_equal(stats_of(cache).rejections, 3);
    telru_destroy(cache);
}

static int put_under_the_lock(const telru_item *item, void *cache)
{
    (void)item;
    assert_status(telru_put(cache, KEY("x"), NULL), TELRU_BUSY);
    return 0;
}

TEST(a_value_that_is_not_stored_for_any_other_reason_is_no_rejection)
{
    probe p;
    telru_options options = probe_options(&p);
    options.before_remove = probe_before_remove;
    options.allow_zero_capacity = true;
    telru_cache *const cache = open_probe(&p, 1, &options);
    put_letters(cache, "a");
    assert_status(telru_put(cache, "x", TELRU_MAX_KEY_LEN + 1, NULL), TELRU_TOO_LARGE);
    assert_status(telru_put(cache, NULL, 1, NULL), TELRU_INVALID);
    assert_ok(telru_walk(cache, put_under_the_lock, cache));
    loader_script script = {.how = PLAIN};
    script.how.if_absent = true;
    assert_status(telru_put_with(cache, KEY("a"), NULL, &script.how), TELRU_EXISTS);
    script.how.no_store = true;
    assert_ok(load_and_release(cache, "x", &script));
    script.error = 1;
    assert_status(load_and_release(cache, "x", &script), TELRU_LOAD_FAILED);
    telru_load *const overruled = open_load(cache, "x");
    assert_status(telru_remove(cache, KEY("x")), TELRU_MISSING);
    assert_ok(telru_load_finish(cache, overruled, NULL, NULL));
    p.refused = "a";
    assert_status(telru_put(cache, KEY("x"), NULL), TELRU_REFUSED);
    p.refused = NULL;
    assert_ok(telru_resize(cache, 0));
    assert_status(telru_put(cache, KEY("x"), NULL), TELRU_DISABLED);
    assert_int_equal(stats_of(cache).rejections, 0);
    telru_destroy(cache);
}

TEST(rejections_tell_why_a_value_too_heavy_for_a_shard_is_loaded_every_time)
{
    needs(WITH_THREADS);
    telru_options options = in_layout(DEFAULTS, 2);
    options.shards = 32;
    options.max_weight = UINT64_C(1024) * 1024;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    loader_script script = {.how = PLAIN};
    script.how.weight = 40000;
    for (int i = 0; i < 1000; i++)
        assert_ok(load_and_release(cache, "page", &script));
    assert_true(script.runs == 1000 && stats_of(cache).rejections == 1000);
    telru_destroy(cache);
}

TEST(evicted_weight_adds_up_the_evicted_entries_and_no_others)
{
    probe p;
    telru_options options = probe_options(&p);
    options.max_weight = 1000;
    telru_cache *const cache = open_probe(&p, 3, &options);
    static const char *const keys[] = {"a", "b", "c", "d"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_ok(put_on_terms(cache, keys[i], UINT64_C(1) << i, 0));
    assert_int_equal(stats_of(cache).evicted_weight, 1);
    assert_ok(telru_evict(cache));
    assert_int_equal(stats_of(cache).evicted_weight, 3);
    assert_ok(telru_resize(cache, 1));
    assert_int_equal(stats_of(cache).evicted_weight, 7);
    assert_ok(telru_set_max_weight(cache, 7));
    assert_int_equal(stats_of(cache).evicted_weight, 15);

    loader_script too_heavy = {.how = PLAIN};
    too_heavy.how.weight = 8;
    assert_ok(load_and_release(cache, "never stored", &too_heavy));
    assert_ok(put_on_terms(cache, "expires", 5, 1));
    p.now = 1;
    put_letters(cache, "ee");
    assert_ok(telru_remove(cache, KEY("e")));
    put_letters(cache, "f");
    assert_ok(telru_flush(cache));
    assert_int_equal(stats_of(cache).evicted_weight, 15);
    telru_destroy(cache);
}

TEST(evicted_weight_stops_at_the_largest_number)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        telru_options options = in_layout(DEFAULTS, layout);
        options.max_entry_weight = UINT64_MAX;
        telru_cache *const cache = make_cache(1000, &options);
        for (char key[] = "a"; key[0] <= 'z'; key[0]++)
            assert_ok(put_on_terms(cache, key, UINT64_MAX / 4, 0));
        assert_int_equal(stats_of(cache).evicted_weight, UINT64_MAX);
        assert_ok(telru_resize(cache, 1));
        assert_int_equal(stats_of(cache).evicted_weight, UINT64_MAX);
        telru_destroy(cache);
    }
}

static int count_open_loads(const void *key, size_t key_len, void **value, telru_put_options *how,
                            void *cache)
{
    (void)key, (void)key_len, (void)how;
    *value = value_of((uintptr_t)stats_of(cache).open_loads);
    return 0;
}

TEST(open_loads_counts_each_load_until_it_ends_even_if_it_is_overruled)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        const telru_options options = in_layout(DEFAULTS, layout);
        telru_cache *const cache = make_cache(1000, &options);
        telru_load *const first = open_load(cache, "a");
        telru_handle *handle = NULL;
        telru_load *joined = NULL;
        assert_status(telru_load_begin(cache, KEY("a"), NULL, &handle, &joined), TELRU_PENDING);
        assert_int_equal(stats_of(cache).open_loads, 1);
        assert_ok(telru_flush(cache));
        telru_load *const second = open_load(cache, "a");
        assert_ok(telru_get_or_load(cache, KEY("b"), count_open_loads, cache, &handle));
        assert_int_equal(number_of(telru_handle_value(handle)), 3);
        telru_release(cache, handle);
        assert_int_equal(stats_of(cache).open_loads, 2);
        assert_ok(telru_load_finish(cache, first, NULL, NULL));
        assert_int_equal(stats_of(cache).open_loads, 1);
        assert_ok(telru_load_fail(cache, second, 1));
        assert_int_equal(stats_of(cache).open_loads, 0);
        telru_destroy(cache);
    }
}

TEST(every_count_survives_a_merge_of_shards)
{
    needs(WITH_THREADS);
    enum { LETTERS = 26 };
    for (int layout = 2; layout < LAYOUTS; layout++) {
        telru_options options = in_layout(DEFAULTS, layout);
        options.max_entry_weight = 10;
        telru_cache *const cache = make_cache(1000, &options);
        telru_load *loads[LETTERS];
        for (int i = 0; i < LETTERS; i++) {
            const char key[] = {(char)('a' + i), 0};
            assert_ok(telru_load_fail(cache, open_load(cache, key), 1));
            loads[i] = open_load(cache, key);
            assert_status(put_on_terms(cache, key, 11, 0), TELRU_TOO_LARGE);
            assert_ok(put_on_terms(cache, key, 3, 0));
            assert_non_null(telru_get_str(cache, key));
            assert_ok(telru_evict(cache));
        }
        for (size_t capacity = 128; capacity != 0; capacity /= 2) {
            assert_ok(telru_resize(cache, capacity));
            const telru_stats stats = stats_of(cache);
            assert_true(stats.hits == LETTERS && stats.misses == UINT64_C(2) * LETTERS);
            assert_true(stats.loads == LETTERS && stats.load_failures == LETTERS);
            assert_true(stats.evictions == LETTERS &&
                        stats.evicted_weight == UINT64_C(3) * LETTERS);
            assert_true(stats.rejections == LETTERS && stats.open_loads == LETTERS);
            assert_int_equal(stats.resets, 0);
        }
        assert_int_equal(telru_shard_count(cache), 1);
        for (int i = 0; i < LETTERS; i++)
            assert_ok(telru_load_fail(cache, loads[i], 1));
        assert_int_equal(stats_of(cache).open_loads, 0);
        telru_destroy(cache);
    }
}

#define assert_exact(cache, accounts) assert_int_equal(stats_of(cache).memory, (accounts).bytes)

TEST(with_an_allocator_memory_is_exactly_what_that_has_handed_out)
{
    static const char bytes[1000] = {0};
    for (int layout = 0; layout < LAYOUTS; layout++) {
        ledger accounts = {0};
        telru_options options = in_layout(DEFAULTS, layout);
        options.allocator = ledger_allocator(&accounts);
        options.copy_values = true;
        telru_cache *const cache = make_cache(256, &options);
        assert_exact(cache, accounts);
        telru_load *const load = open_load(cache, "loading");
        assert_exact(cache, accounts);
        for (uint64_t key = 0; key < 600; key++) {
            accounts.fail_at = key % 7 == 0 ? accounts.requests + 1 : 0;
            (void)telru_put_copy(cache, &key, sizeof key, bytes, (size_t)(key % 60), NULL);
            assert_exact(cache, accounts);
        }
        accounts.fail_at = 0;
        assert_ok(telru_put_copy(cache, KEY("held"), bytes, sizeof bytes, NULL));
        telru_handle *const handle = hold_key(cache, KEY("held"));
        assert_ok(telru_reserve(cache, 256));
        assert_exact(cache, accounts);
        assert_ok(telru_resize(cache, 10));
        assert_exact(cache, accounts);
        assert_ok(telru_flush(cache));
        assert_exact(cache, accounts);
        telru_release(cache, handle);
        assert_exact(cache, accounts);
        assert_ok(telru_load_fail(cache, load, 1));
        assert_exact(cache, accounts);
        telru_destroy(cache);
    }
}

TEST(without_an_allocator_memory_includes_a_held_entry_that_has_left)
{
    static const char bytes[20000] = {0};
    telru_options options = DEFAULTS;
    options.copy_values = true;
    telru_cache *const cache = make_cache(1, &options);
    const uint64_t empty = stats_of(cache).memory;
    assert_in_range(empty, 1, 4096);
    assert_ok(telru_put_copy(cache, KEY("a"), bytes, sizeof bytes, NULL));
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_ok(telru_flush(cache));
    assert_in_range(stats_of(cache).memory, empty + sizeof bytes, empty + sizeof bytes + 1000);
    telru_release(cache, handle);
    assert_ok(telru_flush(cache)); /* which drops the spare blocks */
    assert_in_range(stats_of(cache).memory, 1, empty + 1000);
    telru_destroy(cache);
}

TEST(a_program_of_an_earlier_release_gets_only_the_statistics_that_it_has_room_for)
{
    telru_cache *const cache = make_cache(1, NULL);
    telru_stats stats;
    memset(&stats, 0xff, sizeof stats);
    stats.struct_size = offsetof(telru_stats, rejections);
    assert_ok(telru_get_stats(cache, &stats));
    assert_true(stats.load_failures == 0 && stats.rejections == UINT64_MAX);
    assert_true(stats.memory == UINT64_MAX && stats.resets == UINT64_MAX);
    telru_destroy(cache);
}

TEST(max_weight_reads_the_limit_in_force_or_zero_for_none)
{
    probe p;
    telru_options options = probe_options(&p);
    options.before_remove = probe_before_remove;
    telru_cache *const cache = open_probe(&p, 10, &options);
    assert_true(telru_max_weight(cache) == 0 && telru_max_weight(NULL) == 0);
    assert_ok(telru_set_max_weight(cache, UINT64_MAX));
    assert_ok(put_on_terms(cache, "a", 10, 0));
    p.refused = "a";
    assert_status(telru_set_max_weight(cache, 9), TELRU_REFUSED);
    assert_int_equal(telru_max_weight(cache), UINT64_MAX);
    assert_ok(telru_set_max_weight(cache, 0));
    assert_int_equal(telru_max_weight(cache), 0);
    telru_destroy(cache);
    options.max_weight = 1001;
    options = in_layout(options, 2);
    assert_int_equal(telru_max_weight(open_probe(&p, 1000, &options)), 1001);
    telru_destroy(p.cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_value_that_is_too_heavy_or_that_held_entries_keep_out_is_one_rejection),
        cmocka_unit_test(out_of_memory_a_value_is_one_rejection_and_a_loaded_one_is_released_once),
        cmocka_unit_test(a_copy_that_cannot_be_made_is_one_rejection),
        cmocka_unit_test(a_value_that_is_not_stored_for_any_other_reason_is_no_rejection),
        cmocka_unit_test(rejections_tell_why_a_value_too_heavy_for_a_shard_is_loaded_every_time),
        cmocka_unit_test(evicted_weight_adds_up_the_evicted_entries_and_no_others),
        cmocka_unit_test(evicted_weight_stops_at_the_largest_number),
        cmocka_unit_test(open_loads_counts_each_load_until_it_ends_even_if_it_is_overruled),
        cmocka_unit_test(every_count_survives_a_merge_of_shards),
        cmocka_unit_test(with_an_allocator_memory_is_exactly_what_that_has_handed_out),
        cmocka_unit_test(without_an_allocator_memory_includes_a_held_entry_that_has_left),
        cmocka_unit_test(
            a_program_of_an_earlier_release_gets_only_the_statistics_that_it_has_room_for),
        cmocka_unit_test(max_weight_reads_the_limit_in_force_or_zero_for_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
