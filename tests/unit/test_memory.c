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
    needs(WITH_SPEED);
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

enum { LIGHT = 1000, HEAVY = 200000 };
static const char zeros[HEAVY];

/* A full budget of light copies in 16 shards, so that one shard has too little for a heavy one. */
static telru_cache *make_full(ledger *accounts, telru_options options)
{
    options.thread_safe = options.copy_values = options.count_bytes = true;
    options.shards = 16;
    options.max_weight = 1 << 20;
    options.max_entry_weight = 256 << 10;
    options.hash_seed = 1;
    options.allocator = ledger_allocator(accounts);
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    for (uint64_t key = 0; key < 1100; key++)
        assert_int_equal(telru_put_copy(cache, &key, sizeof key, zeros, LIGHT, NULL), TELRU_OK);
    assert_ok(telru_put_copy(cache, KEY("present"), zeros, LIGHT, NULL));
    return cache;
}

static telru_action store_heavy(const telru_item *present, void **value, telru_put_options *how,
                                void *terms)
{
    (void)present;
    *value = (void *)zeros;
    *how = *(const telru_put_options *)terms;
    return TELRU_STORE;
}

typedef enum { BY_PUT, BY_PUT_ACQUIRE, BY_UPDATE, WAYS } way_to_store;

static telru_status put_heavy(telru_cache *cache, const char *key, way_to_store way,
                              uint64_t ttl_ms)
{
    telru_put_options how = PLAIN;
    how.value_size = HEAVY;
    how.ttl_ms = ttl_ms;
    if (way == BY_PUT)
        return telru_put_copy(cache, key, strlen(key), zeros, HEAVY, &how);
    if (way == BY_UPDATE)
        return telru_update(cache, key, strlen(key), store_heavy, &how);
    telru_handle *handle = NULL;
    const telru_status status = telru_put_acquire(cache, key, strlen(key), zeros, &how, &handle);
    telru_release(cache, handle);
    return status;
}

/* Fails the put's first allocation, then its second, and so on until it makes no more. */
static void sweep_heavy_put(telru_options options, const char *key, way_to_store way,
                            uint64_t ttl_ms)
{
    for (size_t nth = 1, failures = 1; failures != 0; nth++) {
        ledger accounts = {0};
        telru_cache *const cache = make_full(&accounts, options);
        const size_t size = telru_size(cache);
        const uint64_t weight = telru_weight(cache);
        accounts.fail_at = accounts.requests + nth;
        const telru_status status = put_heavy(cache, key, way, ttl_ms);
        failures = accounts.failures;
        if (status == TELRU_OK) {
            assert_int_not_equal(nth, 1);
            assert_int_equal(telru_value_size(telru_get_str(cache, key)), HEAVY);
        } else {
            assert_status(status, failures != 0 ? TELRU_NO_MEMORY : TELRU_OK);
            assert_int_equal(telru_size(cache), size);
            assert_int_equal(telru_weight(cache), weight);
            assert_int_equal(telru_value_size(telru_get_str(cache, "present")), LIGHT);
        }
        telru_destroy(cache);
        assert_int_equal(accounts.bytes, 0);
    }
}

TEST(a_heavy_put_into_full_shards_that_runs_out_of_memory_evicts_nothing)
{
    for (unsigned variant = 0; variant < 16; variant++) {
        telru_options options = DEFAULTS;
        options.policy = variant & 1U ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
        options.keep_held = (variant & 2U) != 0;
        for (int way = 0; way < WAYS; way++)
            sweep_heavy_put(options, variant & 4U ? "present" : "new", (way_to_store)way,
                            variant & 8U ? 3600000 : 0);
    }
}

TEST(evicted_entries_that_are_released_between_puts_give_their_memory_back)
{
    enum { ENTRIES = 100 };
    ledger accounts = {0};
    telru_cache *const cache = make_counted(&accounts, ENTRIES);
    put_numbers(cache, 0, ENTRIES);
    const size_t full = accounts.bytes;
    telru_handle *held[ENTRIES];
    for (uint64_t key = 0; key < ENTRIES; key++)
        assert_ok(telru_acquire(cache, &key, sizeof key, &held[key]));
    put_numbers(cache, 1000, 1000 + ENTRIES);
    for (uint64_t key = 0; key < ENTRIES; key++) {
        telru_release(cache, held[key]);
        put_numbers(cache, key, key + 1);
    }
    assert_in_range(accounts.bytes, 1, full + full / 4); /* a few blocks stay as spares */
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
        cmocka_unit_test(a_heavy_put_into_full_shards_that_runs_out_of_memory_evicts_nothing),
        cmocka_unit_test(evicted_entries_that_are_released_between_puts_give_their_memory_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
