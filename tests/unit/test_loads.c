/* Loads that do not block, and the pause between refreshes. */
#include "ledger.h"
#include "support.h"

typedef struct request_state {
    telru_waiter waiter;
    probe *p;
    const char *name;
    struct request_state *stops; /* another request, which this one's callback stops; or NULL */
} request_state;

static transcript told; /* "name:value", or "name:status:error" */

static void note_done(telru_waiter *waiter, telru_status status, int error, telru_handle *handle)
{
    const request_state *const r = waiter->arg;
    if (status == TELRU_OK)
        note(&told, "%s:%d", r->name, (int)number_of(telru_handle_value(handle)));
    else
        note(&told, "%s:%d:%d", r->name, (int)status, error);
    assert_true((status == TELRU_OK) == (handle != NULL));
    telru_release(r->p->cache, handle);
    if (r->stops)
        assert_true(telru_stop_waiting(r->p->cache, &r->stops->waiter));
}

/* Returns the load, if the request has opened one. */
static telru_load *wait_for(probe *p, request_state *r, const char *name, const char *key)
{
    *r = (request_state){{.done = note_done, .arg = r}, p, name, NULL};
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_status(telru_load_begin(p->cache, key, strlen(key), &r->waiter, &handle, &load),
                  TELRU_PENDING);
    assert_null(handle);
    return load;
}

/* Expects a hit with this value, and returns the refresh that it opens, if any. */
static telru_load *hit(telru_cache *cache, const char *key, uintptr_t value)
{
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_ok(telru_load_begin(cache, key, strlen(key), NULL, &handle, &load));
    assert_int_equal(number_of(telru_handle_value(handle)), value);
    telru_release(cache, handle);
    return load;
}

TEST(the_first_miss_opens_a_load_and_its_waiters_are_served_in_order)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        const telru_options options = in_layout(probe_options(&p), layout);
        telru_cache *const cache = open_probe(&p, 1000, &options);
        request_state r[3];
        telru_load *const load = wait_for(&p, &r[0], "first", "a");
        assert_null(wait_for(&p, &r[1], "second", "a"));
        assert_null(wait_for(&p, &r[2], "third", "a"));
        size_t len = 0;
        assert_string_equal(telru_load_key(load, &len), "a");
        assert_int_equal(len, 1);
        assert_ok(telru_load_finish(cache, load, value_of(7), NULL));
        assert_log(&told, "first:7 second:7 third:7");
        assert_null(hit(cache, "a", 7));
        const telru_stats stats = stats_of(cache);
        assert_true(stats.hits == 1 && stats.misses == 3 && stats.loads == 1);
        telru_destroy(cache);
        assert_log(&p.released, "a:destroyed");
    }
}

TEST(a_failure_reaches_each_waiter_and_is_not_cached)
{
    probe p;
    const telru_options options = probe_options(&p);
    telru_cache *const cache = open_probe(&p, 10, &options);
    request_state r[2];
    telru_load *const load = wait_for(&p, &r[0], "first", "a");
    (void)wait_for(&p, &r[1], "second", "a");
    assert_ok(telru_load_fail(cache, load, -5));
    assert_log(&told, "first:8:-5 second:8:-5");
    assert_ok(telru_load_fail(cache, wait_for(&p, &r[0], "again", "a"), 1));
    assert_log(&told, "again:8:1");
    assert_int_equal(stats_of(cache).load_failures, 2);
    telru_destroy(cache);
}

TEST(a_waiter_that_is_stopped_never_hears_and_the_load_goes_on)
{
    probe p;
    const telru_options options = probe_options(&p);
    telru_cache *const cache = open_probe(&p, 10, &options);
    request_state r[3];
    telru_load *const load = wait_for(&p, &r[0], "first", "a");
    (void)wait_for(&p, &r[1], "second", "a");
    (void)wait_for(&p, &r[2], "third", "a");
    assert_true(telru_stop_waiting(cache, &r[0].waiter));
    assert_false(telru_stop_waiting(cache, &r[0].waiter));
    r[1].stops = &r[2];
    assert_ok(telru_load_finish(cache, load, value_of(7), NULL));
    assert_log(&told, "second:7");
    assert_false(telru_stop_waiting(cache, &r[1].waiter));
    assert_ok(telru_remove(cache, KEY("a")));
    assert_log(&p.released, "a:removed"); /* so no hold was left behind */
    telru_destroy(cache);
}

TEST(a_remove_or_a_get_or_load_wins_over_an_open_load_whose_waiters_still_get_its_value)
{
    probe p;
    const telru_options options = probe_options(&p);
    telru_cache *const cache = open_probe(&p, 10, &options);
    request_state r[2];
    telru_load *const removed = wait_for(&p, &r[0], "old", "a");
    assert_status(telru_remove(cache, KEY("a")), TELRU_MISSING);
    telru_load *const overruled = wait_for(&p, &r[1], "new", "a");
    assert_non_null(overruled);
    loader_script script = {value_of(3), PLAIN, 0, 0};
    telru_handle *handle = NULL;
    assert_ok(telru_get_or_load(cache, KEY("a"), load_by_script, &script, &handle));
    telru_release(cache, handle);
    assert_ok(telru_load_finish(cache, removed, value_of(1), NULL));
    assert_ok(telru_load_finish(cache, overruled, value_of(2), NULL));
    assert_log(&told, "old:1 new:2");
    assert_log(&p.released, "a:removed a:replaced");
    assert_null(hit(cache, "a", 3));
    telru_destroy(cache);
}

