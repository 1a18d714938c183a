/* Slabs, which a large cache with no allocator of its own takes its entries from. */
#include "state.h"
#include "support.h"

enum { MANY = 150000 };

static void assert_numbers(telru_cache *cache, uint64_t first, uint64_t end, uint64_t step)
{
    for (uint64_t key = first; key < end; key += step)
        assert_int_equal(number_of(telru_ref_or(cache, &key, sizeof key, cache)), key);
}

TEST(a_small_cache_has_no_slab_and_a_flushed_one_gives_them_back)
{
    for (size_t shards = 1; shards <= 4; shards *= 4) {
        telru_options options = TELRU_OPTIONS_INIT;
        options.thread_safe = shards > 1;
        options.shards = shards;
        telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
        put_numbers(cache, 0, 10000);
        assert_int_equal(cache->pool.slab_count, 0);
        put_numbers(cache, 10000, MANY);
        assert_in_range(cache->pool.slab_count, 2, 5);
        assert_numbers(cache, 0, MANY, 1);
        assert_ok(telru_flush(cache));
        assert_int_equal(cache->pool.slab_count, 0);
        telru_destroy(cache);
    }
}

TEST(entries_scattered_over_trimmed_slabs_stay_whole_and_the_gaps_are_reused)
{
    telru_cache *const cache = make_cache(MANY, NULL);
    put_numbers(cache, 0, MANY);
    const size_t slabs = cache->pool.slab_count;
    assert_numbers(cache, 0, MANY, 500);
    assert_ok(telru_resize(cache, MANY / 500));
    assert_numbers(cache, 0, MANY, 500);
    assert_ok(telru_resize(cache, MANY));
    put_numbers(cache, 0, MANY);
    assert_numbers(cache, 0, MANY, 1);
    assert_in_range(cache->pool.slab_count, 1, slabs + 1);
    telru_destroy(cache);
}

static void put_padded(telru_cache *cache, uint64_t count, size_t len)
{
    uint64_t key[16] = {0};
    for (; key[0] < count; key[0]++)
        assert_int_equal(telru_put(cache, key, len, NULL), TELRU_OK);
}

TEST(slabs_close_when_their_key_length_goes_out_of_use)
{
    telru_cache *const cache = make_cache(MANY, NULL);
    put_padded(cache, MANY, 120);
    const size_t slabs = cache->pool.slab_count;
    put_padded(cache, MANY, 8);
    assert_in_range(cache->pool.slab_count, 1, slabs / 2);
    telru_destroy(cache);
}

TEST(no_slab_is_opened_while_a_few_entries_pin_many)
{
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, NULL);
    put_numbers(cache, 0, MANY);
    for (uint64_t key = 0; key < MANY; key++) {
        if (key % 500 != 0)
            assert_int_equal(telru_remove(cache, &key, sizeof key), TELRU_OK);
    }
    const size_t pinned = cache->pool.slab_count;
    put_padded(cache, 30000, 120);
    assert_int_equal(cache->pool.slab_count, pinned);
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
        cmocka_unit_test(no_slab_is_opened_while_a_few_entries_pin_many),
        cmocka_unit_test(memory_kept_for_reuse_is_off_limits_under_asan),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
