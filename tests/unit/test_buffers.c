/* A cache in a buffer: its creation, what fits, and what goes to make space. */
#include "buffers.h"
#include "dice.h"
#include "ledger.h"

enum { MIB = 1024 * 1024, OPTION_BITS = 11 };

static uint64_t hash_number(const void *key, size_t key_len, void *context)
{
    (void)context;
    return key_len != 0 ? *(const unsigned char *)key : 0;
}

static bool same_bytes(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}

static int agree(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason, (void)context;
    return 0;
}

static void ignore(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason, (void)context;
}

static bool next_bit(unsigned *bits)
{
    const bool is_set = *bits % 2 != 0;
    *bits /= 2;
    return is_set;
}

/* Each of the OPTION_BITS chooses some options. */
static telru_options options_from(unsigned bits)
{
    telru_options options = copying();
    options.copy_values = next_bit(&bits);
    options.thread_safe = next_bit(&bits);
    options.prefer_small = next_bit(&bits);
    options.policy = options.prefer_small ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.keep_held = options.soft_limits = next_bit(&bits);
    options.default_ttl_ms = next_bit(&bits) ? 5000 : 0;
    options.idle_ms = next_bit(&bits) ? 5000 : 0;
    options.refresh_retry_ms = next_bit(&bits) ? 10 : 0;
    options.refresh_ahead_ms = options.refresh_after_percent = next_bit(&bits) ? 50 : 0;
    options.count_bytes = options.compact = options.wipe = next_bit(&bits);
    options.deleter = next_bit(&bits) ? ignore : NULL;
    if (next_bit(&bits)) {
        options.before_remove = agree;
        options.hash = hash_number;
        options.equal = same_bytes;
    }
    return options;
}

/* An entry whose key and value add up to `size`. Without copies, that is all key. */
static telru_status put_adding_up_to(telru_cache *cache, bool copies, uint32_t key, size_t size)
{
    return copies ? put_sized(cache, key, size - KEY_SIZE)
                  : telru_put(cache, bytes_of(key), size, fresh_value());
}

/* The smallest entries need the most timers, and a replace needs both entries at once. */
static void replace_largest_among_smallest(const placed_cache *placed, bool copies, dice *d)
{
    const size_t largest = placed->buffer.size / 8;
    for (uint32_t round = 0, key = 1000; round < 3; round++) {
        assert_ok(put_adding_up_to(placed->cache, copies, round, largest));
        for (const uint32_t end = key + roll(d, 200); key != end; key++)
            assert_ok(copies ? put_sized(placed->cache, key, 0)
                             : telru_put(placed->cache, &key, KEY_SIZE, NULL));
        assert_ok(put_adding_up_to(placed->cache, copies, round, largest));
        assert_ok(put_adding_up_to(placed->cache, copies, round, largest));
        assert_true(!copies || has_key(placed->cache, round));
    }
}

TEST(sixteen_kib_keep_the_promises_with_any_options)
{
    dice d = {.state = first_seed()};
    for (unsigned bits = 0; bits < 1U << OPTION_BITS; bits++) {
        const telru_options options = options_from(bits);
        const size_t size = SMALL_BUFFER + (one_in(&d, 2) ? 0 : (size_t)roll(&d, 256) * 67);
        placed_cache placed;
        const telru_status status = try_placing(&placed, size, TELRU_UNLIMITED, &options);
        if (status != TELRU_UNSUPPORTED || bits <= 1) {
            assert_ok(status);
            replace_largest_among_smallest(&placed, options.copy_values, &d);
        }
        unplace(&placed);
    }
}

TEST(a_smaller_buffer_is_turned_down_or_keeps_the_promises)
{
    dice d = {.state = first_seed()};
    size_t accepted = 0;
    for (size_t size = 0; size < SMALL_BUFFER; size += 1 + roll(&d, 16)) {
        const telru_options options = options_from(roll(&d, 256) * 8 + roll(&d, 8));
        placed_cache placed;
        const telru_status status = try_placing(&placed, size, TELRU_UNLIMITED, &options);
        if (status == TELRU_OK)
            replace_largest_among_smallest(&placed, options.copy_values, &d);
        else
            assert_true(!placed.cache &&
                        (status == TELRU_NO_MEMORY || status == TELRU_UNSUPPORTED));
        accepted += status == TELRU_OK;
        unplace(&placed);
    }
    assert_true(accepted != 0);
}

