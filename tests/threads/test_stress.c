/* Eight threads mix every call. Values are on the heap, so a sanitizer sees any misuse of one. */
#include "dice.h"
#include "support.h"

/* This file is also built with the library's insides, to move entries as often as they may. */
#ifdef RESTLESS
#include "../model/insides.h"
enum { STEPS = 500 };
#else
#define make_restless(cache) ((void)0)
enum { STEPS = 6000 };
#endif

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

enum { THREADS = 8, KEYS = 256, HELD = 4 };

typedef struct {
    uint64_t key;
    atomic_int holders;
} payload;

typedef struct {
    telru_cache *cache;
    bool merges; /* limits fall far enough to merge shards */
    bool is_soft;
    atomic_size_t now;
    atomic_size_t made;
    atomic_size_t freed;
    atomic_size_t deleted;
    atomic_size_t faults;
} arena;

typedef struct {
    arena *a;
    dice dice;
    size_t step;
    telru_handle *held[HELD];
    int depth;
} worker;

static void expect(arena *a, bool condition)
{
    if (!condition)
        a->faults++;
}

static payload *make_payload(arena *a, uint64_t key)
{
    payload *const value = calloc(1, sizeof *value);
    value->key = key;
    a->made++;
    return value;
}

static void free_payload(arena *a, payload *value)
{
    expect(a, value->holders == 0);
    a->freed++;
    free(value);
}

static void check_item(arena *a, const telru_item *item)
{
    expect(a, memcmp(item->key, &((const payload *)item->value)->key, item->key_len) == 0);
}

static void deleter(const telru_item *item, telru_reason reason, void *context)
{
    arena *const a = context;
    check_item(a, item);
    free_payload(a, item->value);
    if (a->deleted++ % 16 == 0 && reason != TELRU_REMOVED)
        (void)telru_remove(a->cache, item->key, item->key_len);
}

static int before_remove(const telru_item *item, telru_reason reason, void *context)
{
    arena *const a = context;
    check_item(a, item);
    expect(a, telru_evict(a->cache) == TELRU_BUSY);
    expect(a, reason != TELRU_EVICTED || telru_size(a->cache) <= 1000);
    return a->made % 50 == 0;
}

static uint64_t fake_clock(void *context)
{
    return ((arena *)context)->now;
}

static void hold(worker *w, telru_handle *handle, uint64_t key)
{
    telru_handle **const place = &w->held[roll(&w->dice, HELD)];
    telru_handle *const old = *place;
    *place = handle;
    if (handle) {
        payload *const value = telru_handle_value(handle);
        value->holders++;
        expect(w->a, value->key == key);
    }
    if (old)
        ((payload *)telru_handle_value(old))->holders--;
    telru_release(w->a->cache, old);
}

static void pick_terms(worker *w, telru_put_options *how)
{
    how->weight = roll(&w->dice, 8);
    how->ttl_ms = roll(&w->dice, 100);
    how->if_absent = one_in(&w->dice, 4);
    how->keep_order = one_in(&w->dice, 4);
    how->keep_deadline = one_in(&w->dice, 4);
    how->or_remove = one_in(&w->dice, 4);
    if (one_in(&w->dice, 200)) /* more than its own shard can make room for */
        how->weight = UINT64_C(2) * roll(&w->dice, 256);
}

static void get_or_load(worker *w, uint64_t key);

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    worker *const w = arg;
    uint64_t number = 0;
    memcpy(&number, key, key_len);
    if (w->depth < 3 && one_in(&w->dice, 2)) {
        w->depth++;
        get_or_load(w, roll(&w->dice, 4));
        w->depth--;
    }
    if (one_in(&w->dice, 4))
        sched_yield();
    if (one_in(&w->dice, 8))
        return 1;
    pick_terms(w, how);
    *value = make_payload(w->a, number);
    return 0;
}

static void get_or_load(worker *w, uint64_t key)
{
    telru_handle *handle = NULL;
    const telru_status status = telru_get_or_load(w->a->cache, &key, sizeof key, load, w, &handle);
    expect(w->a, status == TELRU_OK || status == TELRU_LOAD_FAILED ||
                     (status == TELRU_BUSY && w->depth != 0));
    hold(w, handle, key);
}

static void release_at_once(telru_waiter *waiter, telru_status status, int error,
                            telru_handle *handle)
{
    arena *const a = waiter->arg;
    expect(a, status == TELRU_OK ? handle != NULL : error == 1);
    telru_release(a->cache, handle);
    free(waiter);
}

