/* Threads that meet in a load or a callback, in an order that gates enforce. */
#include "gate.h"
#include "support.h"

#include <sched.h>
#include <stdatomic.h>

/* A thread in telru_get_or_load(). If it leads the load, its loader waits to be let go. */
typedef struct getter {
    telru_cache *cache;
    const char *key;
    uintptr_t value;        /* 0 for a failure */
    const char *nested_key; /* loaded by the loader, once let go */
    gate loading;
    gate let_go;
    pthread_t thread;
    telru_status status;
    telru_status nested_status;
    telru_handle *handle;
    int error;
} getter;

enum { LOAD_ERROR = -42 };

static int load_at_once(const void *key, size_t len, void **value, telru_put_options *how,
                        void *arg)
{
    (void)key, (void)len, (void)how;
    *value = arg;
    return arg ? 0 : LOAD_ERROR;
}

static int load_slowly(const void *key, size_t len, void **value, telru_put_options *how, void *arg)
{
    getter *const g = arg;
    gate_arrive(&g->loading);
    gate_await(&g->let_go, 1);
    if (g->nested_key) {
        telru_handle *nested = NULL;
        g->nested_status = telru_get_or_load(g->cache, g->nested_key, 1, load_at_once, g, &nested);
        telru_release(g->cache, nested);
    }
    return load_at_once(key, len, value, how, value_of(g->value));
}

static void *get(void *arg)
{
    getter *const g = arg;
    g->status = telru_get_or_load_err(g->cache, g->key, 1, load_slowly, g, &g->handle, &g->error);
    return NULL;
}

static void start(getter *g, telru_cache *cache, const char *key, uintptr_t value)
{
    *g = (getter){.cache = cache, .key = key, .value = value};
    g->loading = GATE_INIT;
    g->let_go = GATE_INIT;
    assert_int_equal(pthread_create(&g->thread, NULL, get, g), 0);
}

static void start_leader(getter *g, telru_cache *cache, const char *key, uintptr_t value)
{
    start(g, cache, key, value);
    gate_await(&g->loading, 1);
}

/* A miss is counted under the same lock as the decision to lead or to wait. */
static void await_misses(const telru_cache *cache, uint64_t misses)
{
    while (stats_of(cache).misses < misses)
        sched_yield();
}

static void finish(getter *g, uintptr_t expected)
{
    gate_arrive(&g->let_go);
    assert_int_equal(pthread_join(g->thread, NULL), 0);
    assert_status(g->status, expected ? TELRU_OK : TELRU_LOAD_FAILED);
    assert_int_equal(number_of(telru_handle_value(g->handle)), expected);
    telru_release(g->cache, g->handle);
}

static telru_cache *open_shared(probe *p, size_t shards)
{
    telru_options options = probe_options(p);
    options.thread_safe = true;
    options.shards = shards;
    return open_probe(p, 1000, &options);
}

TEST(thirty_two_concurrent_misses_share_one_loaders_result_or_failure)
{
    for (uintptr_t value = 0; value < 2; value++) {
        probe p;
        telru_cache *const cache = open_shared(&p, 4);
        getter getters[32];
        for (size_t i = 0; i < 32; i++)
            start(&getters[i], cache, "k", value);
        await_misses(cache, 32);
        int loaders = 0;
        for (size_t i = 0; i < 32; i++)
            gate_arrive(&getters[i].let_go);
        for (size_t i = 0; i < 32; i++) {
            finish(&getters[i], value);
            loaders += getters[i].loading.arrivals;
        }
        assert_int_equal(loaders, 1);
        assert_int_equal(telru_size(cache), value);
        telru_destroy(cache);
        assert_log(&p.released, value ? "k:destroyed" : "");
    }
}

TEST(a_slow_load_holds_up_no_other_key)
{
    probe p;
    telru_cache *const cache = open_shared(&p, 1);
    getter slow;
    getter waiter;
    getter other;
    start_leader(&slow, cache, "s", 1);
    start(&waiter, cache, "s", 9);
    await_misses(cache, 2);
    start_leader(&other, cache, "o", 2);
    finish(&other, 2);
    put_letters(cache, "p");
    assert_keys(cache, "p o");
    finish(&slow, 1);
    finish(&waiter, 1);
    telru_destroy(cache);
}

TEST(a_put_remove_take_or_flush_beats_a_running_load)
{
    static const char *const releases[] = {"k:replaced", "k:removed", "k:removed", "k:flushed"};
    for (size_t rival = 0; rival < COUNT_OF(releases); rival++) {
        probe p;
        telru_cache *const cache = open_shared(&p, 4);
        getter leader;
        getter waiter;
        start_leader(&leader, cache, "k", 1);
        start(&waiter, cache, "k", 9);
        await_misses(cache, 2);
        if (rival == 0)
            assert_ok(telru_put_str(cache, "k", value_of(2)));
        else if (rival == 1)
            assert_status(telru_remove_str(cache, "k"), TELRU_MISSING);
        else if (rival == 2)
            assert_status(telru_take(cache, KEY("k"), NULL), TELRU_MISSING);
        else
            assert_ok(telru_flush(cache));
        finish(&leader, 1);
        assert_log(&p.released, "");
        finish(&waiter, 1);
        assert_log(&p.released, releases[rival]);
        assert_ptr_equal(telru_get_str(cache, "k"), rival == 0 ? value_of(2) : NULL);
        telru_destroy(cache);
    }
}

