/* The adaptive policy on workloads of known shapes, beside exact LRU. */
#include "dice.h"
#include "support.h"

enum { CAPACITY = 2000, REQUESTS = 100000 };

typedef uint64_t (*workload)(uint64_t i, dice *d);

static uint64_t below(dice *d, uint64_t end)
{
    return (roll(d, 256) * 65536U + roll(d, 256) * 256U + roll(d, 256)) % end;
}

/* In tenths of a percent. */
static int hit_ratio(workload next_key, int layout, uint64_t seed)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.hash_seed = seed;
    telru_cache *const cache = make_cache(CAPACITY, &options);
    dice d = {.state = seed};
    int hits = 0;
    for (uint64_t i = 0; i < REQUESTS; i++)
        hits += request(cache, next_key(i, &d));
    telru_destroy(cache);
    return hits / (REQUESTS / 1000);
}

static void assert_gain(workload next_key, int least)
{
    needs(WITH_ADAPTIVE);
    const uint64_t seed = first_seed();
    const int lru = hit_ratio(next_key, 0, seed);
    for (int layout = 1; layout < LAYOUTS; layout += 2) {
        const int adaptive = hit_ratio(next_key, layout, seed);
        print_message("LRU %d, adaptive %d\n", lru, adaptive);
        assert_true(adaptive - lru >= least);
    }
}

static uint64_t hot_set_between_scans(uint64_t i, dice *d)
{
    return i / 4000 % 2 ? CAPACITY + i : below(d, CAPACITY / 2);
}

TEST(a_scan_does_not_displace_the_hot_set)
{
    assert_gain(hot_set_between_scans, 80);
}

static uint64_t loop(uint64_t i, dice *d)
{
    (void)d;
    return i % (CAPACITY * 3 / 2);
}

TEST(a_loop_larger_than_the_cache_keeps_hitting)
{
    assert_gain(loop, 350);
}

static uint64_t moving_hot_set(uint64_t i, dice *d)
{
    return i / 20000 * 10000 + below(d, CAPACITY / 2);
}

TEST(a_change_of_phase_costs_little_more_than_under_lru)
{
    assert_gain(moving_hot_set, -40);
}

static uint64_t only_the_recent(uint64_t i, dice *d)
{
    return i / 4 + below(d, CAPACITY / 4);
}

TEST(a_workload_of_pure_recency_costs_little_more_than_under_lru)
{
    assert_gain(only_the_recent, -40);
}

TEST(a_hit_leaves_an_iterator_running)
{
    needs(WITH_ADAPTIVE);
    const telru_options options = in_layout(DEFAULTS, 1);
    telru_cache *const cache = make_cache(100, &options);
    put_numbers(cache, 0, 100);
    telru_iter iter;
    telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
    uint64_t count = 0;
    for (; telru_iter_next(&iter, NULL); count++)
        assert_true(request(cache, count));
    assert_int_equal(count, 100);
    telru_destroy(cache);
}

TEST(a_put_into_a_cache_whose_every_entry_is_hot_moves_only_a_few)
{
    needs(WITH_ADAPTIVE);
    static telru_item before[CAPACITY];
    static telru_item after[CAPACITY];
    const telru_options options = in_layout(DEFAULTS, 1);
    telru_cache *const cache = make_cache(CAPACITY, &options);
    for (uint64_t i = 0; i < UINT64_C(5) * CAPACITY; i++)
        (void)request(cache, i % CAPACITY);
    assert_int_equal(telru_to_array(cache, before, CAPACITY), CAPACITY);
    put_letters(cache, "a");
    assert_int_equal(telru_to_array(cache, after, CAPACITY), CAPACITY);
    /* Entries are requeued from the old end, so this counts them. A full sweep would end near 0. */
    size_t moved = 0;
    while (before[CAPACITY - 1 - moved].value != after[CAPACITY - 1].value)
        moved++;
    assert_in_range(moved, 10, 70);
    telru_destroy(cache);
}

TEST(an_unknown_policy_is_invalid)
{
    telru_options options = DEFAULTS;
    options.policy = (telru_policy)2;
    telru_cache *cache = NULL;
    assert_status(telru_create(&cache, 1, &options), TELRU_INVALID);
}

TEST(keys_that_are_written_once_and_read_later_are_found_without_being_put_again)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        telru_options options = in_layout(DEFAULTS, layout);
        options.hash_seed = 1;
        telru_cache *const cache = make_cache(1000, &options);
        size_t found = 0;
        for (uint64_t key = 0; key < 50000; key++) {
            const uint64_t earlier = key - 200;
            put_numbers(cache, key, key + 1);
            found += telru_ref(cache, &earlier, sizeof earlier, NULL) == TELRU_OK;
        }
        assert_true(found > 45000);
        telru_destroy(cache);
    }
}

