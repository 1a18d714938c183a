/* Readers beside writers, and updates beside each other. */
#include "gate.h"
#include "image.h"
#include "support.h"

#include <sched.h>
#include <stdatomic.h>
#include <time.h>

enum { KEYS = 4, VERSIONS = 20000, MOST_THREADS = 24 };

typedef struct {
    telru_cache *cache;
    bool copies;
    atomic_size_t least[KEYS]; /* the version whose put has returned */
    atomic_size_t reads;
    atomic_size_t faults;
    atomic_bool is_over;
    gate together;
    pthread_t threads[MOST_THREADS];
    size_t thread_count;
} stage;

static void start(stage *s, size_t count, void *(*work)(void *))
{
    for (s->thread_count = 0; s->thread_count < count; s->thread_count++)
        assert_int_equal(pthread_create(&s->threads[s->thread_count], NULL, work, s), 0);
}

static void finish(stage *s)
{
    s->is_over = true;
    for (size_t i = 0; i < s->thread_count; i++)
        assert_int_equal(pthread_join(s->threads[i], NULL), 0);
    assert_int_equal(s->faults, 0);
}

static telru_options shared_layout(int layout)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.thread_safe = true;
    return options;
}

typedef struct {
    size_t version[6]; /* all the same, unless it is torn or freed */
} payload;

static void spoil_and_free(const telru_item *item, telru_reason reason, void *context)
{
    memset(item->value, 0, sizeof(payload));
    telru_free_value(item, reason, context);
}

static void *read_versions(void *arg)
{
    stage *const s = arg;
    size_t reads = 0;
    for (uint64_t key = 0; !s->is_over; key = (key + 1) % KEYS) {
        const size_t least = s->least[key];
        payload seen = {{0}};
        telru_handle *handle = NULL;
        if (s->copies && key % 2 == 0)
            (void)telru_get_copy(s->cache, &key, sizeof key, &seen, sizeof seen, NULL);
        else if (telru_acquire(s->cache, &key, sizeof key, &handle) == TELRU_OK)
            seen = *(const payload *)telru_handle_value(handle);
        telru_release(s->cache, handle);
        if (seen.version[0] < least || seen.version[0] != seen.version[5])
            s->faults++;
        if (++reads % 64 == 0)
            s->reads += 64;
        if (reads % 1024 == 0)
            sched_yield();
    }
    s->reads += reads % 64;
    return NULL;
}

static void put_version(stage *s, size_t version)
{
    const uint64_t key = version % KEYS;
    const payload value = {{version, version, version, version, version, version}};
    assert_ok(s->copies ? telru_put_copy(s->cache, &key, sizeof key, &value, sizeof value, NULL)
                        : telru_put(s->cache, &key, sizeof key,
                                    memcpy(malloc(sizeof value), &value, sizeof value)));
    s->least[key] = version;
}

TEST(no_reader_sees_a_freed_value_or_one_whose_replacement_has_returned)
{
    for (int variant = 0; variant < LAYOUTS * 2; variant++) {
        telru_options options = shared_layout(variant % LAYOUTS);
        options.copy_values = variant >= LAYOUTS;
        options.deleter = options.copy_values ? NULL : spoil_and_free;
        stage s = {.cache = make_cache(1000, &options), .copies = options.copy_values};
        size_t version = 1;
        for (; version <= KEYS; version++)
            put_version(&s, version);
        start(&s, variant == 1 ? MOST_THREADS : 3, read_versions);
        for (; version < VERSIONS || s.reads < VERSIONS; version++) {
            put_version(&s, version);
            if (s.copies && version == VERSIONS / 2)
                assert_ok(telru_save(s.cache, scratch_path()));
        }
        finish(&s);
        assert_int_equal(stats_of(s.cache).hits, s.reads);
        telru_destroy(s.cache);
    }
}

static uint64_t same_hash(const void *key, size_t len, void *context)
{
    (void)key, (void)len, (void)context;
    return 0;
}

static bool equal_once_all_are_inside(const void *a, size_t a_len, const void *b, size_t b_len,
                                      void *context)
{
    stage *const s = context;
    gate_arrive(&s->together);
    gate_await(&s->together, 4);
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}