TEST(a_refresh_that_stores_nothing_pauses_the_next_until_a_put)
{
    probe p;
    telru_options options = probe_options(&p);
    options.default_ttl_ms = 1000;
    options.refresh_ahead_ms = 500;
    options.refresh_retry_ms = 100;
    telru_cache *const cache = open_probe(&p, 10, &options);
    assert_ok(telru_put_str(cache, "a", value_of(1)));
    p.now += 500;
    telru_load *const refresh = hit(cache, "a", 1);
    assert_null(hit(cache, "a", 1));
    assert_ok(telru_load_fail(cache, refresh, 1));
    p.now += 99;
    assert_null(hit(cache, "a", 1));
    p.now++;
    loader_script failing = {NULL, PLAIN, 1, 0};
    for (int i = 0; i < 1000; i++) {
        telru_handle *handle = NULL;
        assert_ok(telru_get_or_load(cache, KEY("a"), load_by_script, &failing, &handle));
        telru_release(cache, handle);
    }
    assert_int_equal(failing.runs, 1);
    assert_ok(put_on_terms(cache, "a", 1, 400));
    assert_ok(telru_load_finish(cache, hit(cache, "a", number_of(telru_get_str(cache, "a"))),
                                value_of(2), NULL));
    assert_null(hit(cache, "a", 2));
    telru_destroy(cache);
}

static int load_unstored_and_remove(const void *key, size_t key_len, void **value,
                                    telru_put_options *how, void *cache)
{
    *value = value_of(2);
    how->no_store = true;
    return telru_remove(cache, key, key_len) != TELRU_OK;
}

TEST(a_refresh_that_must_not_be_stored_can_remove_the_old_value)
{
    telru_options options = DEFAULTS;
    options.default_ttl_ms = options.refresh_ahead_ms = 100000;
    telru_cache *const cache = make_cache(10, &options);
    assert_ok(telru_put_str(cache, "a", value_of(1)));
    telru_handle *handle = NULL;
    assert_ok(telru_get_or_load(cache, KEY("a"), load_unstored_and_remove, cache, &handle));
    assert_int_equal(number_of(telru_handle_value(handle)), 2);
    telru_release(cache, handle);
    assert_keys(cache, "");
    telru_destroy(cache);
}

TEST(a_wrong_argument_is_invalid_and_leaves_the_load_open)
{
    probe p;
    telru_options options = probe_options(&p);
    options.copy_values = true;
    telru_cache *const cache = open_probe(&p, 10, &options);
    telru_cache *const other = make_cache(10, NULL);
    request_state r;
    telru_load *const load = wait_for(&p, &r, "only", "a");
    telru_handle *handle = NULL;
    telru_load *second = NULL;
    telru_put_options sized = PLAIN;
    sized.value_size = 1;
    assert_status(telru_load_begin(cache, KEY("b"), &r.waiter, &handle, &second), TELRU_INVALID);
    assert_status(telru_load_begin(cache, KEY("b"), &(telru_waiter){0}, &handle, &second),
                  TELRU_INVALID);
    assert_status(telru_load_begin(cache, KEY("b"), NULL, NULL, &second), TELRU_INVALID);
    assert_status(telru_load_begin(cache, KEY("b"), NULL, &handle, NULL), TELRU_INVALID);
    assert_status(telru_load_begin(cache, NULL, 1, NULL, &handle, &second), TELRU_INVALID);
    assert_status(telru_load_begin(NULL, KEY("b"), NULL, &handle, &second), TELRU_INVALID);
    assert_status(telru_load_finish(cache, load, "x", NULL), TELRU_INVALID);
    assert_status(telru_load_finish(cache, load, NULL, &sized), TELRU_INVALID);
    assert_status(telru_load_finish(cache, load, "x", &(telru_put_options){0}), TELRU_INVALID);
    assert_status(telru_load_finish(other, load, NULL, NULL), TELRU_INVALID);
    assert_status(telru_load_finish(cache, NULL, NULL, NULL), TELRU_INVALID);
    assert_status(telru_load_fail(cache, load, 0), TELRU_INVALID);
    assert_status(telru_load_fail(NULL, load, 1), TELRU_INVALID);
    assert_false(telru_stop_waiting(other, &r.waiter) || telru_stop_waiting(NULL, &r.waiter) ||
                 telru_stop_waiting(cache, NULL));
    assert_null(telru_load_key(NULL, NULL));
    assert_int_equal(stats_of(cache).misses, 1);
    sized.value_size = (size_t)TELRU_MAX_VALUE_LEN + 1;
    assert_status(telru_load_finish(cache, load, "x", &sized), TELRU_TOO_LARGE);
    assert_log(&told, "only:5:0");
    telru_destroy(other);
    telru_destroy(cache);
}

