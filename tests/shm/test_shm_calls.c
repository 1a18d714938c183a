/* The shared cache's calls and options, within one process. */
#include "workers.h"

static char large[MIB];

static void put_many(telru_shm *shm, uint64_t first, uint64_t end, size_t size)
{
    for (uint64_t key = first; key < end; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, large, size, NULL));
}

TEST(values_are_copied_in_and_out_until_they_are_removed)
{
    telru_shm *const shm = make_shm(4 * MIB, NULL);
    char text[] = "first";
    assert_ok(put_text(shm, "a", text));
    text[0] = '?';
    assert_true(has_text(shm, "a", "first"));
    assert_ok(put_text(shm, "a", "second"));
    size_t size = 0;
    assert_status(telru_shm_get(shm, KEY("a"), text, 5, &size), TELRU_TOO_LARGE);
    assert_int_equal(size, 6);
    assert_string_equal(text, "?irst");
    assert_ok(telru_shm_remove(shm, KEY("a")));
    assert_status(telru_shm_remove(shm, KEY("a")), TELRU_MISSING);
    assert_true(is_missing(shm, "a"));
    telru_shm_destroy(shm);
}

TEST(the_empty_key_is_one_key_wherever_it_points)
{
    telru_shm *const shm = make_shm_of(32);
    assert_ok(telru_shm_put(shm, NULL, 0, NULL, 0, NULL));
    assert_true(has_text(shm, "", ""));
    telru_shm_destroy(shm);
}

TEST(size_and_flush_cover_every_shard)
{
    telru_shm *const shm = make_shm_of(32);
    put_many(shm, 0, 2000, 8);
    assert_int_equal(telru_shm_size(shm), 2000);
    assert_ok(telru_shm_flush(shm));
    assert_int_equal(telru_shm_size(shm), 0);
    telru_shm_destroy(shm);
}

TEST(an_update_stores_leaves_or_drops)
{
    telru_shm *const shm = make_shm_of(4);
    step_script script = {.action = TELRU_STORE, .bytes = "new", .size = 3};
    assert_ok(telru_shm_update(shm, KEY("a"), step_by_script, &script));
    assert_null(script.seen);
    script = (step_script){.action = TELRU_LEAVE};
    assert_ok(telru_shm_update(shm, KEY("a"), step_by_script, &script));
    assert_int_equal(script.seen_size, 3);
    assert_true(has_text(shm, "a", "new"));
    script.action = TELRU_DROP;
    assert_ok(telru_shm_update(shm, KEY("a"), step_by_script, &script));
    assert_status(telru_shm_update(shm, KEY("a"), step_by_script, &script), TELRU_MISSING);
    telru_shm_destroy(shm);
}

static telru_shm *other_cache;

static int stop_at_third(const telru_item *item, void *count)
{
    (void)item;
    return ++*(int *)count == 3;
}

static void expect_from_newer_calls(telru_shm *shm, telru_status status)
{
    loader_script script = {.how = PLAIN};
    int visits = 0;
    size_t removed = 7;
    assert_status(telru_shm_get_or_load(shm, KEY("z"), NULL, 0, NULL, 0, load_by_script, &script),
                  status);
    assert_status(telru_shm_increment(shm, KEY("z"), 1, 0, NULL), status);
    assert_status(telru_shm_touch(shm, KEY("z"), 0), status);
    assert_status(telru_shm_time_left(shm, KEY("z"), NULL), status);
    assert_status(telru_shm_walk(shm, stop_at_third, &visits), status);
    assert_status(telru_shm_remove_if(shm, has_prefix, (char[]){""}, &removed), status);
    assert_int_equal(telru_shm_purge_expired(shm), 0);
    assert_true(script.runs == 0 && visits == 0 && removed == 0);
    if (build_has(WITH_FILES)) {
        assert_status(telru_shm_save(shm, "never-written"), status);
        assert_status(telru_shm_restore(shm, "never-written"), status);
    }
}

