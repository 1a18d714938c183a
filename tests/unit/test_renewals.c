/* Ending a load with the value that is already held. */
#include "ledger.h"
#include "support.h"

/* The key "a" lives for 100 ms, is held, and is being refreshed. "b" is newer. */
typedef struct {
    probe p;
    ledger accounts;
    telru_handle *handle;
    telru_load *load;
} refresh;

static telru_cache *begin_refresh(refresh *r, bool keep_held)
{
    telru_options options = probe_options(&r->p);
    r->accounts = (ledger){0};
    options.allocator = ledger_allocator(&r->accounts);
    options.refresh_ahead_ms = TELRU_FOREVER;
    options.keep_held = keep_held;
    telru_cache *const cache = open_probe(&r->p, 10, &options);
    assert_ok(put_on_terms(cache, "a", 1, 100));
    assert_ok(telru_load_begin(cache, KEY("a"), NULL, &r->handle, &r->load));
    assert_non_null(r->load);
    put_letters(cache, "b");
    return cache;
}

static uint64_t time_left(const telru_cache *cache)
{
    uint64_t left = 0;
    assert_ok(telru_time_left(cache, KEY("a"), &left));
    return left;
}

static void assert_one_load_succeeded(const telru_cache *cache)
{
    const telru_stats stats = stats_of(cache);
    assert_true(stats.loads == 1 && stats.load_failures == 0 && stats.open_loads == 0);
}

static void tear_down(refresh *r, const char *released)
{
    telru_release(r->p.cache, r->handle);
    assert_ok(telru_remove(r->p.cache, KEY("b")));
    telru_destroy(r->p.cache);
    assert_log(&r->p.released, released);
    assert_int_equal(r->accounts.bytes, 0);
}

typedef struct {
    telru_waiter waiter;
    telru_cache *cache;
    telru_handle *to_release; /* as soon as it is told */
    telru_handle *got;
} listener;

static void keep_result(telru_waiter *waiter, telru_status status, int error, telru_handle *handle)
{
    listener *const l = waiter->arg;
    assert_true(status == TELRU_OK && error == 0 && !l->got);
    telru_release(l->cache, l->to_release);
    l->got = handle;
}

static void join(listener *l, telru_cache *cache)
{
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    *l = (listener){.waiter = {.done = keep_result, .arg = l}, .cache = cache};
    assert_status(telru_load_begin(cache, KEY("a"), &l->waiter, &handle, &load), TELRU_PENDING);
    assert_null(load);
}

TEST(a_renewal_promotes_the_entry_and_restarts_its_lifetime_even_once_it_has_expired)
{
    for (uint64_t now = 50; now <= 150; now += 50) {
        refresh r;
        telru_cache *const cache = begin_refresh(&r, false);
        r.p.now = now;
        assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
        assert_keys(cache, "a b");
        assert_int_equal(time_left(cache), 300);
        assert_ptr_equal(telru_get_str(cache, "a"), telru_handle_value(r.handle));
        assert_one_load_succeeded(cache);
        tear_down(&r, "b:removed a:destroyed");
    }
}

TEST(a_renewal_reads_its_lifetime_as_a_touch_does)
{
    static const uint64_t asked[] = {0, TELRU_FOREVER};
    static const uint64_t given[] = {70, TELRU_FOREVER};
    for (size_t i = 0; i < COUNT_OF(asked); i++) {
        probe p;
        telru_options options = probe_options(&p);
        options.default_ttl_ms = 70;
        telru_cache *const cache = open_probe(&p, 1, &options);
        put_letters(cache, "a");
        telru_handle *const handle = hold_key(cache, KEY("a"));
        p.now = 100;
        assert_ok(telru_load_renew(cache, open_load(cache, "a"), handle, asked[i]));
        assert_int_equal(time_left(cache), given[i]);
        telru_release(cache, handle);
        telru_destroy(cache);
    }
}

TEST(renewing_an_evicted_value_stores_nothing_and_releases_it_once)
{
    refresh r;
    telru_cache *const cache = begin_refresh(&r, false);
    assert_ok(telru_evict(cache));
    assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
    assert_keys(cache, "b");
    assert_log(&r.p.released, "");
    assert_one_load_succeeded(cache);
    assert_int_equal(stats_of(cache).rejections, 0);
    tear_down(&r, "a:evicted b:removed");
}