TEST(a_later_caller_does_not_join_an_overruled_load)
{
    probe p;
    telru_cache *const cache = open_shared(&p, 1);
    getter stale;
    getter fresh;
    start_leader(&stale, cache, "k", 1);
    assert_status(telru_remove_str(cache, "k"), TELRU_MISSING);
    start_leader(&fresh, cache, "k", 2);
    finish(&stale, 1);
    assert_false(telru_contains(cache, KEY("k")));
    finish(&fresh, 2);
    assert_ptr_equal(telru_get_str(cache, "k"), value_of(2));
    telru_destroy(cache);
}

TEST(the_thread_that_would_close_a_load_cycle_gets_busy)
{
    static const char *const keys[] = {"a", "b", "c"};
    for (size_t count = 2; count <= 3; count++) {
        probe p;
        telru_cache *const cache = open_shared(&p, 4);
        getter ring[3];
        for (size_t i = 0; i < count; i++) {
            start_leader(&ring[i], cache, keys[i], i + 1);
            ring[i].nested_key = keys[(i + 1) % count];
        }
        for (size_t i = 0; i < count; i++) {
            gate_arrive(&ring[i].let_go);
            await_misses(cache, count + i + 1);
        }
        for (size_t i = 0; i < count; i++) {
            finish(&ring[i], i + 1);
            assert_status(ring[i].nested_status, i == count - 1 ? TELRU_BUSY : TELRU_OK);
        }
        telru_destroy(cache);
    }
}

TEST(running_loads_survive_the_merging_of_their_shards)
{
    static const char *const keys[] = {"a", "b", "c", "d", "e", "f"};
    probe p;
    telru_cache *const cache = open_shared(&p, 16);
    getter leaders[6];
    for (size_t i = 0; i < 6; i++)
        start_leader(&leaders[i], cache, keys[i], 1);
    assert_ok(telru_resize(cache, 10));
    for (size_t i = 0; i < 6; i += 2)
        assert_status(telru_remove_str(cache, keys[i]), TELRU_MISSING);
    for (size_t i = 0; i < 6; i++)
        finish(&leaders[i], 1);
    assert_keys(cache, "f d b");
    telru_destroy(cache);
}

/* Lookups that choose their shards while a resize, which will merge them, holds every lock. */
typedef struct {
    telru_cache *cache;
    bool resizing;
    gate hashed;
    pthread_t threads[8];
    atomic_uint next_key;
    atomic_int hits;
} merger;

static void *look_up_next(void *arg)
{
    merger *const m = arg;
    const uint64_t key = 1 + m->next_key++;
    m->hits += telru_contains(m->cache, &key, sizeof key);
    return NULL;
}

static uint64_t announce_hash(const void *key, size_t len, void *context)
{
    (void)len;
    gate_arrive(&((merger *)context)->hashed);
    return *(const uint64_t *)key;
}

static bool same_bytes(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}

static uint64_t start_lookups(void *context)
{
    merger *const m = context;
    if (!m->resizing)
        return 0;
    const int before = m->hashed.arrivals;
    for (size_t i = 0; i < COUNT_OF(m->threads); i++)
        assert_int_equal(pthread_create(&m->threads[i], NULL, look_up_next, m), 0);
    gate_await(&m->hashed, before + (int)COUNT_OF(m->threads));
    return 1;
}

TEST(a_call_that_waits_for_a_shard_follows_it_into_a_merge)
{
    merger m = {.hashed = GATE_INIT};
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    options.shards = 16;
    options.hash = announce_hash;
    options.equal = same_bytes;
    options.clock = start_lookups; /* which the resize reads, to find the expired entry */
    options.context = &m;
    m.cache = make_cache(1000, &options);
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.ttl_ms = 1;
    assert_ok(telru_put_with(m.cache, &(uint64_t){0}, sizeof(uint64_t), NULL, &how));
    put_numbers(m.cache, 1, 9);
    m.resizing = true;
    assert_ok(telru_resize(m.cache, 8));
    for (size_t i = 0; i < COUNT_OF(m.threads); i++)
        assert_int_equal(pthread_join(m.threads[i], NULL), 0);
    assert_int_equal(m.hits, 8);
    telru_destroy(m.cache);
}

/* Two walks, each of which stops inside its own shard to read the other's. */
typedef struct {
    telru_cache *cache;
    gate *meeting;
    uintptr_t stop_at;
    uint64_t other_key;
    transcript answers;
} walker;