/* Timers are added in pages, wherever the entries of the moment leave space for one. */
TEST(with_nothing_held_every_put_fits_however_sizes_and_lifetimes_mix)
{
    dice d = {.state = first_seed()};
    for (int round = 0; round < 200; round++) {
        telru_options options = copying();
        options.idle_ms = options.refresh_retry_ms = 5000;
        options.refresh_ahead_ms = options.refresh_after_percent = one_in(&d, 2) ? 50 : 0;
        placed_cache placed = place(SMALL_BUFFER, &options);
        const size_t odds = 2 + roll(&d, 60);
        for (int step = 0; step < 1000; step++) {
            const size_t large = SMALL_BUFFER / 8 - KEY_SIZE - roll(&d, 2) * roll(&d, 256) * 4;
            const uint32_t key = roll(&d, 256);
            assert_ok(put_sized(placed.cache, key, one_in(&d, odds) ? large : 0));
            const uint32_t used = roll(&d, 256);
            (void)telru_get(placed.cache, &used, KEY_SIZE);
            assert_true(has_key(placed.cache, key));
        }
        unplace(&placed);
    }
}

static void assert_is_invalid(size_t capacity, const telru_options *options)
{
    placed_cache placed;
    assert_status(try_placing(&placed, SMALL_BUFFER, capacity, options), TELRU_INVALID);
    assert_null(placed.cache);
    unplace(&placed);
}

TEST(an_allocator_shards_and_missing_arguments_are_invalid)
{
    telru_options options = DEFAULTS;
    ledger accounts = {0};
    options.allocator = ledger_allocator(&accounts);
    assert_is_invalid(8, &options);
    options = DEFAULTS;
    options.thread_safe = true;
    options.shards = 2;
    assert_is_invalid(1, &options);
    assert_is_invalid(0, NULL);
    telru_cache *cache = fresh_value();
    assert_status(telru_create_in(&cache, NULL, SMALL_BUFFER, 8, NULL), TELRU_INVALID);
    assert_null(cache);
    assert_status(telru_create_in(NULL, &options, sizeof options, 8, NULL), TELRU_INVALID);
}

static bool is_inside(const placed_cache *placed, const void *address)
{
    return number_of(address) - number_of(placed->buffer.bytes) < placed->buffer.size;
}

TEST(the_cache_is_all_in_its_buffer_which_may_be_abandoned_and_used_again)
{
    const telru_options options = copying();
    placed_cache placed = place(SMALL_BUFFER, &options);
    const uint32_t last = fill_up(placed.cache, 0, 100) - 1;
    assert_true(is_inside(&placed, placed.cache));
    assert_true(is_inside(&placed, telru_get(placed.cache, &last, KEY_SIZE)));
    telru_load *const load = open_load(placed.cache, "load");
    assert_true(is_inside(&placed, load));
    assert_ok(telru_load_fail(placed.cache, load, 1));
    assert_ok(telru_flush(placed.cache));
    assert_ok(put_sized(placed.cache, 0, 100));
    memset(placed.buffer.bytes, 0xff, SMALL_BUFFER); /* a sanitizer would stop at a poisoned byte */
    assert_ok(telru_create_in(&placed.cache, placed.buffer.bytes, SMALL_BUFFER, 2, NULL));
    put_letters(placed.cache, "abc");
    assert_keys(placed.cache, "c b");
    unplace(&placed);
}

TEST(files_are_unsupported_and_compact_and_reserve_do_nothing)
{
    telru_options options = copying();
    options.compact = true;
    placed_cache placed = place(SMALL_BUFFER, &options);
    const uint32_t last = fill_up(placed.cache, 0, 100) - 1;
    const void *const value = telru_get(placed.cache, &last, KEY_SIZE);
    for (uint32_t key = 0; key < last; key += 2)
        (void)telru_remove(placed.cache, &key, KEY_SIZE);
    const telru_stats before = stats_of(placed.cache);
    assert_ok(telru_reserve(placed.cache, 100000));
    assert_status(telru_save(placed.cache, "no/such/file"), TELRU_UNSUPPORTED);
    assert_status(telru_restore(placed.cache, "no/such/file"), TELRU_UNSUPPORTED);
    assert_int_equal(stats_of(placed.cache).memory, before.memory);
    assert_int_equal(stats_of(placed.cache).evictions, before.evictions);
    assert_ptr_equal(telru_get(placed.cache, &last, KEY_SIZE), value);
    unplace(&placed);
}

