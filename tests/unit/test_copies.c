/* Caches that copy their values, and budgets of real bytes. */
#include "ledger.h"
#include "support.h"

static telru_cache *make_copying(size_t capacity, telru_options options)
{
    options.copy_values = true;
    return make_cache(capacity, &options);
}

TEST(a_copy_of_any_size_comes_back_aligned_and_terminated)
{
    static unsigned char bytes[5000];
    static unsigned char copy[5000];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (unsigned char)(1 + i % 251);
    for (int layout = 0; layout < LAYOUTS; layout++) {
        telru_cache *const cache = make_copying(300, in_layout(DEFAULTS, layout));
        for (size_t size = 0; size < sizeof bytes; size += 1 + size / 64) {
            const size_t key_len = size % 19;
            size_t got = SIZE_MAX;
            assert_ok(telru_put_copy(cache, bytes, key_len, size ? bytes : NULL, size, NULL));
            memset(copy, 0, sizeof copy);
            assert_ok(telru_get_copy(cache, bytes, key_len, copy, sizeof copy, &got));
            assert_true(got == size && memcmp(copy, bytes, size) == 0 && copy[size] == 0);
            const unsigned char *const lent = telru_get(cache, bytes, key_len);
            assert_true(telru_value_size(lent) == size && lent[size] == 0);
            assert_int_equal(number_of(lent) % _Alignof(uint64_t), 0);
        }
        telru_destroy(cache);
    }
    assert_int_equal(telru_value_size(NULL), 0);
}

TEST(too_little_room_gives_the_size_and_is_neither_hit_nor_miss)
{
    telru_cache *const cache = make_copying(2, DEFAULTS);
    assert_ok(telru_put_copy(cache, KEY("a"), KEY("four"), NULL));
    assert_ok(telru_put_copy(cache, KEY("b"), KEY(""), NULL));
    char buffer[] = "xxx";
    size_t size = 0;
    assert_status(telru_get_copy(cache, KEY("a"), buffer, 3, &size), TELRU_TOO_LARGE);
    assert_status(telru_get_copy(cache, KEY("a"), NULL, 0, NULL), TELRU_TOO_LARGE);
    assert_int_equal(size, 4);
    assert_string_equal(buffer, "xxx");
    assert_int_equal(stats_of(cache).hits + stats_of(cache).misses, 0);
    assert_keys(cache, "b a");
    telru_destroy(cache);
}

TEST(each_kind_of_cache_refuses_the_others_calls)
{
    telru_cache *const copying = make_copying(2, DEFAULTS);
    telru_cache *plain = make_cache(2, NULL);
    assert_status(telru_put_str(copying, "a", plain), TELRU_INVALID);
    assert_status(telru_put_with(copying, KEY("a"), plain, &PLAIN), TELRU_INVALID);
    assert_status(telru_take(copying, KEY("a"), NULL), TELRU_INVALID);
    assert_status(telru_put_copy(copying, KEY("a"), NULL, 1, NULL), TELRU_INVALID);
    assert_status(telru_get_copy(copying, KEY("a"), NULL, 1, NULL), TELRU_INVALID);
    assert_status(telru_put_copy(copying, KEY("a"), "", TELRU_MAX_VALUE_LEN + 1, NULL),
                  TELRU_TOO_LARGE);
    assert_status(telru_put_copy(plain, KEY("a"), KEY("b"), NULL), TELRU_INVALID);
    assert_status(telru_get_copy(plain, KEY("a"), NULL, 0, NULL), TELRU_INVALID);
    assert_status(telru_put_copy(NULL, KEY("a"), KEY("b"), NULL), TELRU_INVALID);
    assert_status(telru_get_copy(NULL, KEY("a"), NULL, 0, NULL), TELRU_INVALID);
    telru_destroy(copying);
    telru_destroy(plain);
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.deleter = telru_free_value;
    assert_status(telru_create(&plain, 1, &options), TELRU_INVALID);
}

TEST(a_held_copy_outlives_its_entry_and_may_be_the_source_of_a_put)
{
    telru_cache *const cache = make_copying(1, DEFAULTS);
    assert_ok(telru_put_copy(cache, KEY("a"), KEY("first"), NULL));
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_ok(telru_put_copy(cache, KEY("a"), KEY("other"), NULL));
    const char *lent = telru_get(cache, KEY("a"));
    assert_ok(telru_put_copy(cache, lent, 2, lent + 1, 4, NULL)); /* evicts their source */
    lent = telru_get(cache, KEY("ot"));
    assert_ok(telru_put_copy(cache, KEY("ot"), lent, 3, NULL));
    assert_string_equal(telru_get(cache, KEY("ot")), "the");
    assert_string_equal(telru_handle_value(handle), "first");
    telru_release(cache, handle);
    telru_destroy(cache);
}

TEST(a_loaded_value_that_cannot_be_copied_fails_the_load)
{
    telru_cache *const cache = make_copying(1, DEFAULTS);
    loader_script s = {.value = &s, .how = PLAIN};
    s.how.value_size = TELRU_MAX_VALUE_LEN + 1;
    telru_handle *handle = NULL;
    assert_status(telru_get_or_load(cache, KEY("a"), load_by_script, &s, &handle), TELRU_TOO_LARGE);
    assert_true(!handle && telru_is_empty(cache));
    telru_destroy(cache);
}

TEST(with_count_bytes_the_budget_is_close_to_the_memory_in_use)
{
    enum { BUDGET = 4 << 20 };
    static const char bytes[16384];
    for (size_t longest = 1; longest <= sizeof bytes; longest *= 4) {
        ledger accounts = {0};
        telru_options options = DEFAULTS;
        options.allocator = ledger_allocator(&accounts);
        options.count_bytes = true;
        options.max_weight = BUDGET;
        telru_cache *const cache = make_copying(TELRU_UNLIMITED, options);
        for (uint64_t key = 0; stats_of(cache).evictions < 2000; key++)
            assert_int_equal(telru_put_copy(cache, &key, sizeof key, bytes,
                                            (size_t)(key * 7919 % longest), NULL),
                             TELRU_OK);
        assert_in_range(accounts.bytes, BUDGET / 10 * 8, BUDGET / 10 * 11);
        telru_destroy(cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_copy_of_any_size_comes_back_aligned_and_terminated),
        cmocka_unit_test(too_little_room_gives_the_size_and_is_neither_hit_nor_miss),
        cmocka_unit_test(each_kind_of_cache_refuses_the_others_calls),
        cmocka_unit_test(a_held_copy_outlives_its_entry_and_may_be_the_source_of_a_put),
        cmocka_unit_test(a_loaded_value_that_cannot_be_copied_fails_the_load),
        cmocka_unit_test(with_count_bytes_the_budget_is_close_to_the_memory_in_use),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
