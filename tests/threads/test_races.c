/* Two or more threads repeat one narrow race. */
#include "dice.h"
#include "support.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

enum { MOST_THREADS = 6 };

typedef struct {
    telru_cache *cache;
    atomic_size_t next_thread;
    atomic_size_t faults;
    atomic_size_t made;
    atomic_size_t released;
    atomic_size_t blocks; /* that the allocator has given out */
    _Atomic uint64_t now;
    _Atomic(void *) passed[4]; /* from one thread to another */
    atomic_size_t in_equal;
    atomic_size_t moves; /* of entries, that a thread has noticed */
    uint64_t seed;
} track;

static void run_threads(track *t, size_t count, void *(*work)(void *))
{
    pthread_t threads[MOST_THREADS];
    for (size_t i = 0; i < count; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, work, t), 0);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
    assert_int_equal(t->faults, 0);
}

static void *allocate_counted(size_t size, void *context)
{
    ((track *)context)->blocks++;
    return malloc(size);
}

static void free_counted(void *block, size_t size, void *context)
{
    (void)size;
    ((track *)context)->blocks--;
    free(block);
}

static void count_release(const telru_item *item, telru_reason reason, void *context)
{
    ((track *)context)->released++;
    telru_free_value(item, reason, context);
}

static uint64_t read_clock(void *context)
{
    return ((track *)context)->now;
}

static telru_options counted_options(track *t, int layout)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.thread_safe = true;
    options.deleter = count_release;
    options.clock = read_clock;
    options.context = t;
    options.allocator = (telru_allocator){allocate_counted, free_counted, t};
    return options;
}

static void *make_value(track *t)
{
    t->made++;
    return malloc(1);
}

static void destroy_and_count(track *t)
{
    telru_destroy(t->cache);
    assert_int_equal(t->released, t->made);
    assert_int_equal(t->blocks, 0);
}

static void *put_heavy_and_remove(void *arg)
{
    track *const t = arg;
    telru_put_options how = PLAIN;
    how.weight = 600;
    for (uint64_t key = t->next_thread++; key < 100000; key += 2) {
        t->faults += telru_put_with(t->cache, &key, sizeof key, NULL, &how) != TELRU_OK;
        (void)telru_remove(t->cache, &key, sizeof key);
    }
    return NULL;
}

TEST(a_heavy_put_finds_the_room_that_another_thread_has_just_left)
{
    telru_options options = DEFAULTS;
    options.thread_safe = true;
    options.shards = 16;
    options.max_weight = options.max_entry_weight = 1000;
    track t = {.cache = make_cache(TELRU_UNLIMITED, &options)};
    run_threads(&t, 2, put_heavy_and_remove);
    telru_destroy(t.cache);
}

static telru_action release_passed(const telru_item *present, void **value, telru_put_options *how,
                                   void *arg)
{
    track *const t = arg;
    (void)present, (void)value, (void)how;
    telru_release(t->cache, atomic_exchange(&t->passed[0], NULL));
    return TELRU_LEAVE;
}

static void *share_last_handles(void *arg)
{
    track *const t = arg;
    const bool is_maker = t->next_thread++ == 0;
    for (uint64_t key = 0; key < 20000; key++) {
        telru_handle *handles[2] = {NULL, NULL};
        if (!is_maker) {
            t->faults += telru_update(t->cache, &key, sizeof key, release_passed, t) != TELRU_OK;
            continue;
        }
        t->faults +=
            telru_put_acquire(t->cache, KEY("a"), make_value(t), NULL, &handles[0]) != TELRU_OK;
        t->faults += telru_acquire(t->cache, KEY("a"), &handles[1]) != TELRU_OK;
        if (key % 2 == 0)
            t->faults += telru_remove(t->cache, KEY("a")) != TELRU_OK;
        telru_release(t->cache, atomic_exchange(&t->passed[0], handles[0]));
        telru_release(t->cache, handles[1]);
    }
    return NULL;
}

TEST(the_last_two_handles_may_go_at_once_from_a_thread_and_from_a_callback_in_another_shard)
{
    track t = {0};
    telru_options options = counted_options(&t, 2);
    options.keep_held = true;
    options.shards = 8;
    t.cache = make_cache(1000, &options);
    run_threads(&t, 2, share_last_handles);
    telru_release(t.cache, t.passed[0]);
    destroy_and_count(&t);
}

static uint64_t hash_to_one(const void *key, size_t key_len, void *context)
{
    (void)key, (void)key_len, (void)context;
    return 1;
}