TEST(capacity_and_weight_still_bind)
{
    placed_cache placed = place(SMALL_BUFFER, NULL);
    assert_ok(telru_resize(placed.cache, 3));
    put_letters(placed.cache, "abcd");
    assert_keys(placed.cache, "d c b");
    assert_ok(telru_set_max_weight(placed.cache, 5));
    assert_ok(put_on_terms(placed.cache, "e", 4, 0));
    assert_keys(placed.cache, "e d");
    unplace(&placed);
}

TEST(more_than_an_eighth_is_too_large_and_evicts_nothing)
{
    const size_t size = SMALL_BUFFER / 8 - KEY_SIZE;
    const telru_options options = copying();
    placed_cache placed = place(SMALL_BUFFER, &options);
    const uint32_t next = fill_up(placed.cache, 0, 100);
    const uint64_t evictions = stats_of(placed.cache).evictions;
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_status(put_sized(placed.cache, next, size + 1), TELRU_TOO_LARGE);
    assert_status(put_sized(placed.cache, next - 1, size + 1), TELRU_TOO_LARGE);
    assert_int_equal(stats_of(placed.cache).rejections, 2);
    assert_status(
        telru_load_begin(placed.cache, bytes_of(0), SMALL_BUFFER / 8 + 1, NULL, &handle, &load),
        TELRU_TOO_LARGE);
    assert_int_equal(stats_of(placed.cache).evictions, evictions);
    assert_true(has_key(placed.cache, next - 1));

    loader_script script = {.value = (void *)bytes_of(next), .how = PLAIN};
    script.how.value_size = size + 1;
    assert_status(
        telru_get_or_load(placed.cache, &next, KEY_SIZE, load_by_script, &script, &handle),
        TELRU_TOO_LARGE);
    assert_in_range(stats_of(placed.cache).evictions, evictions, evictions + 1); /* for its key */
    script.how.value_size = size;
    assert_ok(telru_get_or_load(placed.cache, &next, KEY_SIZE, load_by_script, &script, &handle));
    telru_release(placed.cache, handle);
    assert_true(has_key(placed.cache, next));
    unplace(&placed);
}

static int note_oldest(const telru_item *item, void *key)
{
    memcpy(key, item->key, KEY_SIZE);
    return 0;
}

static void assert_exact_order(size_t size, uint64_t ttl_ms, dice *d)
{
    telru_options options = copying();
    options.default_ttl_ms = ttl_ms;
    placed_cache placed = place(SMALL_BUFFER, &options);
    uint32_t next = fill_up(placed.cache, 0, size);
    for (const uint32_t end = next + 300; next != end; next++) {
        const uint32_t used = next - 1 - roll(d, 200) % next;
        uint32_t oldest = 0;
        (void)telru_get(placed.cache, &used, KEY_SIZE);
        assert_ok(telru_walk(placed.cache, note_oldest, &oldest));
        const size_t count = telru_size(placed.cache);
        assert_ok(put_sized(placed.cache, next, size));
        if (ttl_ms != 0 && end - next > 250) /* the last page of timers may still be to come */
            continue;
        assert_int_equal(telru_size(placed.cache), count);
        assert_false(has_key(placed.cache, oldest));
    }
    unplace(&placed);
}

TEST(with_one_size_the_least_recently_used_entry_goes_and_no_other)
{
    dice d = {.state = first_seed()};
    for (size_t size = 0; size <= SMALL_BUFFER / 8 - KEY_SIZE; size += 1 + size / 8)
        assert_exact_order(size, 0, &d);
}

TEST(with_one_size_and_lifetimes_the_order_is_exact_too)
{
    dice d = {.state = first_seed()};
    for (size_t size = 0; size <= SMALL_BUFFER / 8 - KEY_SIZE; size += 1 + size / 8)
        assert_exact_order(size, 5000, &d);
}

TEST(expired_entries_go_before_the_least_recently_used)
{
    uint64_t now = 1;
    telru_options options = copying();
    options.context = &now;
    options.default_ttl_ms = 5000;
    placed_cache placed = place(SMALL_BUFFER, &options);
    const uint32_t next = fill_up(placed.cache, 0, 600);
    for (uint32_t key = next - 3; key != next; key++)
        assert_ok(telru_touch(placed.cache, &key, KEY_SIZE, 10));
    now += 10;
    const uint64_t evictions = stats_of(placed.cache).evictions;
    for (uint32_t i = 0; i < 3; i++) {
        assert_ok(put_sized(placed.cache, next + i, 600));
        assert_int_equal(stats_of(placed.cache).expirations, i + 1);
    }
    assert_int_equal(stats_of(placed.cache).evictions, evictions);
    unplace(&placed);
}