static int read_across(const telru_item *item, void *arg)
{
    walker *const w = arg;
    if (number_of(item->value) != w->stop_at)
        return 0;
    gate_arrive(w->meeting);
    gate_await(w->meeting, 2);
    telru_iter iter;
    telru_iter_init(&iter, w->cache, TELRU_MRU_FIRST);
    telru_stats stats = TELRU_STATS_INIT;
    note(&w->answers, "%d %d %d %d", telru_peek(w->cache, &w->other_key, 8, NULL) == TELRU_BUSY,
         telru_iter_status(&iter) == TELRU_BUSY, telru_get_stats(w->cache, &stats) == TELRU_BUSY,
         telru_contains(w->cache, item->key, item->key_len));
    gate_arrive(w->meeting);
    gate_await(w->meeting, 4);
    return 1;
}

static void *walk(void *arg)
{
    walker *const w = arg;
    note(&w->answers, "%d", telru_walk(w->cache, read_across, w) == TELRU_OK);
    return NULL;
}

TEST(callbacks_in_two_shards_that_read_each_others_get_busy_not_deadlock)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    options.shards = 2;
    telru_cache *const cache = make_cache(1000, &options);
    put_numbers(cache, 0, 100);
    telru_item items[100];
    assert_int_equal(telru_to_array(cache, items, 100), 100);
    const uintptr_t first = number_of(items[0].value);
    const uintptr_t last = number_of(items[99].value);
    gate meeting = GATE_INIT;
    walker ahead = {cache, &meeting, last, first, {""}};
    walker behind = {cache, &meeting, first, last, {""}};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, walk, &ahead), 0);
    gate_await(&meeting, 1);
    (void)walk(&behind);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_log(&ahead.answers, "1 1 1 1 1");
    assert_log(&behind.answers, "1 1 1 1 1");
    telru_destroy(cache);
}

TEST(every_thread_that_waits_for_a_loader_learns_why_it_failed)
{
    probe p;
    telru_cache *const cache = open_shared(&p, 1);
    getter getters[3];
    start_leader(&getters[0], cache, "k", 0);
    start(&getters[1], cache, "k", 5);
    start(&getters[2], cache, "k", 5);
    await_misses(cache, 3);
    for (size_t i = 0; i < 3; i++) {
        finish(&getters[i], 0);
        assert_int_equal(getters[i].error, LOAD_ERROR);
    }
    telru_destroy(cache);
}

TEST(while_one_thread_refreshes_a_key_the_others_get_the_present_value)
{
    for (int layout = 2; layout < LAYOUTS; layout++) {
        probe p;
        telru_options options = in_layout(probe_options(&p), layout);
        options.refresh_ahead_ms = 10;
        telru_cache *const cache = open_probe(&p, 1000, &options);
        assert_ok(telru_put(cache, KEY("k"), value_of(1)));
        assert_ok(telru_touch(cache, KEY("k"), 10));
        getter refresher;
        getter other;
        start_leader(&refresher, cache, "k", 2);
        start(&other, cache, "k", 3);
        finish(&other, 1);
        finish(&refresher, 2);
        assert_log(&p.released, "k:replaced");
        telru_destroy(cache);
    }
}

TEST(cancelling_a_thread_that_waits_for_a_load_hangs_no_other)
{
#ifdef _WIN32
    skip();
#else
    probe p;
    telru_cache *const cache = open_shared(&p, 1);
    getter leader;
    getter waiter;
    start_leader(&leader, cache, "k", 1);
    start(&waiter, cache, "k", 2);
    await_misses(cache, 2);
    assert_int_equal(pthread_cancel(waiter.thread), 0);
    for (int i = 0; i < 1000; i++)
        sched_yield();
    finish(&leader, 1);
    finish(&waiter, 1);
    telru_destroy(cache);
#endif
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(thirty_two_concurrent_misses_share_one_loaders_result_or_failure),
        cmocka_unit_test(a_slow_load_holds_up_no_other_key),
        cmocka_unit_test(a_put_remove_take_or_flush_beats_a_running_load),
        cmocka_unit_test(a_later_caller_does_not_join_an_overruled_load),
        cmocka_unit_test(the_thread_that_would_close_a_load_cycle_gets_busy),
        cmocka_unit_test(running_loads_survive_the_merging_of_their_shards),
        cmocka_unit_test(a_call_that_waits_for_a_shard_follows_it_into_a_merge),
        cmocka_unit_test(callbacks_in_two_shards_that_read_each_others_get_busy_not_deadlock),
        cmocka_unit_test(every_thread_that_waits_for_a_loader_learns_why_it_failed),
        cmocka_unit_test(while_one_thread_refreshes_a_key_the_others_get_the_present_value),
        cmocka_unit_test(cancelling_a_thread_that_waits_for_a_load_hangs_no_other),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
