/* The heap that a large cache keeps its entries in, and compaction. */
#include "call/cache.h"
#include "dice.h"
#include "support.h"

enum { MANY = 100000, MIB = 1024 * 1024 };

/* What may be resident: the blocks in use, and the dirty part of the holes. */
static size_t touched(const telru_cache *cache)
{
    const block_heap *const heap = cache->memory.heap;
    return heap->used + heap->wasted + heap->discardable;
}

static telru_cache *make_budgeted(uint64_t budget, bool compact, int layout)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.copy_values = options.count_bytes = true;
    options.max_weight = budget;
    options.default_ttl_ms = 3600000;
    options.compact = compact;
    return make_cache(TELRU_UNLIMITED, &options);
}

static void put_sized(telru_cache *cache, uint64_t key, size_t size)
{
    static unsigned char bytes[40000];
    memset(bytes, (int)(key % 251), size);
    assert_int_equal(telru_put_copy(cache, &key, sizeof key, bytes, size, NULL), TELRU_OK);
}

static int check_sized(const telru_item *item, void *arg)
{
    const unsigned char *const bytes = item->value;
    const uint64_t fill = read64(item->key) % 251;
    (void)arg;
    assert_true(bytes[0] == fill && bytes[telru_value_size(bytes) - 1] == fill);
    return 0;
}

TEST(blocks_of_any_size_stay_whole_and_their_holes_join_until_nothing_is_left)
{
    enum { BLOCKS = 2000 };
    static unsigned char *blocks[BLOCKS];
    static size_t sizes[BLOCKS];
    block_heap *const heap = malloc(telru_heap_footprint(LARGEST_REGION));
    assert_non_null(heap);
    dice d = {.state = first_seed()};
    memory_source source = telru_source_for(&DEFAULTS.allocator);
    telru_heap_init(heap, &source, HUGE_PAGE);
    for (size_t step = 0; step < MANY + BLOCKS; step++) {
        const size_t i = step < MANY ? roll(&d, BLOCKS) : step - MANY;
        if (blocks[i]) {
            assert_true(blocks[i][0] == (unsigned char)i &&
                        blocks[i][sizes[i] - 1] == (unsigned char)i);
            assert_int_equal(block_owner(blocks[i]), i % BLOCK_OWNERS);
            telru_heap_free(heap, blocks[i]);
            blocks[i] = NULL;
        } else if (step < MANY) {
            sizes[i] = 64 + roll(&d, (size_t)2 << roll(&d, one_in(&d, 500) ? 22 : 14));
            blocks[i] = telru_heap_take(heap, sizes[i], (unsigned)i % BLOCK_OWNERS);
            assert_in_range(block_size(blocks[i]), sizes[i] + BLOCK_HEADER, sizes[i] + 48);
            UNPOISON(blocks[i], sizes[i]);
            memset(blocks[i], (int)i, sizes[i]);
        }
    }
    telru_heap_trim(heap);
    assert_true(heap->used == 0 && heap->mapped == 0 && heap->wasted == 0);
    free(heap);
}

TEST(a_small_cache_has_no_heap_and_a_flushed_one_gives_it_back)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        const telru_options options = in_layout(DEFAULTS, layout);
        telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
        put_numbers(cache, 0, 1000);
        assert_null(cache->memory.heap);
        put_numbers(cache, 1000, MANY);
        size_t regions = 0;
        const list_link *const list = &cache->memory.heap->regions;
        for (const list_link *link = list_newest(list); link != list; link = link->older)
            regions++;
        assert_in_range(regions, 1, 9);
        assert_ok(telru_flush(cache));
        assert_true(!cache->memory.heap && cache->memory.allocated == 0);
        telru_destroy(cache);
    }
}

/* Fills the cache with small values, then with large ones while some of the small stay in use. */
static size_t touched_after_swing(bool compact, int layout)
{
    enum { BUDGET = 8 * MIB, SMALL = 40000, STAYS = 50 };
    telru_cache *const cache = make_budgeted(BUDGET, compact, layout);
    for (uint64_t key = 0; key < SMALL; key++)
        put_sized(cache, key, 40);
    for (uint64_t key = SMALL; key < SMALL + 1500; key++) {
        for (uint64_t staying = 0; key % 100 == 0 && staying < SMALL; staying += STAYS)
            (void)telru_get(cache, &staying, sizeof staying);
        put_sized(cache, key, 12000);
    }
    assert_ok(telru_walk(cache, check_sized, NULL));
    const size_t percent = touched(cache) * 100 / BUDGET;
    telru_destroy(cache);
    return percent;
}

TEST(compaction_recovers_the_pages_that_a_few_entries_pin)
{
    assert_true(touched_after_swing(false, 0) > 140);
    for (int layout = 0; layout < LAYOUTS; layout++)
        assert_in_range(touched_after_swing(true, layout), 70, 115);
}

