/* Handles, and loading within one thread. */
#include "ledger.h"
#include "support.h"

TEST(a_held_value_outlives_its_eviction_until_the_last_release)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 2, NULL);
    assert_ok(telru_put_str(cache, "a", value_of(7)));
    put_letters(cache, "b");
    telru_handle *const first = hold_key(cache, KEY("a"));
    telru_handle *const second = hold_key(cache, KEY("a"));
    put_letters(cache, "cd");
    assert_keys(cache, "d c");
    telru_release(cache, first);
    assert_log(&p.released, "b:evicted");
    assert_ptr_equal(telru_handle_value(second), value_of(7));
    telru_release(cache, second);
    assert_log(&p.released, "a:evicted");
    telru_destroy(cache);
}

TEST(a_held_entry_cannot_be_taken)
{
    telru_cache *const cache = make_cache(2, NULL);
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_status(telru_take(cache, KEY("a"), NULL), TELRU_BUSY);
    telru_release(cache, handle);
    assert_ok(telru_take(cache, KEY("a"), NULL));
    telru_destroy(cache);
}

TEST(the_count_of_holders_cannot_overflow)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 1, NULL);
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    size_t holders = 1;
    for (telru_handle *more;
         holders < 1U << 25U && telru_acquire(cache, KEY("a"), &more) == TELRU_OK;)
        holders++;
    assert_int_equal(holders, 1U << 23U);
    assert_ok(telru_flush(cache));
    while (--holders != 0)
        telru_release(cache, handle);
    assert_log(&p.released, "");
    telru_release(cache, handle);
    assert_log(&p.released, "a:flushed");
    telru_destroy(cache);
}

typedef struct script {
    probe p;
    telru_handle *handle;
    uint64_t weight;
    uint64_t ttl_ms;
    int result;
    void (*meanwhile)(struct script *s);
    ledger *accounts;
    int runs;
} script;

static int release_in_walk(const telru_item *item, void *arg)
{
    (void)item;
    script *const s = arg;
    telru_release(s->p.cache, s->handle);
    note(&s->p.released, "walking");
    return 0;
}

TEST(a_last_release_inside_a_walk_runs_the_deleter_after_it)
{
    script s = {0};
    telru_cache *const cache = open_probe(&s.p, 1, NULL);
    put_letters(cache, "a");
    s.handle = hold_key(cache, KEY("a"));
    put_letters(cache, "b");
    assert_ok(telru_walk(cache, release_in_walk, &s));
    assert_log(&s.p.released, "walking a:evicted");
    telru_destroy(cache);
}

static int load_42(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    script *const s = arg;
    assert_int_equal(strlen(key), key_len);
    s->runs++;
    void (*const meanwhile)(script *) = s->meanwhile;
    s->meanwhile = NULL;
    if (meanwhile)
        meanwhile(s);
    *value = value_of(42);
    how->weight += s->weight;
    how->ttl_ms = s->ttl_ms;
    return s->result;
}

static telru_status try_load(script *s, const char *key)
{
    telru_handle *handle = NULL;
    const telru_status status =
        telru_get_or_load(s->p.cache, key, strlen(key), load_42, s, &handle);
    assert_ptr_equal(telru_handle_value(handle), status == TELRU_OK ? value_of(42) : NULL);
    note(&s->p.released, "returned");
    telru_release(s->p.cache, handle);
    return status;
}

TEST(a_loaded_value_is_cached_on_the_loaders_terms_and_a_failure_is_not)
{
    needs(WITH_LIFETIMES);
    script s = {.weight = 4, .ttl_ms = 10, .result = -1};
    telru_cache *const cache = open_probe(&s.p, 2, NULL);
    assert_status(try_load(&s, "a"), TELRU_LOAD_FAILED);
    s.result = 0;
    assert_ok(try_load(&s, "a"));
    assert_ok(try_load(&s, "a"));
    assert_int_equal(s.runs, 2);
    assert_int_equal(telru_weight(cache), 5);
    s.p.now = 10;
    assert_ok(try_load(&s, "a"));
    assert_log(&s.p.released, "returned returned returned returned"); /* the same pointer again */
    assert_int_equal(stats_of(cache).loads, 3);
    assert_int_equal(stats_of(cache).load_failures, 1);
    telru_destroy(cache);
}

static void run_dry(script *s)
{
    ledger_run_dry(s->accounts);
}

static void disable(script *s)
{
    assert_ok(telru_resize(s->p.cache, 0));
}

static void fill_and_refuse(script *s)
{
    put_letters(s->p.cache, "z");
    s->p.refused = "z";
}

static void grow_heavy(script *s)
{
    s->weight = 100;
}

TEST(a_value_that_cannot_be_stored_still_reaches_the_caller)
{
    void (*const obstacles[])(script *) = {run_dry, disable, fill_and_refuse, grow_heavy};
    for (size_t i = 0; i < COUNT_OF(obstacles); i++) {
        ledger accounts = {0};
        script s = {.meanwhile = obstacles[i], .accounts = &accounts};
        telru_options options = probe_options(&s.p);
        options.allocator = ledger_allocator(&accounts);
        options.before_remove = probe_before_remove;
        options.allow_zero_capacity = true;
        options.max_weight = 10;
        telru_cache *const cache = open_probe(&s.p, 1, &options);
        assert_ok(try_load(&s, "a"));
        assert_log(&s.p.released, "returned a:evicted");
        assert_false(telru_contains(cache, KEY("a")));
        telru_destroy(cache);
    }
}

static void load_another_and_itself(script *s)
{
    assert_ok(try_load(s, "b"));
    assert_status(try_load(s, "a"), TELRU_BUSY);
}

TEST(a_loader_may_load_another_key_and_its_own_is_busy)
{
    for (int thread_safe = 0; thread_safe < 2; thread_safe++) {
        script s = {.meanwhile = load_another_and_itself};
        telru_options options = probe_options(&s.p);
        options.thread_safe = thread_safe;
        telru_cache *const cache = open_probe(&s.p, 2, &options);
        assert_ok(try_load(&s, "a"));
        assert_keys(cache, "a b");
        telru_destroy(cache);
    }
}

static void put_it_first(script *s)
{
    assert_ok(telru_put(s->p.cache, KEY("8 bytes!"), value_of(42)));
}

TEST(a_value_that_its_loader_also_put_is_released_once)
{
    script s = {.meanwhile = put_it_first};
    telru_cache *const cache = open_probe(&s.p, 2, NULL);
    assert_ok(try_load(&s, "8 bytes!"));
    telru_destroy(cache);
    assert_log(&s.p.released, "returned 8 bytes!:destroyed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_held_value_outlives_its_eviction_until_the_last_release),
        cmocka_unit_test(a_held_entry_cannot_be_taken),
        cmocka_unit_test(the_count_of_holders_cannot_overflow),
        cmocka_unit_test(a_last_release_inside_a_walk_runs_the_deleter_after_it),
        cmocka_unit_test(a_loaded_value_is_cached_on_the_loaders_terms_and_a_failure_is_not),
        cmocka_unit_test(a_value_that_cannot_be_stored_still_reaches_the_caller),
        cmocka_unit_test(a_loader_may_load_another_key_and_its_own_is_busy),
        cmocka_unit_test(a_value_that_its_loader_also_put_is_released_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