/* Random puts and removals of entries that together take a third of the buffer at most. */
static void assert_no_evictions_while_a_third_full(telru_cache *cache)
{
    dice d = {.state = first_seed()};
    const uint64_t evictions = stats_of(cache).evictions;
    for (int step = 0; step < 20000; step++) {
        const uint32_t key = 100000 + roll(&d, 200);
        if (one_in(&d, 4))
            (void)telru_remove(cache, &key, KEY_SIZE);
        else
            assert_ok(put_sized(cache, key, roll(&d, 256)));
    }
    assert_int_equal(stats_of(cache).evictions, evictions);
}

TEST(a_buffer_that_is_not_full_evicts_nothing)
{
    const telru_options options = copying();
    placed_cache placed = place((size_t)SMALL_BUFFER * 12, &options);
    assert_no_evictions_while_a_third_full(placed.cache);
    unplace(&placed);
}

/* The entries that stay from the first filling lie where the timers would like to be. */
TEST(a_buffer_that_is_not_full_evicts_nothing_for_timers)
{
    telru_options options = copying();
    options.default_ttl_ms = 5000;
    placed_cache placed = place((size_t)SMALL_BUFFER * 12, &options);
    assert_no_evictions_while_a_third_full(placed.cache);
    assert_ok(telru_flush(placed.cache));
    uint32_t end = 0;
    while (stats_of(placed.cache).evictions == 0)
        assert_ok(put_timed(placed.cache, end++, 1000, TELRU_FOREVER));
    for (uint32_t key = 1; key < end - 20; key++)
        assert_ok(telru_remove(placed.cache, &key, KEY_SIZE));
    assert_no_evictions_while_a_third_full(placed.cache);
    unplace(&placed);
}

TEST(a_touch_in_a_full_buffer_evicts_for_its_timer)
{
    telru_options options = copying();
    options.default_ttl_ms = 5000;
    placed_cache placed = place(SMALL_BUFFER, &options);
    uint32_t end = 0;
    while (stats_of(placed.cache).evictions == 0)
        assert_ok(put_timed(placed.cache, end++, 8, TELRU_FOREVER));
    const size_t count = telru_size(placed.cache);
    for (uint32_t key = end; key-- != 0;) {
        uint64_t left = 0;
        if (!has_key(placed.cache, key))
            continue;
        assert_ok(telru_touch(placed.cache, &key, KEY_SIZE, 70));
        assert_ok(telru_time_left(placed.cache, &key, KEY_SIZE, &left));
        assert_int_equal(left, 70);
    }
    assert_in_range(telru_size(placed.cache), count / 4 * 3, count - 1);
    unplace(&placed);
}

/* Small entries are used at random, so that the policy's victims lie all over the buffer. */
static void assert_large_puts_evict_little(telru_policy policy, uint64_t ttl_ms)
{
    enum { SMALL = 40, LARGE = 40000 };
    dice d = {.state = first_seed()};
    telru_options options = copying();
    options.policy = policy;
    options.default_ttl_ms = ttl_ms;
    options.count_bytes = true;
    placed_cache placed = place(MIB / 2, &options);
    const uint32_t next = fill_up(placed.cache, 0, SMALL);
    for (uint32_t i = 0; i < 2 * next; i++) {
        const uint32_t key = (roll(&d, 256) * 256 + roll(&d, 256)) % next;
        (void)telru_get(placed.cache, &key, KEY_SIZE);
    }
    for (uint32_t key = next; key != next + 40; key++) {
        const uint64_t before = stats_of(placed.cache).evicted_weight;
        assert_ok(put_sized(placed.cache, key, LARGE));
        assert_in_range(stats_of(placed.cache).evicted_weight - before, 0, 4 * LARGE);
        assert_true(has_key(placed.cache, key));
    }
    assert_true(telru_weight(placed.cache) > MIB / 4);
    unplace(&placed);
}

TEST(a_put_evicts_about_three_times_its_size_at_most)
{
    assert_large_puts_evict_little(TELRU_POLICY_LRU, 0);
}

TEST(an_adaptive_put_with_timers_evicts_about_three_times_its_size_at_most)
{
    assert_large_puts_evict_little(TELRU_POLICY_ADAPTIVE, 5000);
}