static void begin_and_end(worker *w, uint64_t key)
{
    telru_cache *const cache = w->a->cache;
    telru_waiter *const waiter = malloc(sizeof *waiter);
    telru_handle *handle = NULL;
    telru_load *opened = NULL;
    *waiter = (telru_waiter){.done = release_at_once, .arg = w->a};
    if (telru_load_begin(cache, &key, sizeof key, waiter, &handle, &opened) != TELRU_PENDING)
        free(waiter);
    hold(w, handle, key);
    void *value = NULL;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    if (opened && load(&key, sizeof key, &value, &how, w) == 0)
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): the cache takes the value */
        expect(w->a, telru_load_finish(cache, opened, value, &how) == TELRU_OK);
    else if (opened)
        expect(w->a, telru_load_fail(cache, opened, 1) == TELRU_OK);
}

static void acquire(worker *w, uint64_t key)
{
    telru_handle *handle = NULL;
    (void)telru_acquire(w->a->cache, &key, sizeof key, &handle);
    hold(w, handle, key);
}

static void put(worker *w, uint64_t key)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    pick_terms(w, &how);
    payload *const value = make_payload(w->a, key);
    telru_handle *handle = NULL;
    if ((one_in(&w->dice, 4)
             ? telru_put_acquire(w->a->cache, &key, sizeof key, value, &how, &handle)
             : telru_put_with(w->a->cache, &key, sizeof key, value, &how)) != TELRU_OK)
        free_payload(w->a, value);
    if (handle)
        hold(w, handle, key);
}

typedef struct {
    worker *w;
    uint64_t key;
    payload *made;
} updating;

static telru_action choose_action(const telru_item *present, void **value, telru_put_options *how,
                                  void *arg)
{
    updating *const u = arg;
    if (present)
        check_item(u->w->a, present);
    const telru_action action = (telru_action)roll(&u->w->dice, 3);
    pick_terms(u->w, how);
    if (action == TELRU_STORE && (!present || one_in(&u->w->dice, 2)))
        *value = u->made = make_payload(u->w->a, u->key);
    return action;
}

static void update(worker *w, uint64_t key)
{
    updating u = {w, key, NULL};
    if (telru_update(w->a->cache, &key, sizeof key, choose_action, &u) != TELRU_OK && u.made)
        free_payload(w->a, u.made);
    (void)telru_touch(w->a->cache, &key, sizeof key, roll(&w->dice, 100));
}

static void batch(worker *w, uint64_t key)
{
    const uint64_t keys[] = {key, roll(&w->dice, KEYS), key};
    telru_item items[3];
    for (size_t i = 0; i < 3; i++)
        items[i] = (telru_item){&keys[i], sizeof key, make_payload(w->a, keys[i])};
    size_t stored = 0;
    (void)telru_put_many(w->a->cache, items, 3, &stored);
    for (size_t i = stored; i < 3; i++)
        free_payload(w->a, items[i].value);
    (void)telru_ref_many(w->a->cache, items, 3, NULL);
}

static void look_up(worker *w, uint64_t key)
{
    (void)telru_get(w->a->cache, &key, sizeof key);
    (void)telru_contains(w->a->cache, &key, sizeof key);
    (void)telru_time_left(w->a->cache, &key, sizeof key, &key);
}

static void remove_key(worker *w, uint64_t key)
{
    void *value = NULL;
    if (one_in(&w->dice, 2))
        (void)telru_remove(w->a->cache, &key, sizeof key);
    else if (telru_take(w->a->cache, &key, sizeof key, &value) == TELRU_OK)
        free_payload(w->a, value);
}

static int visit(const telru_item *item, void *arg)
{
    worker *const w = arg;
    check_item(w->a, item);
    if (one_in(&w->dice, 16))
        acquire(w, roll(&w->dice, KEYS));
    return one_in(&w->dice, 100);
}

static void *step(const telru_item *item, void *state)
{
    (void)visit(item, state);
    return state;
}

static bool match(const telru_item *item, void *arg)
{
    return visit(item, arg) != 0;
}

static void traverse(worker *w)
{
    telru_cache *const cache = w->a->cache;
    telru_item items[8];
    expect(w->a, telru_walk(cache, visit, w) == TELRU_OK && telru_foldr(cache, step, w) == w);
    (void)telru_to_array(cache, items, COUNT_OF(items));
    telru_iter iter;
    telru_iter_init(&iter, cache, TELRU_LRU_FIRST);
    for (int i = 0; i < 8 && telru_iter_next(&iter, NULL); i++) {
        if (one_in(&w->dice, 4))
            (void)telru_iter_remove(&iter);
    }
}