static void make_every_call(telru_shm *shm)
{
    expect_from_newer_calls(shm, TELRU_BUSY);
    telru_stats stats = TELRU_STATS_INIT;
    step_script script = {.action = TELRU_DROP};
    for (uint64_t key = 0; key < 200; key++) { /* enough to meet every shard */
        assert_status(telru_shm_put(shm, &key, sizeof key, "x", 1, NULL), TELRU_BUSY);
        assert_status(telru_shm_get(shm, &key, sizeof key, large, 8, NULL), TELRU_BUSY);
        assert_status(telru_shm_update(shm, &key, sizeof key, step_by_script, &script), TELRU_BUSY);
        assert_status(telru_shm_remove(shm, &key, sizeof key), TELRU_BUSY);
    }
    assert_status(telru_shm_flush(shm), TELRU_BUSY);
    assert_status(telru_shm_get_stats(shm, &stats), TELRU_BUSY);
    assert_int_equal(telru_shm_size(shm), 0);
    telru_shm_destroy(shm);
    assert_ok(put_text(other_cache, "a", "served"));
}

TEST(a_call_from_a_step_is_busy_whatever_the_shard_but_another_cache_serves_it)
{
    other_cache = make_shm_of(1);
    for (size_t shards = 1; shards <= TELRU_MAX_SHARDS; shards *= 2) {
        telru_shm *const shm = make_shm_of(shards);
        put_many(shm, 0, 200, 8);
        for (char key[] = "a"; *key <= 'z'; ++*key)
            assert_ok(run_in_step(shm, key, make_every_call));
        assert_int_equal(telru_shm_size(shm), 200);
        telru_shm_destroy(shm);
    }
    assert_true(has_text(other_cache, "a", "served"));
    telru_shm_destroy(other_cache);
}

TEST(a_null_cache_is_invalid)
{
    telru_stats stats = TELRU_STATS_INIT;
    assert_status(telru_shm_create(NULL, MIB, NULL), TELRU_INVALID);
    assert_status(put_text(NULL, "a", "x"), TELRU_INVALID);
    assert_status(telru_shm_get(NULL, KEY("a"), large, 8, NULL), TELRU_INVALID);
    assert_status(telru_shm_update(NULL, KEY("a"), step_by_script, NULL), TELRU_INVALID);
    assert_status(telru_shm_remove(NULL, KEY("a")), TELRU_INVALID);
    assert_status(telru_shm_flush(NULL), TELRU_INVALID);
    assert_status(telru_shm_get_stats(NULL, &stats), TELRU_INVALID);
    assert_int_equal(telru_shm_size(NULL), 0);
    expect_from_newer_calls(NULL, TELRU_INVALID);
    telru_shm_destroy(NULL);
}

static void expect_key_refused(telru_shm *shm, const void *key, size_t key_len, telru_status status)
{
    assert_status(telru_shm_put(shm, key, key_len, "x", 1, NULL), status);
    assert_status(telru_shm_get(shm, key, key_len, large, 8, NULL), status);
    assert_status(telru_shm_update(shm, key, key_len, step_by_script, NULL), status);
    assert_status(telru_shm_remove(shm, key, key_len), status);
    assert_status(telru_shm_get_or_load(shm, key, key_len, large, 8, NULL, 0, load_by_script, NULL),
                  status);
    assert_status(telru_shm_increment(shm, key, key_len, 1, 0, NULL), status);
    assert_status(telru_shm_touch(shm, key, key_len, 0), status);
    assert_status(telru_shm_time_left(shm, key, key_len, NULL), status);
}

TEST(a_wrong_argument_is_refused_and_changes_nothing)
{
    telru_shm *const shm = make_shm_of(4);
    assert_ok(put_text(shm, "a", "kept"));
    expect_key_refused(shm, NULL, 1, TELRU_INVALID);
    expect_key_refused(shm, "a", (size_t)TELRU_MAX_KEY_LEN + 1, TELRU_TOO_LARGE);
    assert_status(telru_shm_put(shm, KEY("a"), NULL, 1, NULL), TELRU_INVALID);
    assert_status(telru_shm_put(shm, KEY("a"), "x", SIZE_MAX, NULL), TELRU_TOO_LARGE);
    assert_status(telru_shm_put(shm, KEY("a"), "x", 1, &(telru_put_options){0}), TELRU_INVALID);
    telru_put_options how = PLAIN;
    how.no_store = true;
    assert_status(telru_shm_put(shm, KEY("a"), "x", 1, &how), TELRU_INVALID);
    assert_status(telru_shm_get(shm, KEY("a"), NULL, 8, NULL), TELRU_INVALID);
    assert_status(telru_shm_update(shm, KEY("a"), NULL, NULL), TELRU_INVALID);
    step_script script = {.action = (telru_action)3};
    assert_status(telru_shm_update(shm, KEY("a"), step_by_script, &script), TELRU_INVALID);
    assert_status(telru_shm_get_or_load(shm, KEY("a"), large, 8, NULL, 0, NULL, NULL),
                  TELRU_INVALID);
    assert_status(telru_shm_get_or_load(shm, KEY("b"), NULL, 8, NULL, 0, load_by_script, NULL),
                  TELRU_INVALID);
    assert_status(telru_shm_walk(shm, NULL, NULL), TELRU_INVALID);
    assert_status(telru_shm_remove_if(shm, NULL, NULL, NULL), TELRU_INVALID);
    assert_status(telru_shm_save(shm, NULL), TELRU_INVALID);
    assert_status(telru_shm_restore(shm, NULL), TELRU_INVALID);
    assert_status(telru_shm_get_stats(shm, NULL), TELRU_INVALID);
    assert_status(telru_shm_get_stats(shm, &(telru_stats){0}), TELRU_INVALID);
    assert_true(has_text(shm, "a", "kept"));
    telru_shm_destroy(shm);
}