/* Waits for a while for a second thread to be in here too. */
static bool meet_in_equal(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    track *const t = context;
    (void)a, (void)a_len, (void)b, (void)b_len;
    t->in_equal++;
    for (const time_t end = time(NULL) + 10; t->in_equal < 2 && time(NULL) < end;)
        sched_yield();
    t->faults += t->in_equal != 2;
    return true;
}

static void *look_up_once(void *arg)
{
    track *const t = arg;
    t->faults += telru_ref(t->cache, KEY("a"), NULL) != TELRU_OK;
    return NULL;
}

TEST(hits_that_restart_an_idle_time_run_in_parallel_and_look_only_once)
{
    track t = {0};
    telru_options options = counted_options(&t, 0);
    options.policy = TELRU_POLICY_ADAPTIVE;
    options.idle_ms = 5000;
    options.hash = hash_to_one;
    options.equal = meet_in_equal;
    t.cache = make_cache(10, &options);
    assert_ok(telru_put(t.cache, KEY("a"), make_value(&t)));
    t.now += 4000;
    run_threads(&t, 2, look_up_once);
    t.now += 4999;
    assert_int_equal(telru_purge_expired(t.cache), 0);
    t.now++;
    assert_int_equal(telru_purge_expired(t.cache), 1);
    destroy_and_count(&t);
}

typedef struct {
    telru_waiter waiter;
    track *t;
    atomic_int times_told;
} pending;

static void count_done(telru_waiter *waiter, telru_status status, int error, telru_handle *handle)
{
    pending *const p = waiter->arg;
    p->t->faults +=
        status == TELRU_OK ? !handle || error != 0 : status != TELRU_LOAD_FAILED || error != 1;
    telru_release(p->t->cache, handle);
    p->times_told++;
}

static void end_at_random(track *t, dice *d, telru_load *load)
{
    telru_put_options how = PLAIN;
    how.no_store = one_in(d, 2);
    if (load && one_in(d, 4))
        t->faults += telru_load_fail(t->cache, load, 1) != TELRU_OK;
    else if (load) /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): the cache takes the value */
        t->faults += telru_load_finish(t->cache, load, make_value(t), &how) != TELRU_OK;
}

static int load_unstored(const void *key, size_t key_len, void **value, telru_put_options *how,
                         void *arg)
{
    (void)key, (void)key_len;
    *value = make_value(arg);
    how->no_store = ((track *)arg)->made % 4 != 0;
    if (((track *)arg)->made % 8 == 0)
        sched_yield();
    return 0;
}

static void end_passed_load(track *t, dice *d, telru_load *in_exchange)
{
    end_at_random(t, d, atomic_exchange(&t->passed[roll(d, COUNT_OF(t->passed))], in_exchange));
}

/* A load is left for whichever thread comes next. Meanwhile this one waits, or stops waiting. */
static void begin_and_wait(track *t, dice *d, uint64_t key)
{
    pending p = {{.done = count_done, .arg = &p}, t, 0};
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    const telru_status status =
        telru_load_begin(t->cache, &key, sizeof key, &p.waiter, &handle, &load);
    t->faults += status != TELRU_OK && status != TELRU_PENDING;
    telru_release(t->cache, handle);
    end_passed_load(t, d, load);
    const bool is_stopped = one_in(d, 3) && telru_stop_waiting(t->cache, &p.waiter);
    while (status == TELRU_PENDING && !is_stopped && p.times_told == 0) {
        end_passed_load(t, d, NULL);
        sched_yield();
    }
    t->faults += p.times_told != (status == TELRU_PENDING && !is_stopped);
}

static void *mix_loads(void *arg)
{
    track *const t = arg;
    dice d = {.state = t->seed * MOST_THREADS + t->next_thread++};
    for (int step = 0; step < 2000; step++) {
        const uint64_t key = roll(&d, 6);
        telru_handle *handle = NULL;
        t->now++;
        if (one_in(&d, 2))
            begin_and_wait(t, &d, key);
        else if (one_in(&d, 2))
            t->faults += telru_get_or_load(t->cache, &key, sizeof key, load_unstored, t, &handle) !=
                         TELRU_OK;
        else
            (void)telru_remove(t->cache, &key, sizeof key);
        telru_release(t->cache, handle);
    }
    return NULL;
}