static void on_whole_cache(worker *w, uint64_t key)
{
    telru_cache *const cache = w->a->cache;
    const size_t least = w->a->merges ? 512 - 500 * w->step / STEPS : 512;
    telru_stats stats = TELRU_STATS_INIT;
    switch (roll(&w->dice, 30)) {
    case 0:
        (void)telru_flush(cache);
        break;
    case 1:
        (void)telru_resize(cache, least + roll(&w->dice, 20));
        break;
    case 2:
        (void)telru_set_max_weight(cache, least + key);
        break;
    case 3:
        (void)telru_reserve(cache, (size_t)key);
        break;
    case 4:
        (void)telru_purge_expired(cache);
        break;
    case 5:
        traverse(w);
        break;
    case 6:
        (void)telru_evict(cache);
        break;
    case 7:
        (void)telru_remove_if(cache, match, w, NULL);
        break;
    case 8:
        (void)telru_purge_some(cache, 3, &key);
        break;
    default:
        w->a->now++;
        expect(w->a, (w->a->is_soft || telru_weight(cache) <= 1000) &&
                         telru_get_stats(cache, &stats) == TELRU_OK);
    }
}

static void *work(void *arg)
{
    static void (*const calls[])(worker *, uint64_t) = {
        put,         put,         update,     batch,          look_up,      acquire,
        get_or_load, get_or_load, remove_key, on_whole_cache, begin_and_end};
    worker *const w = arg;
    for (; w->step < STEPS; w->step++)
        calls[roll(&w->dice, COUNT_OF(calls))](w, roll(&w->dice, one_in(&w->dice, 2) ? 4 : KEYS));
    for (size_t i = 0; i < HELD; i++) {
        while (w->held[i])
            hold(w, NULL, 0);
    }
    return NULL;
}

/* Each bit of `variant` turns something on. */
static void stress_variant(size_t shards, bool merges, unsigned variant)
{
    arena a = {.merges = merges, .is_soft = (variant & 16U) != 0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = deleter;
    options.policy = variant & 1U ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.before_remove = variant & 2U ? before_remove : NULL;
    options.keep_held = (variant & 4U) != 0;
    options.idle_ms = variant & 8U ? 50 : 0;
    options.soft_limits = a.is_soft;
    options.compact = true;
    options.refresh_ahead_ms = 20;
    options.refresh_retry_ms = 5;
    options.max_entry_weight = UINT64_MAX;
    options.clock = fake_clock;
    options.context = &a;
    options.thread_safe = true;
    options.shards = shards;
    options.max_weight = 512;
    a.cache = make_cache(512, &options);
    make_restless(a.cache);
    worker workers[THREADS];
    pthread_t threads[THREADS];
    const uint64_t seed = first_seed();
    for (size_t i = 0; i < THREADS; i++) {
        workers[i] = (worker){.a = &a, .dice = {.state = seed * THREADS + i}};
        assert_int_equal(pthread_create(&threads[i], NULL, work, &workers[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    if (merges && options.keep_held) /* held entries may have kept the limits from falling */
        (void)telru_resize(a.cache, 100);
    assert_true(merges ? telru_shard_count(a.cache) < shards
                       : telru_shard_count(a.cache) == shards);
    telru_destroy(a.cache);
    assert_int_equal(a.faults, 0);
    assert_int_equal(a.freed, a.made);
    assert_true(a.deleted > STEPS);
}

static void stress(size_t shards, bool merges)
{
    static const unsigned variants[] = {0, 1, 2, 2 + 4, 4 + 16, 1 + 2 + 8, 1 + 2 + 4 + 8};
    for (size_t i = 0; i < COUNT_OF(variants); i++)
        stress_variant(shards, merges, variants[i]);
}

TEST(with_one_shard_each_value_is_released_once_and_never_while_held)
{
    stress(1, false);
}

TEST(with_sixteen_shards_each_value_is_released_once_and_never_while_held)
{
    stress(16, false);
}

TEST(while_shards_merge_each_value_is_released_once_and_never_while_held)
{
    stress(16, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_one_shard_each_value_is_released_once_and_never_while_held),
        cmocka_unit_test(with_sixteen_shards_each_value_is_released_once_and_never_while_held),
        cmocka_unit_test(while_shards_merge_each_value_is_released_once_and_never_while_held),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
