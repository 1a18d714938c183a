/* What a handle gives besides its value: its key, and more holds. */
#include "ledger.h"
#include "support.h"

TEST(each_retain_needs_one_more_release_also_after_the_entry_has_left)
{
    for (int variant = 0; variant < 2 * LAYOUTS; variant++) {
        probe p;
        telru_options options = in_layout(probe_options(&p), variant / 2);
        options.keep_held = variant % 2 != 0;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        put_letters(cache, "a");
        telru_handle *const handle = hold_key(cache, KEY("a"));
        assert_ok(telru_retain(cache, handle));
        assert_ok(telru_remove(cache, KEY("a")));
        telru_release(cache, handle);
        assert_ok(telru_retain(cache, handle));
        telru_release(cache, handle);
        assert_log(&p.released, "");
        telru_release(cache, handle);
        assert_log(&p.released, "a:removed");
        telru_destroy(cache);
        assert_log(&p.released, "");
    }
}

TEST(a_retained_entry_is_kept_until_its_last_release)
{
    telru_options options = DEFAULTS;
    options.keep_held = true;
    telru_cache *const cache = make_cache(1, &options);
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_ok(telru_retain(cache, handle));
    telru_release(cache, handle);
    assert_status(put_on_terms(cache, "b", 1, 0), TELRU_BUSY);
    telru_release(cache, handle);
    put_letters(cache, "b");
    telru_destroy(cache);
}

TEST(a_retain_is_no_use_and_needs_no_memory)
{
    probe p;
    ledger accounts = {0};
    telru_options options = probe_options(&p);
    options.allocator = ledger_allocator(&accounts);
    options.idle_ms = 100;
    telru_cache *const cache = open_probe(&p, 2, &options);
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    p.now = 50;
    put_letters(cache, "b");
    ledger_run_dry(&accounts);
    assert_ok(telru_retain(cache, handle));
    assert_keys(cache, "b a");
    assert_true(stats_of(cache).hits == 1 && accounts.failures == 0);
    p.now = 100;
    assert_keys(cache, "b");
    telru_release(cache, handle);
    telru_release(cache, handle);
    telru_destroy(cache);
}

typedef struct {
    telru_cache *cache;
    telru_handle *handle;
    int holds;
} holder;

static int retain_in_walk(const telru_item *item, void *arg)
{
    holder *const h = arg;
    (void)item;
    assert_ok(telru_retain(h->cache, h->handle));
    h->holds++;
    return 0;
}

static int retain_before_remove(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason;
    return retain_in_walk(item, context);
}

static void retain_in_deleter(const telru_item *item, telru_reason reason, void *context)
{
    holder *const h = context;
    (void)reason;
    if (item->key == telru_handle_key(h->handle, NULL))
        h->handle = NULL;
    else
        (void)retain_in_walk(item, h);
}

/* With several shards, a call that took a lock would be refused in most of these callbacks. */
TEST(callbacks_may_retain_under_the_lock_of_any_shard)
{
    enum { OTHERS = 20 };
    for (int layout = 0; layout < LAYOUTS; layout++) {
        holder h = {.holds = 1};
        telru_options options = in_layout(DEFAULTS, layout);
        options.before_remove = retain_before_remove;
        options.deleter = retain_in_deleter;
        options.context = &h;
        h.cache = make_cache(1000, &options);
        put_numbers(h.cache, 0, OTHERS);
        assert_ok(telru_put_acquire(h.cache, KEY("a"), NULL, NULL, &h.handle));
        assert_ok(telru_walk(h.cache, retain_in_walk, &h));
        assert_ok(telru_flush(h.cache));
        assert_int_equal(h.holds, 1 + 2 * (OTHERS + 1) + OTHERS);
        for (; h.holds != 0; h.holds--) {
            assert_non_null(h.handle);
            telru_release(h.cache, h.handle);
        }
        assert_null(h.handle);
        telru_destroy(h.cache);
    }
}

TEST(at_the_limit_of_holders_a_retain_is_busy_and_adds_no_hold)
{
    const long most = 1L << 23U;
    probe p;
    telru_cache *const cache = open_probe(&p, 1, NULL);
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    long holds = 1;
    while (holds <= most && telru_retain(cache, handle) == TELRU_OK)
        holds++;
    assert_int_equal(holds, most);
    assert_status(telru_retain(cache, handle), TELRU_BUSY);
    assert_ok(telru_remove(cache, KEY("a")));
    while (--holds != 0)
        telru_release(cache, handle);
    assert_log(&p.released, "");
    telru_release(cache, handle);
    assert_log(&p.released, "a:removed");
    telru_destroy(cache);
}

TEST(a_retain_without_a_cache_or_a_handle_is_invalid_and_adds_no_hold)
{
    telru_cache *const cache = make_cache(1, NULL);
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_status(telru_retain(NULL, handle), TELRU_INVALID);
    assert_status(telru_retain(cache, NULL), TELRU_INVALID);
    telru_release(cache, handle);
    assert_ok(telru_take(cache, KEY("a"), NULL));
    telru_destroy(cache);
}

TEST(a_handle_gives_its_key_whether_or_not_the_entry_is_in_the_cache)
{
    static const char key[] = "ab\0cd";
    telru_cache *const cache = make_cache(1, NULL);
    for (size_t variant = 0; variant < 2 * sizeof key; variant++) {
        const size_t length = variant / 2;
        telru_put_options how = PLAIN;
        how.no_store = variant % 2 != 0;
        telru_handle *handle = NULL;
        assert_ok(telru_put_acquire(cache, key, length, NULL, &how, &handle));
        const char *const stored = telru_handle_key(handle, NULL);
        assert_ok(telru_flush(cache));
        size_t stored_length = SIZE_MAX;
        assert_ptr_equal(telru_handle_key(handle, &stored_length), stored);
        assert_int_equal(stored_length, length);
        assert_true(memcmp(stored, key, length) == 0 && stored[length] == 0);
        telru_release(cache, handle);
    }
    assert_null(telru_handle_key(NULL, NULL));
    assert_null(telru_handle_key(NULL, &(size_t){1}));
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_retain_needs_one_more_release_also_after_the_entry_has_left),
        cmocka_unit_test(a_retained_entry_is_kept_until_its_last_release),
        cmocka_unit_test(a_retain_is_no_use_and_needs_no_memory),
        cmocka_unit_test(callbacks_may_retain_under_the_lock_of_any_shard),
        cmocka_unit_test(at_the_limit_of_holders_a_retain_is_busy_and_adds_no_hold),
        cmocka_unit_test(a_retain_without_a_cache_or_a_handle_is_invalid_and_adds_no_hold),
        cmocka_unit_test(a_handle_gives_its_key_whether_or_not_the_entry_is_in_the_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