TEST(threads_that_end_each_others_loads_tell_each_waiter_once_and_leak_nothing)
{
    for (int variant = 0; variant < 2 * LAYOUTS; variant++) {
        track t = {.seed = first_seed()};
        telru_options options = counted_options(&t, variant % LAYOUTS);
        options.keep_held = options.soft_limits = variant >= LAYOUTS;
        options.default_ttl_ms = 30;
        options.refresh_ahead_ms = 20;
        options.refresh_retry_ms = 3;
        t.cache = make_cache(1000, &options);
        run_threads(&t, MOST_THREADS, mix_loads);
        for (size_t i = 0; i < COUNT_OF(t.passed); i++)
            end_at_random(&t, &(dice){.state = 1}, t.passed[i]);
        assert_true(t.made > 1000);
        destroy_and_count(&t);
    }
}

enum { LONGEST_COPY = 4000 };

/* The set-up of the recipes that cache bytes. It has no callback and no allocator. */
static telru_cache *make_compact(int layout)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.thread_safe = options.copy_values = options.count_bytes = options.compact = true;
    options.max_weight = 4 << 20;
    return make_cache(TELRU_UNLIMITED, &options);
}

/* Every byte of a copy is its key's lowest. */
static telru_status put_filled(telru_cache *cache, uint64_t key, size_t size)
{
    unsigned char bytes[LONGEST_COPY];
    return telru_put_copy(cache, &key, sizeof key, memset(bytes, (unsigned char)key, size), size,
                          NULL);
}

static bool is_filled(const unsigned char *bytes, size_t size, uint64_t key)
{
    return size != 0 && bytes[0] == (unsigned char)key && memcmp(bytes, bytes + 1, size - 1) == 0;
}

/* The sizes change from phase to phase, which leaves gaps that the new copies do not fill. */
static void put_and_read_mixed_sizes(track *t, dice *d, size_t step)
{
    unsigned char bytes[LONGEST_COPY];
    size_t size = 1 + roll(d, 250) * (step / 2000 % 2 ? 1 : LONGEST_COPY / 250);
    uint64_t key = roll(d, 256) + UINT64_C(256) * roll(d, 16);
    t->faults += put_filled(t->cache, key, size) != TELRU_OK;
    key = roll(d, 256) + UINT64_C(256) * roll(d, 16);
    if (telru_get_copy(t->cache, &key, sizeof key, bytes, sizeof bytes, &size) == TELRU_OK)
        t->faults += !is_filled(bytes, size, key);
}

/* Each thread also keeps a key of its own in use, and counts the times that its copy has moved. */
static void *churn_and_watch(void *arg)
{
    track *const t = arg;
    const uint64_t own = 10000 + t->next_thread++;
    dice d = {.state = t->seed * MOST_THREADS + own};
    uintptr_t last_place = 0;
    for (size_t step = 0; step < 12000; step += 100) {
        telru_handle *handle = NULL;
        if (telru_acquire(t->cache, &own, sizeof own, &handle) != TELRU_OK)
            t->faults += put_filled(t->cache, own, 100) != TELRU_OK;
        const unsigned char *const held = telru_handle_value(handle);
        t->moves += held && last_place != 0 && number_of(held) != last_place;
        last_place = number_of(held);
        for (size_t i = 0; i < 100; i++) {
            put_and_read_mixed_sizes(t, &d, step);
            if (i != 10 || !held)
                continue;
            t->faults += telru_value_size(held) != 100 || !is_filled(held, 100, own);
            telru_release(t->cache, handle);
        }
    }
    return NULL;
}

TEST(copies_stay_whole_while_threads_compact_a_cache_that_has_no_deleter)
{
    needs(WITH_PAGES);
    size_t moves = 0;
    for (int layout = 0; layout < LAYOUTS; layout++) {
        track t = {.cache = make_compact(layout), .seed = first_seed()};
        run_threads(&t, 4, churn_and_watch);
        moves += t.moves;
        telru_destroy(t.cache);
    }
    assert_true(moves != 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_heavy_put_finds_the_room_that_another_thread_has_just_left),
        cmocka_unit_test(
            the_last_two_handles_may_go_at_once_from_a_thread_and_from_a_callback_in_another_shard),
        cmocka_unit_test(hits_that_restart_an_idle_time_run_in_parallel_and_look_only_once),
        cmocka_unit_test(threads_that_end_each_others_loads_tell_each_waiter_once_and_leak_nothing),
        cmocka_unit_test(copies_stay_whole_while_threads_compact_a_cache_that_has_no_deleter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
