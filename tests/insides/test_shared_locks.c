/*
 * Which locks a request takes, in a warm cache of 32 shards.
 *
 * Unlocking calls telru_lock_wake() if the lock has sleepers. These tests pretend that every lock
 * has some, and count those calls.
 */
#include "../random/model/insides.h"
#include "call/cache.h"
#include "support.h"
#include "wrap.h"

enum { SHARDS = 32, ENTRIES = SHARDS * 1000, REQUESTS = 5000, LARGEST_VALUE = 8000 };

typedef struct {
    size_t wide;
    size_t heap;
    size_t shards;
} lock_counts;

static const telru_cache *watched;
static lock_counts taken;

/* NOLINTNEXTLINE(bugprone-reserved-identifier) */
WRAP(void, telru_lock_wake, fast_lock *lock)
{
    ++*(lock == &watched->wide_lock     ? &taken.wide
        : lock == &watched->memory.lock ? &taken.heap
                                        : &taken.shards);
}

static void start_counting(telru_cache *cache)
{
    watched = cache;
    taken = (lock_counts){0, 0, 0};
    cache->wide_lock.has_sleepers = cache->memory.lock.has_sleepers = true;
    for (size_t i = 0; i < SHARDS; i++)
        cache->shards[i].lock.has_sleepers = true;
}

static telru_options sharded_copies(int layout)
{
    needs(WITH_THREADS | WITH_PAGES);
    telru_options options = in_layout(DEFAULTS, layout);
    options.thread_safe = options.copy_values = true;
    options.shards = SHARDS;
    options.hash_seed = 1;
    return options;
}

static int load_zeros(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *size)
{
    static char zeros[LARGEST_VALUE];
    (void)key, (void)key_len;
    *value = zeros;
    how->value_size = *(const size_t *)size;
    return 0;
}

static telru_action store_zeros(const telru_item *present, void **value, telru_put_options *how,
                                void *size)
{
    (void)present;
    return load_zeros(NULL, 0, value, how, size) == 0 ? TELRU_STORE : TELRU_LEAVE;
}

/* Each key is updated twice, so half of the updates add a key and half replace one. */
static lock_counts locks_of_updates(int layout, uint64_t max_entry_weight)
{
    telru_options options = sharded_copies(layout);
    options.count_bytes = true;
    options.max_weight = UINT64_C(128) * ENTRIES;
    options.max_entry_weight = max_entry_weight;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    for (uint64_t i = 0; i < 4 * ENTRIES + REQUESTS; i++) {
        if (i == (uint64_t)4 * ENTRIES)
            start_counting(cache);
        assert_ok(telru_update(cache, &(uint64_t){i / 2}, sizeof i, store_zeros, &(size_t){8}));
    }
    const lock_counts counts = taken;
    assert_true(stats_of(cache).evictions > REQUESTS);
    telru_destroy(cache);
    return counts;
}

TEST(an_update_under_a_budget_takes_only_its_shards_lock_if_entries_are_light)
{
    for (int layout = 0; layout < 2; layout++) {
        const lock_counts counts = locks_of_updates(layout, 1024);
        assert_int_equal(counts.wide + counts.heap, 0);
        assert_int_equal(counts.shards, REQUESTS);
    }
}

TEST(an_update_takes_the_wide_lock_if_one_entry_may_outweigh_a_shard)
{
    assert_int_equal(locks_of_updates(0, UINT64_C(64) * ENTRIES).wide, REQUESTS);
}

static void delete_nothing(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason, (void)context;
}

/* Every request is a miss. Its value has `size` bytes, and up to `spread` more. */
static lock_counts locks_of_loads(telru_options options, size_t size, size_t spread)
{
    enum { CAPACITY = ENTRIES / 2, WARM = 2 * CAPACITY };
    telru_cache *const cache = make_cache(CAPACITY, &options);
    for (uint64_t key = 0; key < WARM + REQUESTS; key++) {
        if (key == WARM)
            start_counting(cache);
        telru_handle *handle = NULL;
        assert_ok(telru_get_or_load(cache, &key, sizeof key, load_zeros,
                                    &(size_t){size + (size_t)key * 997 % (spread + 1)}, &handle));
        telru_release(cache, handle);
    }
    const lock_counts counts = taken;
    telru_destroy(cache);
    return counts;
}

TEST(a_load_of_copies_of_one_size_takes_no_lock_that_the_shards_share)
{
    static const size_t sizes[] = {8, 100, 1000, LARGEST_VALUE};
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        telru_options options = sharded_copies((int)(i / 2 % 2));
        options.deleter = i % 2 != 0 ? delete_nothing : NULL;
        const lock_counts counts = locks_of_loads(options, sizes[i / 2], 0);
        assert_int_equal(counts.wide, 0);
        assert_int_equal(counts.heap, 0);
    }
}

TEST(copies_of_mixed_sizes_share_the_heaps_lock)
{
    assert_in_range(locks_of_loads(sharded_copies(0), 100, 2000).heap, REQUESTS / 2, 4 * REQUESTS);
}

/* The first shard gets no key until the cache is full, and then every key. */
TEST(a_starving_shard_locks_only_a_few_others)
{
    enum { FED = 500 };
    const telru_options options = sharded_copies(0);
    telru_cache *const cache = make_cache(ENTRIES, &options);
    uint64_t key = 0;
    for (; telru_size(cache) < ENTRIES; key++) {
        if (shard_of_key(cache, &key, sizeof key) != 0)
            assert_ok(telru_put_copy(cache, &key, sizeof key, "", 0, NULL));
    }
    start_counting(cache);
    for (size_t fed = 0; fed < FED; key++) {
        if (shard_of_key(cache, &key, sizeof key) == 0)
            fed += telru_put_copy(cache, &key, sizeof key, "", 0, NULL) == TELRU_OK;
    }
    assert_int_equal(cache->shards[0].used.count, FED);
    assert_int_equal(taken.wide, FED);
    assert_in_range(taken.shards, 2 * FED, 5 * FED);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_update_under_a_budget_takes_only_its_shards_lock_if_entries_are_light),
        cmocka_unit_test(an_update_takes_the_wide_lock_if_one_entry_may_outweigh_a_shard),
        cmocka_unit_test(a_load_of_copies_of_one_size_takes_no_lock_that_the_shards_share),
        cmocka_unit_test(copies_of_mixed_sizes_share_the_heaps_lock),
        cmocka_unit_test(a_starving_shard_locks_only_a_few_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
