/* Extending lifetimes, idle limits, and loads that meet them. */
#include "ledger.h"
#include "support.h"

static uint64_t time_left(const telru_cache *cache, const char *key)
{
    uint64_t left = 0;
    assert_ok(telru_time_left(cache, key, strlen(key), &left));
    return left;
}

TEST(touch_extends_a_live_entry_and_cannot_give_a_departed_value_twice)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 2, NULL);
    assert_ok(put_on_terms(cache, "a", 1, 10));
    put_letters(cache, "b");
    p.now = 9;
    assert_ok(telru_touch(cache, KEY("a"), 20));
    assert_keys(cache, "a b");
    assert_int_equal(time_left(cache, "a"), 20);
    assert_true(time_left(cache, "b") == TELRU_FOREVER);
    telru_handle *const handle = hold_key(cache, KEY("a"));
    put_letters(cache, "cd");
    assert_status(telru_touch(cache, KEY("a"), 20), TELRU_MISSING);
    telru_release(cache, handle);
    assert_log(&p.released, "b:evicted a:evicted");
    telru_destroy(cache);
}

TEST(uses_put_off_the_idle_limit_but_not_the_deadline)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_options options = in_layout(probe_options(&p), layout);
        options.idle_ms = 10;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        assert_ok(put_on_terms(cache, "a", 1, 25));
        put_letters(cache, "b");
        for (p.now = 9; p.now < 25; p.now += 9) {
            assert_int_equal(telru_contains(cache, KEY("b")), p.now < 10);
            assert_non_null(telru_get(cache, KEY("a")));
            assert_int_equal(time_left(cache, "a"), p.now == 9 ? 10 : 7);
        }
        assert_int_equal(telru_purge_expired(cache), 2);
        telru_destroy(cache);
    }
}

/* Returns the value. */
static uintptr_t load(telru_cache *cache, loader_script *s, telru_status expected,
                      int expected_error)
{
    telru_handle *handle = NULL;
    int error = -1;
    assert_status(telru_get_or_load_err(cache, KEY("a"), load_by_script, s, &handle, &error),
                  expected);
    assert_int_equal(error, expected_error);
    const uintptr_t value = number_of(telru_handle_value(handle));
    telru_release(cache, handle);
    return value;
}

TEST(a_record_with_no_lifetime_reaches_its_caller_and_is_not_kept)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 2, NULL);
    loader_script s = {.value = value_of(7), .how = PLAIN};
    s.how.no_store = true;
    assert_int_equal(load(cache, &s, TELRU_OK, 0), 7);
    assert_log(&p.released, "a:evicted");
    assert_status(telru_put_with(cache, KEY("a"), NULL, &s.how), TELRU_INVALID);
    assert_true(telru_is_empty(cache));
    telru_destroy(cache);
}

TEST(a_hot_key_is_served_while_its_back_end_is_down_until_its_deadline)
{
    probe p;
    telru_options options = probe_options(&p);
    options.default_ttl_ms = 100;
    options.refresh_ahead_ms = 30;
    telru_cache *const cache = open_probe(&p, 2, &options);
    loader_script s = {.value = value_of(1), .how = PLAIN};
    assert_int_equal(load(cache, &s, TELRU_OK, 0), 1);
    s = (loader_script){.value = value_of(2), .how = PLAIN, .error = 110};
    p.now = 69;
    assert_int_equal(load(cache, &s, TELRU_OK, 0), 1);
    p.now = 70;
    assert_int_equal(load(cache, &s, TELRU_OK, 110), 1);
    s.error = 0;
    assert_int_equal(load(cache, &s, TELRU_OK, 0), 2);
    assert_log(&p.released, "a:replaced");
    assert_int_equal(time_left(cache, "a"), 100);
    s.error = 110;
    p.now = 170;
    assert_int_equal(load(cache, &s, TELRU_LOAD_FAILED, 110), 0);
    telru_destroy(cache);
}

typedef struct {
    telru_cache *cache;
    telru_item lent;
} borrower;

static int put_under_lent_key(const void *key, size_t len, void **value, telru_put_options *how,
                              void *arg)
{
    (void)key, (void)len, (void)how;
    const borrower *const b = arg;
    *value = value_of(1);
    return telru_put(b->cache, b->lent.key, b->lent.key_len, value_of(2));
}

TEST(a_loading_key_may_be_put_with_the_pointer_that_its_expired_entry_lent)
{
    static const char key[1 << 20];
    probe p;
    telru_options options = probe_options(&p);
    options.deleter = NULL;
    options.default_ttl_ms = 1;
    borrower b = {.cache = open_probe(&p, 2, &options)};
    assert_ok(telru_put(b.cache, key, sizeof key, NULL));
    assert_int_equal(telru_to_array(b.cache, &b.lent, 1), 1);
    p.now++;
    telru_handle *handle = NULL;
    assert_ok(telru_get_or_load(b.cache, key, sizeof key, put_under_lent_key, &b, &handle));
    assert_int_equal(number_of(telru_get(b.cache, key, sizeof key)), 2);
    telru_release(b.cache, handle);
    telru_destroy(b.cache);
}

TEST(after_a_reserve_no_put_with_a_lifetime_allocates_more_than_a_page)
{
    needs(WITH_CLOCK);
    enum { COUNT = 100000 };
    ledger accounts = {0};
    telru_options options = DEFAULTS;
    options.allocator = ledger_allocator(&accounts);
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    assert_ok(telru_reserve(cache, COUNT));
    telru_put_options how = PLAIN;
    for (uint64_t key = 0; key < COUNT; key++) {
        const size_t before = accounts.bytes;
        how.ttl_ms = 1000000 + key % 977;
        assert_int_equal(telru_put_with(cache, &key, sizeof key, NULL, &how), TELRU_OK);
        assert_in_range(accounts.bytes - before, 1, 4096);
    }
    telru_destroy(cache);
}

TEST(an_idle_limit_that_passes_the_clocks_end_can_still_be_touched_and_purged)
{
    probe p;
    telru_options options = probe_options(&p);
    options.idle_ms = TELRU_FOREVER - 10;
    telru_cache *const cache = open_probe(&p, 10, &options);
    put_letters(cache, "a");
    p.now = 20;
    assert_non_null(telru_get(cache, KEY("a")));
    uint64_t next = 0;
    assert_int_equal(telru_purge_some(cache, 1, &next), 0);
    assert_true(next == TELRU_FOREVER - 1 - p.now);
    assert_ok(telru_touch(cache, KEY("a"), 5));
    p.now += 5;
    assert_int_equal(telru_purge_expired(cache), 1);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(touch_extends_a_live_entry_and_cannot_give_a_departed_value_twice),
        cmocka_unit_test(uses_put_off_the_idle_limit_but_not_the_deadline),
        cmocka_unit_test(a_record_with_no_lifetime_reaches_its_caller_and_is_not_kept),
        cmocka_unit_test(a_hot_key_is_served_while_its_back_end_is_down_until_its_deadline),
        cmocka_unit_test(a_loading_key_may_be_put_with_the_pointer_that_its_expired_entry_lent),
        cmocka_unit_test(after_a_reserve_no_put_with_a_lifetime_allocates_more_than_a_page),
        cmocka_unit_test(an_idle_limit_that_passes_the_clocks_end_can_still_be_touched_and_purged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
