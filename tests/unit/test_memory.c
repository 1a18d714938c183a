/* How much memory a cache asks for, and when. */
#include "ledger.h"
#include "support.h"

static telru_cache *make_counted(ledger *accounts, size_t capacity)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.allocator = ledger_allocator(accounts);
    return make_cache(capacity, &options);
}

TEST(an_unlimited_cache_starts_as_small_as_any_and_under_two_kibibytes)
{
    ledger one = {0};
    ledger unlimited = {0};
    telru_cache *const small = make_counted(&one, 1);
    telru_cache *const large = make_counted(&unlimited, TELRU_UNLIMITED);
    assert_int_equal(unlimited.bytes, one.bytes);
    assert_in_range(unlimited.bytes, 1, 2047);
    assert_true(telru_capacity(large) == TELRU_UNLIMITED);
    telru_destroy(small);
    telru_destroy(large);
    assert_int_equal(unlimited.bytes, 0);
}

TEST(a_custom_allocator_sees_every_entry_of_a_large_cache)
{
    enum { ENTRIES = 100000 };
    ledger accounts = {0};
    telru_cache *const cache = make_counted(&accounts, ENTRIES);
    put_numbers(cache, 0, ENTRIES);
    assert_true(accounts.requests > ENTRIES);
    assert_in_range(accounts.bytes / ENTRIES, 48, 140);
    telru_destroy(cache);
    assert_int_equal(accounts.bytes, 0);
}

TEST(a_put_into_a_full_cache_allocates_nothing)
{
    for (int with_deleter = 0; with_deleter < 2; with_deleter++) {
        probe p;
        ledger accounts = {0};
        telru_options options = probe_options(&p);
        options.allocator = ledger_allocator(&accounts);
        options.deleter = with_deleter ? options.deleter : NULL;
        telru_cache *const cache = open_probe(&p, 100, &options);
        put_numbers(cache, 0, 100);
        ledger_run_dry(&accounts);
        put_numbers(cache, 100, 1000);
        put_letters(cache, "abab");
        assert_int_equal(accounts.failures, 0);
        telru_destroy(cache);
    }
}

TEST(flushing_shrinking_and_removing_give_memory_back)
{
    ledger accounts = {0};
    telru_cache *const cache = make_counted(&accounts, TELRU_UNLIMITED);
    const size_t empty = accounts.bytes;
    put_numbers(cache, 0, 20000);
    assert_ok(telru_flush(cache));
    assert_int_equal(accounts.bytes, empty);

    put_numbers(cache, 0, 20000);
    for (uint64_t key = 10; key < 20000; key++)
        assert_ok(telru_remove(cache, &key, sizeof key));
    assert_in_range(accounts.bytes, empty, empty + 4096);

    put_numbers(cache, 0, 20000);
    assert_ok(telru_resize(cache, 10));
    assert_in_range(accounts.bytes, empty, empty + 4096);
    telru_destroy(cache);
}

TEST(a_huge_key_does_not_keep_its_memory_once_it_has_left)
{
    static const char huge[1 << 20];
    ledger accounts = {0};
    telru_cache *const cache = make_counted(&accounts, 1);
    assert_ok(telru_put(cache, huge, sizeof huge, NULL));
    assert_in_range(accounts.bytes, sizeof huge, sizeof huge * 3 / 2);
    put_letters(cache, "a");
    assert_in_range(accounts.bytes, 0, 4096);
    telru_destroy(cache);
}

TEST(a_put_that_runs_out_of_memory_evicts_nothing)
{
    ledger accounts = {0};
    telru_cache *const cache = make_counted(&accounts, 2);
    put_letters(cache, "ab");
    ledger_run_dry(&accounts);
    assert_status(telru_put_str(cache, "a key too long for the spare block", NULL),
                  TELRU_NO_MEMORY);
    assert_keys(cache, "b a");
    telru_destroy(cache);
    assert_int_equal(accounts.bytes, 0);
}

TEST(a_table_that_cannot_grow_loses_nothing)
{
    ledger accounts = {0};
    telru_cache *const cache = make_counted(&accounts, TELRU_UNLIMITED);
    for (uint64_t key = 0; key < 2000; key++) {
        accounts.fail_at = accounts.requests + 2; /* the first is for the entry */
        put_numbers(cache, key, key + 1);
    }
    assert_true(accounts.failures > 1900);
    for (uint64_t key = 0; key < 2000; key++)
        assert_int_equal(number_of(telru_ref_or(cache, &key, sizeof key, cache)), key);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unlimited_cache_starts_as_small_as_any_and_under_two_kibibytes),
        cmocka_unit_test(a_custom_allocator_sees_every_entry_of_a_large_cache),
        cmocka_unit_test(a_put_into_a_full_cache_allocates_nothing),
        cmocka_unit_test(flushing_shrinking_and_removing_give_memory_back),
        cmocka_unit_test(a_huge_key_does_not_keep_its_memory_once_it_has_left),
        cmocka_unit_test(a_put_that_runs_out_of_memory_evicts_nothing),
        cmocka_unit_test(a_table_that_cannot_grow_loses_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