TEST(a_renewal_leaves_a_newer_value_as_it_is)
{
    refresh r;
    telru_cache *const cache = begin_refresh(&r, false);
    assert_ok(put_on_terms(cache, "a", 1, 20));
    assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
    assert_int_equal(time_left(cache), 20);
    assert_ptr_not_equal(telru_get_str(cache, "a"), telru_handle_value(r.handle));
    assert_one_load_succeeded(cache);
    tear_down(&r, "a:replaced b:removed a:destroyed");
}

static bool match_nothing(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    return false;
}

TEST(an_overruled_load_renews_nothing_though_its_entry_is_still_there)
{
    refresh r;
    telru_cache *const cache = begin_refresh(&r, false);
    assert_ok(telru_remove_if(cache, match_nothing, NULL, NULL));
    assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
    assert_keys(cache, "b a");
    assert_int_equal(time_left(cache), 100);
    assert_one_load_succeeded(cache);
    tear_down(&r, "b:removed a:destroyed");
}

TEST(waiters_get_the_renewed_value_stored_or_not_and_one_may_release_the_callers_handle)
{
    for (int variant = 0; variant < 4; variant++) {
        const bool is_purged = variant % 2 != 0;
        refresh r;
        telru_cache *const cache = begin_refresh(&r, variant >= 2);
        const void *const value = telru_handle_value(r.handle);
        listener first;
        listener second;
        r.p.now = 100;
        join(&first, cache);
        join(&second, cache);
        first.to_release = r.handle;
        if (is_purged)
            assert_int_equal(telru_purge_expired(cache), 1);
        assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
        assert_true(telru_contains(cache, KEY("a")) != is_purged);
        assert_ptr_equal(telru_handle_value(first.got), value);
        telru_release(cache, first.got);
        assert_ptr_equal(telru_handle_value(second.got), value);
        assert_log(&r.p.released, "");
        r.handle = second.got;
        tear_down(&r, is_purged ? "a:expired b:removed" : "b:removed a:destroyed");
    }
}

static int renew_under_the_lock(const telru_item *item, void *arg)
{
    const refresh *const r = arg;
    (void)item;
    assert_status(telru_load_renew(r->p.cache, r->load, r->handle, 300), TELRU_BUSY);
    return 0;
}

TEST(a_wrong_argument_or_a_call_under_the_lock_leaves_the_load_open_and_changes_nothing)
{
    refresh r;
    telru_cache *const cache = begin_refresh(&r, false);
    telru_cache *const another = make_cache(1, NULL);
    telru_handle *const b = hold_key(cache, KEY("b"));
    assert_status(telru_load_renew(cache, r.load, NULL, 300), TELRU_INVALID);
    assert_status(telru_load_renew(cache, r.load, b, 300), TELRU_INVALID);
    assert_status(telru_load_renew(cache, NULL, r.handle, 300), TELRU_INVALID);
    assert_status(telru_load_renew(NULL, r.load, r.handle, 300), TELRU_INVALID);
    assert_status(telru_load_renew(another, r.load, r.handle, 300), TELRU_INVALID);
    assert_ok(telru_walk(cache, renew_under_the_lock, &r));
    assert_keys(cache, "b a");
    assert_int_equal(time_left(cache), 100);
    assert_true(stats_of(cache).loads == 0 && stats_of(cache).open_loads == 1);
    assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
    assert_int_equal(time_left(cache), 300);
    telru_release(cache, b);
    telru_destroy(another);
    tear_down(&r, "b:removed a:destroyed");
}

static uint64_t hash_alike(const void *key, size_t key_len, void *context)
{
    (void)key, (void)key_len, (void)context;
    return 7;
}

static bool same_initial(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)a_len, (void)b_len, (void)context;
    return *(const char *)a == *(const char *)b;
}