static void expect_no_cache(size_t bytes, const telru_options *options, telru_status status)
{
    telru_shm *shm = fresh_value();
    assert_status(telru_shm_create(&shm, bytes, options), status);
    assert_null(shm);
}

TEST(every_option_that_it_does_not_take_is_invalid)
{
#define FIELD(name) offsetof(telru_options, name)
    const size_t refused[] = {FIELD(deleter),
                              FIELD(before_remove),
                              FIELD(hash),
                              FIELD(equal),
                              FIELD(allocator.allocate),
                              FIELD(allocator.deallocate),
                              FIELD(allow_zero_capacity),
                              FIELD(max_weight),
                              FIELD(max_entry_weight),
                              FIELD(refresh_ahead_ms),
                              FIELD(keep_held),
                              FIELD(reserved),
                              FIELD(refresh_retry_ms),
                              FIELD(soft_limits),
                              FIELD(prefer_small),
                              FIELD(refresh_after_percent),
                              FIELD(reserved_too)};
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        telru_options options = DEFAULTS;
        options.policy = TELRU_POLICY_ADAPTIVE; /* with which prefer_small suits other caches */
        ((unsigned char *)&options)[refused[i]] = 1;
        expect_no_cache(MIB, &options, TELRU_INVALID);
        expect_no_cache(SIZE_MAX, &options, TELRU_INVALID);
    }
    expect_no_cache(MIB, &(telru_options){0}, TELRU_INVALID);
    expect_no_cache(MIB, &(telru_options){sizeof(telru_options), .policy = (telru_policy)2},
                    TELRU_INVALID);
}

TEST(structs_of_earlier_and_later_releases_are_understood)
{
    struct {
        telru_options known;
        uint64_t unknown;
    } later = {DEFAULTS, 1};
    later.known.struct_size = sizeof later;
    expect_no_cache(MIB, &later.known, TELRU_INVALID);
    later.unknown = 0;
    telru_shm_destroy(make_shm(MIB, &later.known));

    telru_options earlier = DEFAULTS;
    earlier.struct_size = offsetof(telru_options, max_entry_weight);
    earlier.keep_held = true; /* beyond its end */
    telru_shm *const shm = make_shm(MIB, &earlier);
    assert_true(is_missing(shm, "a"));
    telru_stats stats = {.struct_size = offsetof(telru_stats, rejections), .resets = 7};
    assert_ok(telru_shm_get_stats(shm, &stats));
    assert_true(stats.misses == 1 && stats.resets == 7);
    telru_shm_destroy(shm);
}

TEST(too_few_or_too_many_bytes_are_no_memory)
{
    const size_t sizes[] = {0, 1, 1000, PTRDIFF_MAX, (size_t)PTRDIFF_MAX + 1, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        if (sizes[i] != INT32_MAX) /* which a 32-bit system may grant */
            expect_no_cache(sizes[i], NULL, TELRU_NO_MEMORY);
    }
}