TEST(the_statistics_tell_how_much_of_the_buffer_is_occupied)
{
    const telru_options options = copying();
    placed_cache placed = place(SMALL_BUFFER, &options);
    const uint64_t empty = stats_of(placed.cache).memory;
    assert_in_range(empty, 1, SMALL_BUFFER / 3);
    assert_ok(put_sized(placed.cache, 0, 1000));
    const uint64_t one = stats_of(placed.cache).memory;
    assert_in_range(one - empty, 1000, 1100);
    telru_handle *const handle = hold_key(placed.cache, &(uint32_t){0}, KEY_SIZE);
    assert_ok(telru_flush(placed.cache));
    assert_int_equal(stats_of(placed.cache).memory, one);
    telru_release(placed.cache, handle);
    assert_int_equal(stats_of(placed.cache).memory, empty);
    const uint32_t count = fill_up(placed.cache, 0, 8);
    const telru_stats full = stats_of(placed.cache);
    assert_in_range(full.memory, SMALL_BUFFER - 100, SMALL_BUFFER);
    assert_int_equal(telru_size(placed.cache), count - 1);
    assert_true(full.evictions == 1 && full.evicted_weight == 1 && full.rejections == 0);
    unplace(&placed);
}

/* A hole of 128 MiB or more is too large for its header. The copies come from a second buffer. */
TEST(a_buffer_of_hundreds_of_megabytes_takes_entries_of_up_to_sixteen)
{
    enum { LARGEST = 16 * MIB - KEY_SIZE, FITTING = 10 };
    telru_options options = copying();
    placed_cache source = place(LARGEST + 1, NULL);
    placed_cache placed = place((size_t)172 * MIB, &options);
    const uint64_t empty = stats_of(placed.cache).memory;
    for (int round = 0; round < 2; round++) {
        for (uint32_t key = 0; key <= FITTING; key++) {
            assert_ok(
                telru_put_copy(placed.cache, &key, KEY_SIZE, source.buffer.bytes, LARGEST, NULL));
            assert_ok(put_sized(placed.cache, 100 + key, 10));
        }
        assert_status(
            telru_put_copy(placed.cache, KEY("over"), source.buffer.bytes, LARGEST + 1, NULL),
            TELRU_TOO_LARGE);
        assert_int_equal(stats_of(placed.cache).evictions, round + 1);
        /* The hole grows from one end in the first round, and from the other in the second. */
        for (uint32_t i = 0; i <= FITTING; i++) {
            const uint32_t key = round == 0 ? i : FITTING - i;
            assert_true(has_key(placed.cache, 100 + key));
            assert_ok(telru_remove(placed.cache, &(uint32_t){100 + key}, KEY_SIZE));
            (void)telru_remove(placed.cache, &key, KEY_SIZE);
        }
        assert_int_equal(stats_of(placed.cache).memory, empty);
    }
    unplace(&placed);
    unplace(&source);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sixteen_kib_keep_the_promises_with_any_options),
        cmocka_unit_test(a_smaller_buffer_is_turned_down_or_keeps_the_promises),
        cmocka_unit_test(with_nothing_held_every_put_fits_however_sizes_and_lifetimes_mix),
        cmocka_unit_test(an_allocator_shards_and_missing_arguments_are_invalid),
        cmocka_unit_test(the_cache_is_all_in_its_buffer_which_may_be_abandoned_and_used_again),
        cmocka_unit_test(files_are_unsupported_and_compact_and_reserve_do_nothing),
        cmocka_unit_test(capacity_and_weight_still_bind),
        cmocka_unit_test(more_than_an_eighth_is_too_large_and_evicts_nothing),
        cmocka_unit_test(with_one_size_the_least_recently_used_entry_goes_and_no_other),
        cmocka_unit_test(with_one_size_and_lifetimes_the_order_is_exact_too),
        cmocka_unit_test(expired_entries_go_before_the_least_recently_used),
        cmocka_unit_test(a_buffer_that_is_not_full_evicts_nothing),
        cmocka_unit_test(a_buffer_that_is_not_full_evicts_nothing_for_timers),
        cmocka_unit_test(a_touch_in_a_full_buffer_evicts_for_its_timer),
        cmocka_unit_test(a_put_evicts_about_three_times_its_size_at_most),
        cmocka_unit_test(an_adaptive_put_with_timers_evicts_about_three_times_its_size_at_most),
        cmocka_unit_test(the_statistics_tell_how_much_of_the_buffer_is_occupied),
        cmocka_unit_test(a_buffer_of_hundreds_of_megabytes_takes_entries_of_up_to_sixteen),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