/* A bit for each of 64 keys that outlasts some evictions, after the even ones have been used. */
static uint64_t survivors(int layout, bool replaces)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.hash_seed = 1;
    telru_cache *const cache = make_cache(64, &options);
    put_numbers(cache, 0, 64);
    telru_put_options how = PLAIN;
    how.keep_order = true; /* so that the put is not a use itself */
    for (uint64_t key = 0; key < 64; key += 2) {
        /* The hold makes the put need a new entry, since the old value must stay readable. */
        telru_handle *const handle = hold_key(cache, &key, sizeof key);
        if (replaces)
            assert_ok(telru_put_with(cache, &key, sizeof key, fresh_value(), &how));
        telru_release(cache, handle);
    }
    for (int i = 0; i < 24; i++)
        assert_ok(telru_evict(cache));
    uint64_t found = 0;
    for (uint64_t key = 0; key < 64; key++)
        found |= (uint64_t)telru_contains(cache, &key, sizeof key) << key;
    telru_destroy(cache);
    return found;
}

TEST(a_key_keeps_its_uses_when_its_value_is_replaced)
{
    needs(WITH_ADAPTIVE);
    for (int layout = 1; layout < LAYOUTS; layout += 2)
        assert_int_equal(survivors(layout, true), survivors(layout, false));
}

static void assert_hot_key_stays(uint64_t seed)
{
    telru_options options = in_layout(DEFAULTS, LAYOUTS - 1);
    options.shards = 16;
    options.hash_seed = seed;
    telru_cache *const cache = make_cache(1000, &options);
    put_numbers(cache, 0, 1);
    for (uint64_t key = 1; key <= 1100; key++) {
        put_numbers(cache, key, key + 1);
        (void)request(cache, key);
        if (!request(cache, 0))
            fail_msg("the hot key was evicted under hash_seed %lu", (unsigned long)seed);
    }
    telru_destroy(cache);
}

TEST(a_hot_key_stays_while_every_other_key_is_read_once)
{
    needs(WITH_ADAPTIVE | WITH_THREADS);
    /* Under these seeds its shard has to choose a victim when every entry there has been used. */
    static const uint64_t hard_seeds[] = {332, 827, 1739, 1980};
    for (size_t i = 0; i < COUNT_OF(hard_seeds); i++)
        assert_hot_key_stays(hard_seeds[i]);
    for (uint64_t seed = first_seed(), left = 1000; left != 0; seed++, left--)
        assert_hot_key_stays(seed);
}

/* Each key is read once, a fifth of the capacity after its put. That favours a large young share.
 */
static size_t count_delayed_hits(telru_cache *cache, uint64_t requests)
{
    size_t hits = 0;
    for (uint64_t key = 400; key < 400 + requests; key++)
        hits += (size_t)request(cache, key) + request(cache, key - 200);
    return hits;
}

TEST(a_flush_forgets_what_the_policy_had_learnt)
{
    telru_options options = DEFAULTS;
    options.policy = TELRU_POLICY_ADAPTIVE;
    options.hash_seed = 1;
    telru_cache *const cache = make_cache(1000, &options);
    const size_t first = count_delayed_hits(cache, 5000);
    assert_ok(telru_flush(cache));
    assert_int_equal(count_delayed_hits(cache, 5000), first);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_scan_does_not_displace_the_hot_set),
        cmocka_unit_test(a_loop_larger_than_the_cache_keeps_hitting),
        cmocka_unit_test(a_change_of_phase_costs_little_more_than_under_lru),
        cmocka_unit_test(a_workload_of_pure_recency_costs_little_more_than_under_lru),
        cmocka_unit_test(a_hit_leaves_an_iterator_running),
        cmocka_unit_test(a_put_into_a_cache_whose_every_entry_is_hot_moves_only_a_few),
        cmocka_unit_test(an_unknown_policy_is_invalid),
        cmocka_unit_test(
            keys_that_are_written_once_and_read_later_are_found_without_being_put_again),
        cmocka_unit_test(a_key_keeps_its_uses_when_its_value_is_replaced),
        cmocka_unit_test(a_hot_key_stays_while_every_other_key_is_read_once),
        cmocka_unit_test(a_flush_forgets_what_the_policy_had_learnt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