TEST(a_custom_equality_decides_whether_the_handle_is_to_the_loads_key)
{
    probe p;
    telru_options options = probe_options(&p);
    options.hash = hash_alike;
    options.equal = same_initial;
    telru_cache *const cache = open_probe(&p, 2, &options);
    assert_ok(put_on_terms(cache, "apple", 1, 10));
    put_letters(cache, "b");
    telru_handle *const apple = hold_key(cache, KEY("apple"));
    telru_handle *const b = hold_key(cache, KEY("b"));
    p.now = 10;
    telru_load *const load = open_load(cache, "ant");
    assert_status(telru_load_renew(cache, load, b, 10), TELRU_INVALID);
    assert_ok(telru_load_renew(cache, load, apple, 10));
    assert_keys(cache, "apple b");
    telru_release(cache, apple);
    telru_release(cache, b);
    telru_destroy(cache);
}

TEST(out_of_memory_a_renewal_succeeds_and_the_value_is_released_once)
{
    for (int has_lifetime = 0; has_lifetime < 2; has_lifetime++) {
        refresh r;
        telru_cache *const cache = begin_refresh(&r, false);
        if (!has_lifetime) { /* the reservation then gives the timers back */
            assert_ok(telru_touch(cache, KEY("a"), TELRU_FOREVER));
            assert_ok(telru_reserve(cache, 0));
        }
        ledger_run_dry(&r.accounts);
        assert_ok(telru_load_renew(cache, r.load, r.handle, 300));
        const bool has_starved = !has_lifetime && r.accounts.failures != 0;
        assert_int_equal(time_left(cache), has_starved ? TELRU_FOREVER : 300);
        assert_int_equal(stats_of(cache).rejections, has_starved);
        assert_one_load_succeeded(cache);
        tear_down(&r, "b:removed a:destroyed");
    }
}

static int refuse_once_armed(const telru_item *item, telru_reason reason, void *context)
{
    probe *const p = context;
    (void)item;
    if (p->refused)
        note(&p->asked, "%s", reason_name(reason));
    return p->refused != NULL;
}

/* Other entries take every timer and all the space, after "a" has given its own timer up. */
TEST(in_a_buffer_a_renewal_that_before_remove_denies_a_timer_is_no_rejection)
{
    static char buffer[16384];
    probe p = {0};
    telru_options options = probe_options(&p);
    options.deleter = NULL;
    options.before_remove = refuse_once_armed;
    options.refresh_ahead_ms = TELRU_FOREVER;
    telru_cache *cache = NULL;
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_ok(telru_create_in(&cache, buffer, sizeof buffer, TELRU_UNLIMITED, &options));
    assert_ok(put_on_terms(cache, "a", 1, 100));
    assert_ok(telru_load_begin(cache, KEY("a"), NULL, &handle, &load));
    assert_ok(telru_touch(cache, KEY("a"), TELRU_FOREVER));

    p.refused = "all";
    uint64_t keys = 0;
    while (telru_put(cache, &keys, sizeof keys, NULL) == TELRU_OK)
        keys++;
    for (uint64_t key = 0; key < keys; key++) {
        (void)telru_touch(cache, &key, sizeof key, 1000);
        p.asked.text[0] = 0;
    }
    assert_ok(telru_load_renew(cache, load, handle, 300));
    assert_log(&p.asked, "evicted");
    assert_int_equal(time_left(cache), TELRU_FOREVER);
    assert_int_equal(stats_of(cache).rejections, 0);
    assert_one_load_succeeded(cache);
    telru_release(cache, handle);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_renewal_promotes_the_entry_and_restarts_its_lifetime_even_once_it_has_expired),
        cmocka_unit_test(a_renewal_reads_its_lifetime_as_a_touch_does),
        cmocka_unit_test(renewing_an_evicted_value_stores_nothing_and_releases_it_once),
        cmocka_unit_test(a_renewal_leaves_a_newer_value_as_it_is),
        cmocka_unit_test(an_overruled_load_renews_nothing_though_its_entry_is_still_there),
        cmocka_unit_test(
            waiters_get_the_renewed_value_stored_or_not_and_one_may_release_the_callers_handle),
        cmocka_unit_test(
            a_wrong_argument_or_a_call_under_the_lock_leaves_the_load_open_and_changes_nothing),
        cmocka_unit_test(a_custom_equality_decides_whether_the_handle_is_to_the_loads_key),
        cmocka_unit_test(out_of_memory_a_renewal_succeeds_and_the_value_is_released_once),
        cmocka_unit_test(in_a_buffer_a_renewal_that_before_remove_denies_a_timer_is_no_rejection),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