TEST(an_entry_may_be_an_eighth_of_a_shard_and_the_shards_are_counted_as_documented)
{
    const struct {
        size_t bytes, asked, shards;
    } cases[] = {{8 * MIB, 0, 16},      {4 * MIB, 0, 16},         {4 * MIB - 1, 0, 8},
                 {4 * MIB, 1, 1},       {4 * MIB, 3, 2},          {4 * MIB, 15, 8},
                 {16 * MIB, 32, 32},    {16 * MIB, SIZE_MAX, 32}, {512 * KIB, 32, 2},
                 {512 * KIB - 1, 2, 1}, {16 * KIB, 0, 1},         {3 * MIB + 13, 4, 4}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        telru_options options = DEFAULTS;
        options.shards = cases[i].asked;
        telru_shm *const shm = make_shm(cases[i].bytes, &options);
        const size_t largest = cases[i].bytes / cases[i].shards / 8 - sizeof(uint64_t);
        put_many(shm, 0, 20 * cases[i].shards, largest);
        assert_status(telru_shm_put(shm, KEY("8 bytes."), large, largest + 1, NULL),
                      TELRU_TOO_LARGE);
        telru_shm_destroy(shm);
    }
}

TEST(lifetimes_follow_the_clock_and_its_context)
{
    uint64_t now = 0;
    telru_options options = clocked_by(&now);
    options.default_ttl_ms = 100;
    options.idle_ms = 60;
    telru_shm *const shm = make_shm(MIB, &options);
    assert_ok(put_text(shm, "idle", "x"));
    assert_ok(put_text(shm, "used", "x"));
    now = 59;
    assert_true(has_text(shm, "used", "x"));
    now = 99;
    assert_true(has_text(shm, "used", "x") && is_missing(shm, "idle"));
    now = 100;
    assert_true(is_missing(shm, "used"));
    telru_shm_destroy(shm);
}

TEST(only_the_adaptive_policy_keeps_a_used_entry_through_a_scan)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        const telru_options options = in_layout(DEFAULTS, layout);
        telru_shm *const shm = make_shm(MIB, &options);
        assert_ok(put_text(shm, "hot", "x"));
        for (uint64_t key = 0; key < 20000; key += 100) {
            put_many(shm, key, key + 100, 200);
            assert_true(has_text(shm, "hot", "x"));
        }
        put_many(shm, 20000, 30000, 200);
        assert_int_equal(has_text(shm, "hot", "x"), options.policy == TELRU_POLICY_ADAPTIVE);
        telru_shm_destroy(shm);
    }
}

/* Which keys are left of an overfull cache depends on the shard that each goes to. */
static uint64_t fingerprint(const telru_options *options)
{
    telru_shm *const shm = make_shm(4 * MIB, options);
    put_many(shm, 0, 3000, 2000);
    uint64_t sum = 0;
    for (uint64_t key = 0; key < 3000; key++)
        sum = sum * 31 + (telru_shm_get(shm, &key, sizeof key, NULL, 0, NULL) != TELRU_MISSING);
    telru_shm_destroy(shm);
    return sum;
}

TEST(a_seed_makes_runs_repeat_and_four_options_make_no_difference)
{
    telru_options options = DEFAULTS;
    assert_int_not_equal(fingerprint(&options), fingerprint(&options));
    const uint64_t seeds[] = {1, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(seeds); i++) {
        options = DEFAULTS;
        options.hash_seed = seeds[i];
        const uint64_t first = fingerprint(&options);
        options.thread_safe = options.copy_values = options.count_bytes = options.compact = true;
        assert_int_equal(fingerprint(&options), first);
        options.hash_seed = 2;
        assert_int_not_equal(fingerprint(&options), first);
    }
}

TEST(the_statistics_add_up_the_shards)
{
    telru_shm *const shm = make_shm_of(4);
    const uint64_t empty = shm_stats(shm).memory;
    put_many(shm, 0, 2000, 1000);
    for (uint64_t key = 0; key < 2000; key++)
        (void)telru_shm_get(shm, &key, sizeof key, large, 1000, NULL);
    assert_status(telru_shm_put(shm, KEY("a"), large, MIB, NULL), TELRU_TOO_LARGE);
    const telru_stats stats = shm_stats(shm);
    const size_t size = telru_shm_size(shm);
    assert_in_range(size, 800, 1000);
    assert_int_equal(stats.hits, size);
    assert_int_equal(stats.misses, 2000 - size);
    assert_int_equal(stats.evictions, 2000 - size);
    assert_int_equal(stats.evicted_weight, 2000 - size);
    assert_int_equal(stats.rejections, 1);
    assert_int_equal(stats.resets, 0);
    assert_in_range(stats.memory, empty + size * 1000, MIB + 4 * KIB);
    telru_shm_destroy(shm);
}

static int visit_with_every_call(const telru_item *item, void *shm)
{
    (void)item;
    make_every_call(shm);
    return 0;
}

static bool match_with_every_call(const telru_item *item, void *shm)
{
    return visit_with_every_call(item, shm) != 0;
}

