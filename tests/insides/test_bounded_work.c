/* Calls whose work must not grow with the cache. Each test counts what a call touches. */
#include "../random/model/insides.h"
#include "call/cache.h"
#include "support.h"

enum { MANY = 20000, PAGES = MANY / PAGE_TIMERS + 1 };

static void put_lasting(telru_cache *cache, uint64_t key, uint64_t ttl_ms)
{
    needs(WITH_LIFETIMES);
    telru_put_options how = PLAIN;
    how.ttl_ms = ttl_ms;
    assert_int_equal(telru_put_with(cache, &key, sizeof key, NULL, &how), TELRU_OK);
}

static void assert_sound(telru_cache *cache)
{
    const char *const broken = broken_serial_invariant(cache);
    assert_string_equal(broken ? broken : "", "");
}

/* Returns the number of pages whose soonest deadline is not the one in `leaves`, and updates it. */
static size_t changed_pages(const expiry_set *set, uint64_t leaves[PAGES])
{
    size_t changed = 0;
    for (size_t page = 0; page < PAGES; page++) {
        changed += leaves[page] != set->tree[set->width + page];
        leaves[page] = set->tree[set->width + page];
    }
    return changed;
}

TEST(a_short_purge_has_no_pages_to_repair_after_parallel_readers_put_deadlines_off)
{
    static uint64_t leaves[PAGES];
    probe p;
    telru_options options = in_layout(probe_options(&p), 1);
    options.deleter = NULL;
    options.thread_safe = true;
    options.idle_ms = 1000;
    telru_cache *const cache = open_probe(&p, TELRU_UNLIMITED, &options);
    put_numbers(cache, 0, MANY - 2);
    p.now = 1;
    put_numbers(cache, MANY - 2, MANY);
    p.now = 500;
    for (uint64_t key = 0; key < MANY - 2; key++)
        assert_true(request(cache, key));
    assert_sound(cache);
    (void)changed_pages(&cache->shards[0].expiry, leaves);
    p.now = 1001;
    for (int left = 1; left >= 0; left--) {
        uint64_t next_ms = 1;
        assert_int_equal(telru_purge_some(cache, 1, &next_ms), 1);
        assert_int_equal(next_ms, left != 0 ? 0 : 499);
        assert_in_range(changed_pages(&cache->shards[0].expiry, leaves), 0, 1);
    }
    telru_destroy(cache);
}

/* ---- Held entries among many that have expired ---- */

enum { BUDGET = 1000000, HELD = 4, HELD_WEIGHT = BUDGET / 2 / HELD };

typedef struct {
    probe p;
    telru_handle *handles[HELD];
} crowd;

/* The crowd expires at 10. The held entries, which are spread among it and take half the budget,
 * expire at 100, 200 and so on. */
static telru_cache *open_crowd(crowd *c, int layout)
{
    telru_options options = in_layout(probe_options(&c->p), layout);
    options.deleter = NULL;
    options.keep_held = true;
    options.max_weight = options.max_entry_weight = BUDGET;
    telru_cache *const cache = open_probe(&c->p, TELRU_UNLIMITED, &options);
    for (uint64_t key = 0; key < MANY; key++) {
        put_lasting(cache, key, 10);
        if ((key + 1) % (MANY / HELD) != 0)
            continue;
        const size_t i = (size_t)key / (MANY / HELD);
        const char name[] = {(char)('a' + i), 0};
        assert_ok(put_on_terms(cache, name, HELD_WEIGHT, 100 * (i + 1)));
        c->handles[i] = hold_key(cache, name, 1);
    }
    c->p.now = 10;
    return cache;
}

/* A put that needs the room of three held entries succeeds from the moment that they have expired.
 */
static void assert_held_are_found_and_close(crowd *c)
{
    telru_cache *const cache = c->p.cache;
    const uint64_t weight = BUDGET - HELD_WEIGHT;
    const size_t size = telru_size(cache);
    assert_sound(cache);
    c->p.now = 299;
    assert_status(put_on_terms(cache, "heavy", weight, 0), TELRU_BUSY);
    assert_int_equal(telru_size(cache), size);
    c->p.now = 300;
    assert_ok(put_on_terms(cache, "heavy", weight, 0));
    assert_true(telru_size(cache) == 2 && telru_contains(cache, KEY("d")));
    for (size_t i = 0; i < HELD; i++)
        telru_release(cache, c->handles[i]);
    telru_destroy(cache);
}

TEST(held_entries_that_have_expired_are_found_among_many_others)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        crowd c;
        (void)open_crowd(&c, layout);
        assert_held_are_found_and_close(&c);
    }
}

TEST(they_are_found_after_the_timers_have_shrunk)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        crowd c;
        telru_cache *const cache = open_crowd(&c, layout);
        const uint32_t width = cache->shards[0].expiry.width;
        assert_int_equal(telru_purge_some(cache, MANY - 100, NULL), MANY - 100);
        assert_ok(telru_reserve(cache, 0));
        assert_true(cache->shards[0].expiry.width < width);
        assert_held_are_found_and_close(&c);
    }
}

TEST(they_are_found_after_a_merge_of_shards)
{
    for (int layout = 2; layout < LAYOUTS; layout++) {
        crowd c;
        telru_cache *const cache = open_crowd(&c, layout);
        assert_ok(telru_resize(cache, 63));
        assert_int_equal(telru_shard_count(cache), 1);
        assert_held_are_found_and_close(&c);
    }
}