static void *look_up_once(void *arg)
{
    stage *const s = arg;
    s->faults += !telru_get(s->cache, KEY("a"));
    return NULL;
}

static void open_gated(stage *s)
{
    telru_options options = shared_layout(1);
    options.hash = same_hash;
    options.equal = equal_once_all_are_inside;
    options.context = s;
    s->cache = make_cache(10, &options);
    put_letters(s->cache, "a");
}

TEST(four_adaptive_lookups_are_inside_one_shard_at_once)
{
    stage s = {.together = GATE_INIT};
    open_gated(&s);
    start(&s, 4, look_up_once);
    finish(&s);
    telru_destroy(s.cache);
}

static telru_action add_one(const telru_item *present, void **value, telru_put_options *how,
                            void *arg)
{
    (void)present, (void)how, (void)arg;
    *value = value_of(number_of(*value) + 1);
    return TELRU_STORE;
}

static void *count_up(void *arg)
{
    stage *const s = arg;
    for (uint64_t i = 0; i < VERSIONS; i++)
        s->faults += telru_update(s->cache, &(uint64_t){i % 2}, 8, add_one, NULL) != TELRU_OK;
    return NULL;
}

TEST(updates_from_four_threads_lose_no_count)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        telru_options options = shared_layout(layout);
        options.max_weight = layout == 3 ? 1000 : 0;
        stage s = {.cache = make_cache(1000, &options)};
        start(&s, 4, count_up);
        finish(&s);
        for (uint64_t key = 0; key < 2; key++)
            assert_int_equal(number_of(telru_get(s.cache, &key, sizeof key)), 4 * VERSIONS / 2);
        telru_destroy(s.cache);
    }
}

static void *read_odd_keys(void *arg)
{
    stage *const s = arg;
    for (uint64_t key = 1; !s->is_over; key = (key + 2) % VERSIONS, s->reads++)
        s->faults += number_of(telru_get(s->cache, &key, sizeof key)) != key;
    return NULL;
}

static bool is_even(const telru_item *item, void *arg)
{
    (void)arg;
    return number_of(item->value) % 2 == 0;
}

TEST(remove_if_finishes_in_one_pass_beside_a_reader)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        const telru_options options = shared_layout(layout);
        stage s = {.cache = make_cache(VERSIONS, &options)};
        put_numbers(s.cache, 0, VERSIONS);
        start(&s, 1, read_odd_keys);
        while (s.reads == 0)
            sched_yield();
        size_t removed = 0;
        const telru_status status = telru_remove_if(s.cache, is_even, NULL, &removed);
        finish(&s);
        assert_true(status == TELRU_OK && removed == VERSIONS / 2);
        assert_int_equal(telru_size(s.cache), VERSIONS / 2);
        telru_destroy(s.cache);
    }
}

static void *flush_once(void *arg)
{
    stage *const s = arg;
    s->faults += telru_flush(s->cache) != TELRU_OK;
    s->reads++;
    return NULL;
}

TEST(a_writer_waits_for_a_reader_that_is_inside)
{
    stage s = {.together = GATE_INIT};
    open_gated(&s);
    start(&s, 1, look_up_once);
    gate_await(&s.together, 1);
    assert_int_equal(pthread_create(&s.threads[s.thread_count++], NULL, flush_once, &s), 0);
    (void)nanosleep(&(struct timespec){0, 50000000}, NULL); /* time for a faulty one to finish */
    s.faults += s.reads;
    for (int i = 0; i < 3; i++)
        gate_arrive(&s.together);
    finish(&s);
    assert_true(telru_is_empty(s.cache));
    telru_destroy(s.cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_reader_sees_a_freed_value_or_one_whose_replacement_has_returned),
        cmocka_unit_test(four_adaptive_lookups_are_inside_one_shard_at_once),
        cmocka_unit_test(updates_from_four_threads_lose_no_count),
        cmocka_unit_test(remove_if_finishes_in_one_pass_beside_a_reader),
        cmocka_unit_test(a_writer_waits_for_a_reader_that_is_inside),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
