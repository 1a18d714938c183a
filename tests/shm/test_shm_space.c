/* What a cache in fixed memory keeps when it is full: a shared one, and one in a buffer. */
#include "dice.h"
#include "workers.h"

static char filler[64 * KIB];

/* From 32 bytes to 64 KiB, with each doubling as likely as the next. */
static size_t any_size(dice *d)
{
    return (size_t)(256 + roll(d, 256)) << roll(d, 11) >> 3U;
}

static telru_options on_clock(uint64_t *now, telru_policy policy)
{
    telru_options options = clocked_by(now);
    options.copy_values = true;
    options.policy = policy;
    options.hash_seed = 1;
    return options;
}

/* It has one of the two. */
typedef struct {
    telru_shm *shm;
    telru_cache *cache;
} either_cache;

static void put_for(either_cache c, uint64_t key, size_t size, uint64_t ttl_ms)
{
    telru_put_options how = PLAIN;
    how.ttl_ms = ttl_ms;
    assert_ok(c.shm ? telru_shm_put(c.shm, &key, sizeof key, filler, size, &how)
                    : telru_put_copy(c.cache, &key, sizeof key, filler, size, &how));
}

static bool is_hit(either_cache c, uint64_t key)
{
    static char found[sizeof filler];
    return (c.shm
                ? telru_shm_get(c.shm, &key, sizeof key, found, sizeof found, NULL)
                : telru_get_copy(c.cache, &key, sizeof key, found, sizeof found, NULL)) == TELRU_OK;
}

enum { SESSIONS = 1000 };

static void put_sessions_among_pages(either_cache c, uint64_t *now)
{
    dice d = {.state = 1};
    for (uint64_t i = 0; i < (uint64_t)40 * SESSIONS; i++, *now += 5) {
        put_for(c, SESSIONS + i, any_size(&d), 1000);
        if (i % 40 == 0)
            put_for(c, i / 40, 100, TELRU_FOREVER);
    }
    for (uint64_t key = 0; key < SESSIONS; key++)
        assert_true(is_hit(c, key));
}

TEST(no_session_is_evicted_while_the_memory_is_mostly_expired_entries)
{
    void *const buffer = malloc(16 * MIB);
    for (int policy = TELRU_POLICY_LRU; policy <= TELRU_POLICY_ADAPTIVE; policy++) {
        uint64_t now = 0;
        const telru_options options = on_clock(&now, (telru_policy)policy);
        either_cache c = {make_shm(16 * MIB, &options), NULL};
        put_sessions_among_pages(c, &now);
        telru_shm_destroy(c.shm);
        c.shm = NULL;
        assert_ok(telru_create_in(&c.cache, buffer, 16 * MIB, TELRU_UNLIMITED, &options));
        put_sessions_among_pages(c, &now);
        telru_destroy(c.cache);
    }
    free(buffer);
}

TEST(a_busy_counter_never_goes_back_to_zero_beside_values_that_are_never_read)
{
    uint64_t now = 0;
    const telru_options options = on_clock(&now, TELRU_POLICY_LRU);
    const either_cache c = {make_shm(16 * MIB, &options), NULL};
    dice d = {.state = 1};
    for (uint64_t i = 0; i < 100000; i++) {
        const uint8_t key = (uint8_t)(i % 100);
        int64_t count = 0;
        assert_ok(telru_shm_increment(c.shm, &key, sizeof key, 1, 0, &count));
        assert_int_equal(count, i / 100 + 1);
        put_for(c, i, any_size(&d), 0);
    }
    assert_true(shm_stats(c.shm).evictions > 90000);
    telru_shm_destroy(c.shm);
}

/* Popular small values, and one session in a hundred requests, which is read once soon after. */
static unsigned percent_of_sessions_hit(either_cache c)
{
    enum { REQUESTS = 400000, DELAY = 10000 };
    dice d = {.state = 1};
    unsigned hits = 0;
    for (uint64_t i = 0; i < REQUESTS; i++) {
        const uint64_t octave = (uint64_t)1 << roll(&d, 20);
        const uint64_t any = (roll(&d, 256) * 256U + roll(&d, 256)) * 256U + roll(&d, 256);
        if (!is_hit(c, octave + any % octave))
            put_for(c, octave + any % octave, 100, 0);
        if (i % 100 == 0) {
            put_for(c, ~i, 600, 0);
            hits += i >= REQUESTS / 2 && is_hit(c, ~(i - DELAY));
        }
    }
    return hits * 100 / (REQUESTS / 200);
}

TEST(under_the_adaptive_policy_larger_sessions_hit_about_as_often_as_in_an_ordinary_cache)
{
    uint64_t now = 0;
    telru_options options = on_clock(&now, TELRU_POLICY_ADAPTIVE);
    const either_cache shared = {make_shm(4 * MIB, &options), NULL};
    options.count_bytes = true;
    options.max_weight = 4 * MIB;
    const either_cache ordinary = {NULL, make_cache(TELRU_UNLIMITED, &options)};
    const unsigned ours = percent_of_sessions_hit(shared);
    const unsigned theirs = percent_of_sessions_hit(ordinary);
    print_message("the sessions hit %u%%, and %u%% in an ordinary cache\n", ours, theirs);
    assert_true(theirs > 50 && ours + 10 >= theirs);
    telru_shm_destroy(shared.shm);
    telru_destroy(ordinary.cache);
}

static bool is_odd(const telru_item *item, void *unused)
{
    (void)unused;
    return *(const uint64_t *)item->key % 2 != 0;
}

TEST(free_space_in_small_pieces_is_joined_without_evicting)
{
    const either_cache c = {make_shm(256 * KIB, NULL), NULL};
    uint64_t key = 0;
    while (shm_stats(c.shm).evictions == 0)
        put_for(c, key++, 100, 0);
    assert_ok(telru_shm_remove_if(c.shm, is_odd, NULL, NULL));
    const size_t size = telru_shm_size(c.shm);
    for (int i = 0; i < 3; i++)
        put_for(c, key++, 30 * KIB, 0);
    assert_int_equal(count_by_walking(c.shm), size + 3);
    telru_shm_destroy(c.shm);
}

TEST(the_largest_entry_can_be_replaced_in_any_size_of_cache_whatever_surrounds_it)
{
    dice d = {.state = first_seed()};
    for (size_t bytes = 16 * KIB; bytes <= 512 * KIB; bytes *= 2) {
        uint64_t now = 0;
        telru_options options = on_clock(&now, (telru_policy)roll(&d, 2));
        options.idle_ms = 1000;
        const either_cache c = {make_shm(bytes, &options), NULL};
        const size_t largest = (bytes < 512 * KIB ? bytes : bytes / 2) / 8 - sizeof(uint64_t);
        for (int round = 0; round < 100; round++) {
            for (uint64_t small = roll(&d, 256) * bytes / 20000; small != 0; small--)
                put_for(c, small * 256 + roll(&d, 256), roll(&d, 9), 0);
            put_for(c, roll(&d, 3), largest, 0);
        }
        telru_shm_destroy(c.shm);
    }
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_session_is_evicted_while_the_memory_is_mostly_expired_entries),
        cmocka_unit_test(a_busy_counter_never_goes_back_to_zero_beside_values_that_are_never_read),
        cmocka_unit_test(
            under_the_adaptive_policy_larger_sessions_hit_about_as_often_as_in_an_ordinary_cache),
        cmocka_unit_test(free_space_in_small_pieces_is_joined_without_evicting),
        cmocka_unit_test(
            the_largest_entry_can_be_replaced_in_any_size_of_cache_whatever_surrounds_it)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