/* Exchanges the owners of the timers with `owners`, except in the pages of the held entries. */
static void swap_owners(const crowd *c, entry **owners)
{
    const expiry_set *const set = &c->p.cache->shards[0].expiry;
    for (uint32_t number = 1; number <= MANY; number++) {
        bool is_beside_held = false;
        for (size_t i = 0; i < HELD; i++)
            is_beside_held |= entry_timer(c->handles[i]) / PAGE_TIMERS == number / PAGE_TIMERS;
        if (is_beside_held)
            continue;
        entry *const owner = timer_at(set, number)->owner;
        timer_at(set, number)->owner = owners[number];
        owners[number] = owner;
    }
}

/* The other timers have no owners meanwhile, so a put that looked at one would crash. */
TEST(a_put_that_held_entries_keep_out_does_not_visit_the_expired_ones)
{
    static entry *owners[MANY + 1];
    crowd c;
    telru_cache *const cache = open_crowd(&c, 0);
    swap_owners(&c, owners);
    for (c.p.now = 50; c.p.now < 400; c.p.now += 50)
        assert_status(put_on_terms(cache, "heavy", BUDGET, 0), TELRU_BUSY);
    swap_owners(&c, owners);
    assert_held_are_found_and_close(&c);
}

/* ---- Compaction ---- */

/* Returns the number of entries that are not where `places` says, and updates it. */
static size_t moved_entries(telru_cache *cache, const telru_handle *places[MANY])
{
    size_t moved = 0;
    for (uint64_t key = 0; key < MANY; key++) {
        const telru_handle *const e = find_raw(cache, &key, sizeof key);
        moved += e && e != places[key];
        places[key] = e;
    }
    return moved;
}

/* The gaps form while every entry is held, so compaction has all its work still to do. */
TEST(a_budget_that_is_lowered_by_one_entry_moves_few_others)
{
    needs(WITH_PAGES);
    static const char bytes[200] = {0};
    static telru_handle *handles[MANY];
    static const telru_handle *places[MANY];
    telru_options options = DEFAULTS;
    options.copy_values = options.count_bytes = options.compact = true;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    for (uint64_t key = 0; key < MANY; key++) {
        assert_ok(telru_put_copy(cache, &key, sizeof key, bytes, sizeof bytes, NULL));
        handles[key] = hold_key(cache, &key, sizeof key);
    }
    for (uint64_t key = 0; key < MANY; key += 2) {
        telru_release(cache, handles[key]);
        assert_ok(telru_remove(cache, &key, sizeof key));
    }
    for (size_t key = 1; key < MANY; key += 2) {
        if (key % 3 != 0)
            telru_release(cache, handles[key]);
    }
    (void)moved_entries(cache, places);
    for (int step = 0; step < 10; step++) {
        assert_ok(telru_set_max_weight(cache, telru_weight(cache) - 1));
        assert_in_range(moved_entries(cache, places), 0, 100);
    }
    assert_ok(telru_set_max_weight(cache, telru_weight(cache) / 4 * 3));
    assert_true(moved_entries(cache, places) > 1000);
    for (size_t key = 3; key < MANY; key += 6)
        telru_release(cache, handles[key]);
    telru_destroy(cache);
}

static unsigned longest_chain(const key_index *index)
{
    unsigned longest = 0;
    for (uint32_t hash = 0; hash < index->table.count + index->old.count; hash++) {
        const unsigned length = table_bucket(index_table(index, hash, false), hash)->count;
        longest = length > longest ? length : longest;
    }
    return longest;
}

/* Every put looks for a load of its key, in the chain that an entry would be in. */
static void open_many_loads(telru_cache *cache)
{
    enum { LOADS = 10000, LONGEST_CHAIN = 24 };
    static telru_load *loads[LOADS];
    put_numbers(cache, LOADS, LOADS + 200000);
    for (uint64_t key = 0; key < LOADS; key++) {
        telru_handle *handle = NULL;
        assert_status(telru_load_begin(cache, &key, sizeof key, NULL, &handle, &loads[key]),
                      TELRU_PENDING);
    }
    assert_sound(cache);
    assert_in_range(longest_chain(&cache->shards->index), 1, LONGEST_CHAIN);
    for (uint64_t key = 0; key < LOADS; key++) {
        assert_false(telru_contains(cache, &key, sizeof key));
        assert_ok(telru_load_fail(cache, loads[key], 1));
    }
}

TEST(many_open_loads_make_no_long_chain_in_a_full_buffer)
{
    static char buffer[8 << 20];
    telru_options options = DEFAULTS;
    options.hash_seed = 1;
    telru_cache *cache = NULL;
    assert_ok(telru_create_in(&cache, buffer, sizeof buffer, TELRU_UNLIMITED, &options));
    open_many_loads(cache);
    telru_destroy(cache);
}

TEST(a_small_caches_index_grows_for_many_open_loads_and_shrinks_after_them)
{
    telru_options options = DEFAULTS;
    options.hash_seed = 1;
    telru_cache *const cache = make_cache(10, &options);
    open_many_loads(cache);
    put_numbers(cache, 0, 100);
    assert_in_range(cache->shards->index.table.count, 1, 256);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_short_purge_has_no_pages_to_repair_after_parallel_readers_put_deadlines_off),
        cmocka_unit_test(held_entries_that_have_expired_are_found_among_many_others),
        cmocka_unit_test(they_are_found_after_the_timers_have_shrunk),
        cmocka_unit_test(they_are_found_after_a_merge_of_shards),
        cmocka_unit_test(a_put_that_held_entries_keep_out_does_not_visit_the_expired_ones),
        cmocka_unit_test(a_budget_that_is_lowered_by_one_entry_moves_few_others),
        cmocka_unit_test(many_open_loads_make_no_long_chain_in_a_full_buffer),
        cmocka_unit_test(a_small_caches_index_grows_for_many_open_loads_and_shrinks_after_them),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