TEST(visit_and_match_have_the_rules_of_a_step)
{
    other_cache = make_shm_of(1);
    telru_shm *const shm = make_shm_of(4);
    put_many(shm, 0, 20, 8);
    assert_ok(telru_shm_walk(shm, visit_with_every_call, shm));
    assert_ok(telru_shm_remove_if(shm, match_with_every_call, shm, NULL));
    assert_true(telru_shm_size(shm) == 20 && has_text(other_cache, "a", "served"));
    telru_shm_destroy(shm);
    telru_shm_destroy(other_cache);
}

TEST(a_walk_that_is_stopped_enters_no_further_shard)
{
    telru_shm *const shm = make_shm_of(8);
    put_many(shm, 0, 100, 8);
    int visits = 0;
    assert_ok(telru_shm_walk(shm, stop_at_third, &visits));
    assert_int_equal(visits, 3);
    assert_int_equal(count_by_walking(shm), 100);
    telru_shm_destroy(shm);
}

TEST(a_counter_keeps_its_first_deadline_and_refuses_other_sizes_and_overflows)
{
    uint64_t now = 0;
    const telru_options options = clocked_by(&now);
    telru_shm *const shm = make_shm(MIB, &options);
    int64_t count = 0;
    assert_ok(telru_shm_increment(shm, KEY("n"), -5, 100, NULL));
    now = 99;
    assert_status(telru_shm_increment(shm, KEY("n"), INT64_MIN, 100, &count), TELRU_TOO_LARGE);
    assert_ok(telru_shm_increment(shm, KEY("n"), INT64_MAX, 100, &count));
    assert_status(telru_shm_increment(shm, KEY("n"), 6, 100, &count), TELRU_TOO_LARGE);
    assert_true(count == INT64_MAX - 5);
    now = 100;
    assert_ok(telru_shm_increment(shm, KEY("n"), 1, 100, &count));
    assert_int_equal(count, 1);
    assert_ok(put_text(shm, "text", "7"));
    assert_status(telru_shm_increment(shm, KEY("text"), 1, 0, &count), TELRU_INVALID);
    assert_true(has_text(shm, "text", "7"));
    telru_shm_destroy(shm);
}

TEST(a_purge_removes_all_that_has_expired_however_many_batches_that_takes)
{
    uint64_t now = 0;
    telru_options options = clocked_by(&now);
    options.default_ttl_ms = 10;
    options.shards = 2;
    telru_shm *const shm = make_shm(2 * MIB, &options);
    put_many(shm, 0, 7000, 8);
    now = 10;
    put_many(shm, 7000, 7003, 8);
    assert_int_equal(telru_shm_purge_expired(shm), 7000);
    assert_int_equal(telru_shm_size(shm), 3);
    telru_shm_destroy(shm);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_copied_in_and_out_until_they_are_removed),
        cmocka_unit_test(the_empty_key_is_one_key_wherever_it_points),
        cmocka_unit_test(size_and_flush_cover_every_shard),
        cmocka_unit_test(an_update_stores_leaves_or_drops),
        cmocka_unit_test(a_call_from_a_step_is_busy_whatever_the_shard_but_another_cache_serves_it),
        cmocka_unit_test(a_null_cache_is_invalid),
        cmocka_unit_test(a_wrong_argument_is_refused_and_changes_nothing),
        cmocka_unit_test(every_option_that_it_does_not_take_is_invalid),
        cmocka_unit_test(structs_of_earlier_and_later_releases_are_understood),
        cmocka_unit_test(too_few_or_too_many_bytes_are_no_memory),
        cmocka_unit_test(
            an_entry_may_be_an_eighth_of_a_shard_and_the_shards_are_counted_as_documented),
        cmocka_unit_test(lifetimes_follow_the_clock_and_its_context),
        cmocka_unit_test(only_the_adaptive_policy_keeps_a_used_entry_through_a_scan),
        cmocka_unit_test(a_seed_makes_runs_repeat_and_four_options_make_no_difference),
        cmocka_unit_test(the_statistics_add_up_the_shards),
        cmocka_unit_test(visit_and_match_have_the_rules_of_a_step),
        cmocka_unit_test(a_walk_that_is_stopped_enters_no_further_shard),
        cmocka_unit_test(a_counter_keeps_its_first_deadline_and_refuses_other_sizes_and_overflows),
        cmocka_unit_test(a_purge_removes_all_that_has_expired_however_many_batches_that_takes)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