TEST(without_memory_for_the_copy_every_waiter_is_told_so)
{
    static const char large[1000];
    probe p;
    ledger accounts = {0};
    telru_options options = probe_options(&p);
    options.copy_values = true;
    options.allocator = ledger_allocator(&accounts);
    telru_cache *const cache = open_probe(&p, 10, &options);
    request_state r[2];
    telru_load *const load = wait_for(&p, &r[0], "first", "a");
    ledger_run_dry(&accounts);
    (void)wait_for(&p, &r[1], "second", "a");
    telru_put_options how = PLAIN;
    how.value_size = sizeof large;
    assert_status(telru_load_finish(cache, load, large, &how), TELRU_NO_MEMORY);
    assert_log(&told, "first:9:0 second:9:0");
    telru_destroy(cache);
    assert_int_equal(accounts.bytes, 0);
}

TEST(many_open_loads_survive_a_merge_of_their_shards)
{
    enum { LOADS = 5000 };
    static telru_load *loads[LOADS];
    const telru_options options = in_layout(DEFAULTS, LAYOUTS - 1);
    telru_cache *const cache = make_cache(LOADS, &options);
    for (int round = 0; round < 2; round++) {
        for (uint64_t key = 0; key < LOADS; key++) {
            telru_handle *handle = NULL;
            telru_load *again = NULL;
            assert_status(telru_load_begin(cache, &key, sizeof key, NULL, &handle,
                                           round == 0 ? &loads[key] : &again),
                          TELRU_PENDING);
            assert_true(loads[key] && !again);
        }
        assert_ok(telru_resize(cache, 1));
    }
    assert_ok(telru_resize(cache, LOADS));
    for (size_t i = 0; i < LOADS; i++)
        assert_ok(telru_load_finish(cache, loads[i], NULL, NULL));
    assert_int_equal(telru_size(cache), LOADS);
    telru_destroy(cache);
}

TEST(a_removal_through_an_iterator_wins_over_a_refresh)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_options options = in_layout(probe_options(&p), layout);
        options.default_ttl_ms = options.refresh_ahead_ms = 100;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        assert_ok(telru_put_str(cache, "a", value_of(1)));
        telru_load *const refresh = hit(cache, "a", 1);
        telru_iter iter;
        telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
        assert_true(telru_iter_next(&iter, NULL));
        assert_ok(telru_iter_remove(&iter));
        assert_ok(telru_load_finish(cache, refresh, value_of(2), NULL));
        assert_keys(cache, "");
        assert_log(&p.released, "a:removed a:removed");
        telru_destroy(cache);
    }
}

TEST(an_open_load_survives_when_capacity_zero_removes_the_held_entries)
{
    needs(WITH_PINNING);
    probe p;
    telru_options options = DEFAULTS; /* with no deleter, the entries may go in any order */
    options.keep_held = true;
    options.soft_limits = true;
    options.allow_zero_capacity = true;
    telru_cache *const cache = open_probe(&p, 10, &options);
    put_letters(cache, "abcdefgh");
    enum { HELD = 8 };
    telru_handle *held[HELD];
    for (size_t i = 0; i < HELD; i++)
        assert_ok(telru_acquire(cache, &"abcdefgh"[i], 1, &held[i]));
    request_state r[2];
    telru_load *const load = wait_for(&p, &r[0], "first", "z");
    assert_ok(telru_resize(cache, 0));
    assert_true(telru_is_empty(cache));
    assert_ok(telru_resize(cache, 10));
    assert_null(wait_for(&p, &r[1], "second", "z"));
    assert_ok(telru_load_finish(cache, load, value_of(7), NULL));
    assert_log(&told, "first:7 second:7");
    assert_keys(cache, "z");
    for (size_t i = 0; i < HELD; i++)
        telru_release(cache, held[i]);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_miss_opens_a_load_and_its_waiters_are_served_in_order),
        cmocka_unit_test(a_failure_reaches_each_waiter_and_is_not_cached),
        cmocka_unit_test(a_waiter_that_is_stopped_never_hears_and_the_load_goes_on),
        cmocka_unit_test(
            a_remove_or_a_get_or_load_wins_over_an_open_load_whose_waiters_still_get_its_value),
        cmocka_unit_test(a_refresh_that_stores_nothing_pauses_the_next_until_a_put),
        cmocka_unit_test(a_refresh_that_must_not_be_stored_can_remove_the_old_value),
        cmocka_unit_test(a_wrong_argument_is_invalid_and_leaves_the_load_open),
        cmocka_unit_test(without_memory_for_the_copy_every_waiter_is_told_so),
        cmocka_unit_test(many_open_loads_survive_a_merge_of_their_shards),
        cmocka_unit_test(a_removal_through_an_iterator_wins_over_a_refresh),
        cmocka_unit_test(an_open_load_survives_when_capacity_zero_removes_the_held_entries),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
