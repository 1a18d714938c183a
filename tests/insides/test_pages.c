/* The pages and the address space that a cache keeps, and how often it gives pages back. */
#include "sized_values.h"
#include "watched_memory.h"
#include "wrap.h"

#include <unistd.h>

static long false_page_size; /* or 0 */

/* ThreadSanitizer calls sysconf before it can run a stand-in, so its build has none. */
#ifndef REAL_PAGE_SIZE
WRAP(long, sysconf, int name) /* NOLINT(bugprone-reserved-identifier) */
{
    return name == _SC_PAGESIZE && false_page_size != 0 ? false_page_size : __real_sysconf(name);
}
#endif

static telru_cache *open_watched(probe *p, uint64_t budget, bool compact)
{
    telru_options options = counting_options(p, budget);
    options.compact = compact;
    watch_memory(NULL);
    return open_probe(p, TELRU_UNLIMITED, &options);
}

/* Each page that goes back costs a fault when the next value needs it. */
TEST(a_full_cache_of_large_values_reuses_its_pages)
{
    enum { WARM_UP = 200, PUTS = 400 };
    probe p;
    telru_cache *const cache = open_watched(&p, 16 * MIB, false);
    size_t returned_before = 0;
    size_t stored = 0;
    for (uint64_t key = 0; key < WARM_UP + PUTS; key++) {
        const size_t size = 100000 + scattered(key, 900001);
        if (key == WARM_UP)
            returned_before = watched_traffic().returned;
        put_zeros(cache, key, size, 0);
        stored += key < WARM_UP ? 0 : size;
        assert_in_range(stats_of(cache).memory, telru_weight(cache) / 2, 24 * MIB);
    }
    assert_in_range(watched_traffic().returned - returned_before, 0, stored / 20);
    telru_destroy(cache);
}

TEST(large_values_give_their_pages_back_after_many_small_gaps_have_formed)
{
    probe p;
    telru_cache *const cache = open_watched(&p, 0, false);
    for (uint64_t key = 0; key < 4000; key++)
        put_zeros(cache, key, 10000, key % 2 == 0 ? 1 : 0);
    for (uint64_t key = 4000; key < 4200; key++)
        put_zeros(cache, key, MIB, 2);
    p.now = 1;
    assert_int_equal(telru_purge_expired(cache), 2000);
    const size_t returned_before = watched_traffic().returned;
    p.now = 2;
    assert_int_equal(telru_purge_expired(cache), 200);
    assert_in_range(stats_of(cache).memory, 19 * MIB, 60 * MIB);
    assert_true(watched_traffic().returned - returned_before > 180 * MIB);
    telru_destroy(cache);
}

TEST(purges_and_removals_compact_without_any_later_put)
{
    enum { STAYS = 20 };
    for (int by_purge = 0; by_purge < 2; by_purge++) {
        probe p;
        telru_cache *const cache = open_watched(&p, 32 * MIB, true);
        uint64_t count = 0;
        for (; telru_weight(cache) < 30 * MIB; count++)
            put_zeros(cache, count, 200, by_purge && count % STAYS != 0 ? 1 : 0);
        p.now = 1;
        (void)telru_purge_expired(cache);
        for (uint64_t key = 0; !by_purge && key < count; key++) {
            if (key % STAYS != 0)
                remove_number(cache, key);
        }
        assert_int_equal(telru_size(cache), (count + STAYS - 1) / STAYS);
        assert_in_range(stats_of(cache).memory, MIB, 5 * MIB);
        assert_in_range(watched_resident(), MIB, 5 * MIB);
        telru_destroy(cache);
    }
}

TEST(three_thousand_caches_of_150_kb_would_fit_in_a_gibibyte_of_address_space)
{
    probe p;
    telru_cache *const cache = open_watched(&p, MIB, false);
    for (uint64_t key = 0; key < 150; key++)
        put_zeros(cache, key, 1000, 0);
    const memory_traffic traffic = watched_traffic();
    assert_in_range(traffic.allocated + traffic.mapped, 150000, 1024 * MIB / 3000);
    telru_destroy(cache);
}

/* A process may have only some 65,000 mappings. */
TEST(a_cache_that_once_held_one_large_value_keeps_no_mapping)
{
    probe p;
    telru_cache *const cache = open_watched(&p, MIB, false);
    put_zeros(cache, 0, (size_t)130 * 1024, 0);
    put_zeros(cache, 0, 100, 0);
    assert_int_equal(watched_traffic().mapped, 0);
    assert_in_range(watched_traffic().allocated, 100, 8192);
    telru_destroy(cache);
}

/* Most gaps that the lower budget leaves are longer than two pages of 4 KiB, but too short to have
 * a page of 64 KiB in them. Only compaction can recover those. */
TEST(on_pages_of_64_kib_a_lower_budget_gives_whole_pages_back)
{
    enum { COUNT = 15000, STAYS = 16, PAGE = 65536 };
#ifdef REAL_PAGE_SIZE
    skip();
#endif
    probe p;
    false_page_size = PAGE;
    telru_cache *const cache = open_watched(&p, 64 * MIB, true);
    for (uint64_t key = 0; key < COUNT; key++)
        put_zeros(cache, key, 4096, 0);
    for (uint64_t read = 0; read < COUNT; read++)
        (void)telru_get(cache, &(uint64_t){scattered(read, COUNT)}, sizeof read);
    assert_ok(telru_set_max_weight(cache, 64 * MIB / STAYS));
    assert_in_range(watched_resident(), 3 * MIB, 64 * MIB / STAYS / 10 * 12);
    assert_in_range(watched_traffic().alignment, PAGE, 64 * MIB);
    telru_destroy(cache);
    false_page_size = 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_cache_of_large_values_reuses_its_pages),
        cmocka_unit_test(large_values_give_their_pages_back_after_many_small_gaps_have_formed),
        cmocka_unit_test(purges_and_removals_compact_without_any_later_put),
        cmocka_unit_test(three_thousand_caches_of_150_kb_would_fit_in_a_gibibyte_of_address_space),
        cmocka_unit_test(a_cache_that_once_held_one_large_value_keeps_no_mapping),
        cmocka_unit_test(on_pages_of_64_kib_a_lower_budget_gives_whole_pages_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
