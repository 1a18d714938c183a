/* Batches and reserve. The model test shows that batches equal single calls. */
#include "ledger.h"
#include "support.h"

TEST(a_batch_of_lookups_promotes_in_order_duplicates_included)
{
    telru_cache *const cache = make_cache(3, NULL);
    assert_ok(telru_put_str(cache, "a", NULL));
    assert_ok(telru_put_str(cache, "b", value_of(2)));
    put_letters(cache, "c");
    telru_item items[] = {
        {KEY("a"), cache}, {KEY("z"), cache}, {KEY("b"), cache}, {KEY("a"), cache}};
    bool found[4];
    assert_int_equal(telru_ref_many(cache, items, 4, found), 3);
    assert_memory_equal(found, ((bool[]){true, false, true, true}), sizeof found);
    assert_null(items[1].value);
    assert_ptr_equal(items[2].value, value_of(2));
    assert_keys(cache, "a b c");
    telru_destroy(cache);
}

TEST(a_batch_of_puts_stops_at_the_first_failure)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 3, NULL);
    const telru_item items[] = {{KEY("a"), value_of(1)},
                                {KEY("a"), value_of(2)},
                                {NULL, 1, value_of(3)},
                                {KEY("b"), value_of(4)}};
    size_t stored = 0;
    assert_status(telru_put_many(cache, items, 4, &stored), TELRU_INVALID);
    assert_int_equal(stored, 2);
    telru_destroy(cache);
    assert_log(&p.released, "a:replaced a:destroyed");
}

static void assert_only_entries_allocated(telru_cache *cache, const ledger *accounts, size_t count)
{
    const size_t before = accounts->requests;
    put_numbers(cache, 0, count);
    assert_in_range(accounts->requests - before, count - 1, count);
}

TEST(after_reserve_no_put_grows_a_table)
{
    for (int variant = 0; variant < 3; variant++) {
        ledger accounts = {0};
        telru_options options = TELRU_OPTIONS_INIT;
        options.allocator = ledger_allocator(&accounts);
        options.default_ttl_ms = variant == 1 ? 3600000 : 0;
        options.thread_safe = variant == 2;
        options.shards = variant == 2 ? 8 : 1;
        telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
        const size_t empty = accounts.bytes;
        assert_ok(telru_reserve(cache, 20480));
        assert_only_entries_allocated(cache, &accounts, 20480);
        assert_ok(telru_flush(cache));
        assert_only_entries_allocated(cache, &accounts, 20480);
        assert_ok(telru_reserve(cache, 0));
        assert_ok(telru_flush(cache));
        assert_int_equal(accounts.bytes, empty);
        telru_destroy(cache);
    }
}

TEST(a_reservation_never_exceeds_the_capacity)
{
    ledger accounts = {0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.allocator = ledger_allocator(&accounts);
    telru_cache *const cache = make_cache(10000, &options);
    assert_ok(telru_reserve(cache, SIZE_MAX));
    assert_in_range(accounts.bytes, build_has(WITH_SPEED) ? 100000 : 90000, 300000);
    assert_ok(telru_resize(cache, 10));
    assert_in_range(accounts.bytes, 0, 2047);
    telru_destroy(cache);
}

/* Only a large cache fetches a batch's memory ahead. */
TEST(batches_in_a_large_cache_hit_and_evict_as_single_calls_do)
{
    enum { CAPACITY = 5000, BATCH = 100 };
    telru_cache *const cache = make_cache(CAPACITY, NULL);
    put_numbers(cache, 0, CAPACITY);
    uint64_t keys[BATCH];
    telru_item items[BATCH];
    bool found[BATCH];
    for (size_t i = 0; i < BATCH; i++) {
        keys[i] = i % 2 ? CAPACITY + i : i;
        items[i] = (telru_item){&keys[i], sizeof keys[i], NULL};
    }
    assert_int_equal(telru_ref_many(cache, items, BATCH, found), BATCH / 2);
    for (size_t i = 0; i < BATCH; i++) {
        assert_int_equal(found[i], i % 2 == 0);
        assert_int_equal(number_of(items[i].value), found[i] ? i : 0);
    }
    assert_ok(telru_put_many(cache, items, BATCH, NULL));
    for (uint64_t key = 0; key < BATCH; key++) {
        assert_int_equal(telru_contains(cache, &key, sizeof key), key % 2 == 0);
        assert_true(telru_contains(cache, &keys[key], sizeof key));
    }
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_batch_of_lookups_promotes_in_order_duplicates_included),
        cmocka_unit_test(a_batch_of_puts_stops_at_the_first_failure),
        cmocka_unit_test(after_reserve_no_put_grows_a_table),
        cmocka_unit_test(a_reservation_never_exceeds_the_capacity),
        cmocka_unit_test(batches_in_a_large_cache_hit_and_evict_as_single_calls_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