TEST(a_lowered_limit_packs_the_entries_but_moves_no_held_one_and_keeps_order_and_lifetimes)
{
    static telru_item before[MANY];
    static uint64_t keys[MANY];
    telru_cache *const cache = make_budgeted(UINT64_C(32) * MIB, true, 0);
    dice d = {.state = first_seed()};
    for (uint64_t key = 0; key < MANY; key++)
        put_sized(cache, key, 100);
    for (size_t read = 0; read < MANY; read++)
        (void)telru_get(cache, &(uint64_t){roll(&d, MANY)}, sizeof(uint64_t));
    telru_handle *const held = hold_key(cache, &(uint64_t){MANY / 2}, sizeof(uint64_t));
    const void *const held_value = telru_handle_value(held);
    assert_int_equal(telru_to_array(cache, before, MANY), MANY);
    for (size_t i = 0; i < MANY; i++)
        keys[i] = read64(before[i].key);
    assert_ok(telru_set_max_weight(cache, UINT64_C(3) * MIB));
    assert_in_range(touched(cache), 2 * MIB, 3 * MIB);
    assert_ptr_equal(telru_get(cache, &(uint64_t){MANY / 2}, sizeof(uint64_t)), held_value);
    const size_t count = telru_to_array(cache, before, MANY);
    for (size_t i = 0; i < count; i++) {
        uint64_t left = 0;
        assert_ok(telru_time_left(cache, &keys[i], sizeof *keys, &left));
        assert_true(read64(before[i].key) == keys[i] && left <= 3600000);
        (void)check_sized(&before[i], NULL);
    }
    telru_release(cache, held);
    telru_destroy(cache);
}

TEST(borrowed_arguments_and_an_iteration_outlast_the_moves_of_their_calls)
{
    telru_options options = DEFAULTS;
    options.compact = true;
    telru_cache *const cache = make_cache(100, &options);
    cache->memory.is_restless = true;
    put_letters(cache, "abcd");
    telru_item items[4];
    assert_int_equal(telru_to_array(cache, items, 4), 4);
    const void *const first_place = items[3].key;
    assert_ok(telru_put_many(
        cache, (const telru_item[]){{KEY("e"), NULL}, {NULL, 0, NULL}, items[3], items[2]}, 4,
        NULL));
    assert_ok(telru_remove(cache, NULL, 0));
    assert_keys(cache, "b a e d c");
    assert_int_equal(telru_to_array(cache, items, 4), 4);
    assert_ptr_not_equal(items[1].key, first_place);
    telru_iter iter;
    telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
    while (telru_iter_next(&iter, NULL))
        assert_ok(telru_iter_remove(&iter));
    assert_true(telru_iter_status(&iter) == TELRU_OK && telru_is_empty(cache));
    telru_destroy(cache);
}

TEST(timers_shrink_a_few_pages_at_a_time)
{
    telru_options options = DEFAULTS;
    options.default_ttl_ms = 3600000;
    telru_cache *const cache = make_cache(MANY, &options);
    const expiry_set *const expiry = &cache->shards[0].expiry;
    put_numbers(cache, 0, MANY);
    for (uint64_t key = 0; key < MANY - 10; key++) {
        const uint32_t pages = expiry->page_count;
        assert_int_equal(telru_remove(cache, &key, sizeof key), TELRU_OK);
        assert_in_range(pages - expiry->page_count, 0, 8);
    }
    assert_in_range(expiry->page_count, 1, 4);
    telru_destroy(cache);
}

TEST(memory_kept_for_reuse_is_off_limits_under_asan)
{
#ifdef TELRU_ASAN
    for (uint64_t count = 1; count <= MANY; count *= MANY) {
        telru_cache *const cache = make_cache(MANY, NULL);
        put_numbers(cache, 0, count);
        telru_item newest;
        assert_int_equal(telru_to_array(cache, &newest, 1), 1);
        assert_false(__asan_address_is_poisoned(newest.key));
        assert_ok(telru_remove(cache, newest.key, newest.key_len));
        assert_true(__asan_address_is_poisoned(newest.key)); /* as a spare */
        telru_memory_drop_spares(&cache->memory, &cache->shards[0].spares);
        assert_true(__asan_address_is_poisoned(newest.key));
        telru_destroy(cache);
    }
#else
    skip();
#endif
}

TEST(a_flush_leaves_a_held_value_and_an_open_load_their_memory)
{
    for (int layout = 0; layout < 2 * LAYOUTS; layout++) {
        telru_cache *const cache = make_budgeted(UINT64_C(8) * MIB, false, layout % LAYOUTS);
        for (uint64_t key = 0; key < 10000; key++)
            put_sized(cache, key, 100);
        telru_handle *held = NULL;
        telru_load *load = NULL;
        const uint64_t wanted = layout < LAYOUTS ? 9000 : MANY;
        (void)telru_load_begin(cache, &wanted, sizeof wanted, NULL, &held, &load);
        assert_ok(telru_flush(cache));
        assert_true(telru_is_empty(cache) && telru_weight(cache) == 0 && cache->memory.heap);
        if (held)
            (void)check_sized(&(telru_item){&wanted, sizeof wanted, telru_handle_value(held)},
                              NULL);
        else
            assert_true(read64(telru_load_key(load, NULL)) == wanted &&
                        telru_load_fail(cache, load, 1) == TELRU_OK);
        telru_release(cache, held);
        telru_destroy(cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(blocks_of_any_size_stay_whole_and_their_holes_join_until_nothing_is_left),
        cmocka_unit_test(a_small_cache_has_no_heap_and_a_flushed_one_gives_it_back),
        cmocka_unit_test(compaction_recovers_the_pages_that_a_few_entries_pin),
        cmocka_unit_test(
            a_lowered_limit_packs_the_entries_but_moves_no_held_one_and_keeps_order_and_lifetimes),
        cmocka_unit_test(borrowed_arguments_and_an_iteration_outlast_the_moves_of_their_calls),
        cmocka_unit_test(timers_shrink_a_few_pages_at_a_time),
        cmocka_unit_test(memory_kept_for_reuse_is_off_limits_under_asan),
        cmocka_unit_test(a_flush_leaves_a_held_value_and_an_open_load_their_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
