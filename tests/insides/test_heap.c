/* Slabs, which a large cache with no allocator of its own takes its entries from. */
#include "core/cache.h"
#include "support.h"

enum { MANY = 150000 };

static void assert_numbers(telru_cache *cache, uint64_t first, uint64_t end, uint64_t step)
{
    for (uint64_t key = first; key < end; key += step)
        assert_int_equal(number_of(telru_ref_or(cache, &key, sizeof key, cache)), key);
}

static int count_if_in_slab(const telru_item *item, void *count)
{
    const entry *const e = (const void *)((const char *)item->key - offsetof(entry, key));
    *(size_t *)count += (block_kind(e) & KIND_IN_SLAB) != 0;
    return 0;
}

static size_t entries_in_slabs(const telru_cache *cache)
{
    size_t count = 0;
    assert_ok(telru_walk(cache, count_if_in_slab, &count));
    return count;
}

/* Those with a free block. */
static size_t open_slabs(const telru_cache *cache)
{
    size_t count = 0;
    for (const list_link *list = cache->pool.slabs;
         list && list != cache->pool.slabs + SLAB_CLASSES; list++) {
        for (const list_link *link = list_newest(list); link != list; link = link->older)
            count++;
    }
    return count;
}

TEST(a_small_cache_has_no_slab_and_a_flushed_one_gives_them_back)
{
    for (size_t shards = 1; shards <= 4; shards *= 4) {
        telru_options options = TELRU_OPTIONS_INIT;
        options.thread_safe = shards > 1;
        options.shards = shards;
        telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
        put_numbers(cache, 0, 10000);
        assert_int_equal(entries_in_slabs(cache), 0);
        put_numbers(cache, 10000, MANY);
        assert_in_range(entries_in_slabs(cache), MANY / 2, MANY);
        assert_numbers(cache, 0, MANY, 1);
        assert_ok(telru_flush(cache));
        assert_int_equal(open_slabs(cache), 0);
        telru_destroy(cache);
    }
}

TEST(entries_scattered_over_trimmed_slabs_stay_whole_and_the_gaps_are_reused)
{
    telru_cache *const cache = make_cache(MANY, NULL);
    put_numbers(cache, 0, MANY);
    assert_numbers(cache, 0, MANY, 500);
    assert_ok(telru_resize(cache, MANY / 500));
    assert_true(open_slabs(cache) >= 3);
    assert_numbers(cache, 0, MANY, 500);
    assert_ok(telru_resize(cache, MANY));
    put_numbers(cache, 0, MANY);
    assert_numbers(cache, 0, MANY, 1);
    assert_in_range(open_slabs(cache), 0, 1);
    telru_destroy(cache);
}

TEST(slabs_close_when_their_key_length_goes_out_of_use)
{
    telru_cache *const cache = make_cache(MANY, NULL);
    for (uint64_t key[25] = {0}; key[0] < MANY; key[0]++)
        assert_int_equal(telru_put(cache, key, sizeof key, NULL), TELRU_OK);
    assert_in_range(entries_in_slabs(cache), MANY / 2, MANY);
    put_numbers(cache, 0, MANY);
    assert_in_range(open_slabs(cache), 0, 2);
    telru_destroy(cache);
}

TEST(a_slab_that_a_few_blocks_pin_gives_its_other_pages_back)
{
#ifdef __linux__
    enum { BLOCK = 256, BLOCKS = 8000 };
    static char *blocks[BLOCKS];
    slab *const s = telru_slab_create(BLOCK);
    for (size_t i = 0; i < BLOCKS; i++) {
        blocks[i] = telru_slab_take(s);
        UNPOISON(blocks[i], BLOCK);
        memset(blocks[i], 1, BLOCK);
    }
    for (size_t i = 0; i < BLOCKS; i++) {
        if (i % 1000 != 0)
            telru_slab_give(s, blocks[i]);
    }
    size_t cleared = 0; /* Linux hands a discarded page back as zeros */
    for (size_t i = 0; i < BLOCKS; i++) {
        UNPOISON(blocks[i], BLOCK);
        cleared += blocks[i][0] == 0;
        assert_true(i % 1000 != 0 || !memchr(blocks[i], 0, BLOCK));
    }
    assert_true(cleared > BLOCKS / 2);
    telru_slab_destroy(s);
#else
    skip();
#endif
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
        assert_true(__asan_address_is_poisoned((const char *)newest.key + newest.key_len + 1));
        assert_ok(telru_remove(cache, newest.key, newest.key_len));
        assert_true(__asan_address_is_poisoned(newest.key)); /* as the spare */
        (void)telru_evict(cache);
        assert_true(__asan_address_is_poisoned(newest.key)); /* back in its slab */
        telru_destroy(cache);
    }
#else
    skip();
#endif
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_cache_has_no_slab_and_a_flushed_one_gives_them_back),
        cmocka_unit_test(entries_scattered_over_trimmed_slabs_stay_whole_and_the_gaps_are_reused),
        cmocka_unit_test(slabs_close_when_their_key_length_goes_out_of_use),
        cmocka_unit_test(a_slab_that_a_few_blocks_pin_gives_its_other_pages_back),
        cmocka_unit_test(memory_kept_for_reuse_is_off_limits_under_asan),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
