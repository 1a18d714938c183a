/*
 * Builds that leave things out. Each test expects TELRU_UNSUPPORTED of a build that lacks the
 * feature, and success of one that has it. tests/package/exports.sh checks the list of functions.
 */
#include "image.h"
#include "support.h"

#include <telru/shm.h>

#ifdef __linux__
#include <sys/syscall.h>
#include <unistd.h>
#endif

static telru_status status_given(unsigned features)
{
    return build_has(features) ? TELRU_OK : TELRU_UNSUPPORTED;
}

/* Skips the test unless a cache without the clock option refuses lifetimes. */
static void needs_refused_lifetimes(void)
{
    if (!build_has(WITH_CLOCK))
        return;
    print_message("skipped: this build refuses no lifetime\n");
    skip();
}

static telru_put_options lasting(uint64_t ttl_ms)
{
    telru_put_options how = PLAIN;
    how.ttl_ms = ttl_ms;
    return how;
}

/* Both ways to make a cache give this result. */
static void assert_creation(const telru_options *options, telru_status expected)
{
    static unsigned char buffer[16384];
    for (int is_in_buffer = 0; is_in_buffer < 2; is_in_buffer++) {
        telru_cache *cache = fresh_value();
        assert_status_exactly(is_in_buffer
                                  ? telru_create_in(&cache, buffer, sizeof buffer, 100, options)
                                  : telru_create(&cache, 100, options),
                              expected);
        assert_int_equal(cache != NULL, expected == TELRU_OK);
        telru_destroy(cache);
    }
}

TEST(an_option_is_unsupported_exactly_if_its_feature_is_left_out_and_invalid_comes_first)
{
    probe p;
    uint64_t (*const clock)(void *) = probe_options(&p).clock;
    const struct {
        telru_options options;
        unsigned features;
    } cases[] = {
        {{.thread_safe = true}, WITH_THREADS},
        {{.policy = TELRU_POLICY_ADAPTIVE}, WITH_ADAPTIVE},
        {{.policy = TELRU_POLICY_ADAPTIVE, .prefer_small = true}, WITH_ADAPTIVE},
        {{.keep_held = true}, WITH_PINNING},
        {{.keep_held = true, .soft_limits = true}, WITH_PINNING},
        {{.default_ttl_ms = 1}, WITH_CLOCK},
        {{.idle_ms = 1}, WITH_CLOCK},
        {{.default_ttl_ms = 1, .clock = clock}, WITH_LIFETIMES},
        {{.idle_ms = 1, .clock = clock}, WITH_LIFETIMES},
        {{.default_ttl_ms = TELRU_FOREVER, .idle_ms = TELRU_FOREVER}, 0},
        {{.clock = clock}, 0},
        {{.compact = true, .wipe = true, .copy_values = true, .count_bytes = true}, 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        telru_options options = cases[i].options;
        options.struct_size = sizeof options;
        options.context = &p;
        assert_creation(&options, status_given(cases[i].features));
        options.refresh_after_percent = 100;
        assert_creation(&options, TELRU_INVALID);
    }
}

/* Linux has them, but an emulator of it may not. */
static bool may_lack_robust_locks(void)
{
#ifdef __linux__
    void *list;
    size_t size;
    return syscall(SYS_get_robust_list, 0L, &list, &size) != 0;
#else
    return true;
#endif
}

TEST(a_shared_cache_needs_threads_and_pages)
{
    telru_shm *shm = fresh_value();
    telru_options options = DEFAULTS;
    options.keep_held = true;
    assert_status_exactly(telru_shm_create(&shm, 1U << 20U, &options), TELRU_INVALID);
    const telru_status status = telru_shm_create(&shm, 1U << 20U, NULL);
    assert_int_equal(shm != NULL, status == TELRU_OK);
    telru_shm_destroy(shm);
    if (status == TELRU_UNSUPPORTED && may_lack_robust_locks())
        return;
    assert_status_exactly(status, status_given(WITH_THREADS | WITH_PAGES));
}

static telru_action store_on_terms(const telru_item *present, void **value, telru_put_options *how,
                                   void *terms)
{
    (void)present;
    *value = fresh_value();
    *how = *(const telru_put_options *)terms;
    return TELRU_STORE;
}

/* Makes each call that can give the key a lifetime, in a cache of pointers. */
static void assert_each_put(telru_cache *cache, const char *key, telru_put_options how,
                            telru_status expected)
{
    telru_handle *handle = fresh_value();
    assert_status_exactly(telru_put_with(cache, key, 1, fresh_value(), &how), expected);
    assert_status_exactly(telru_update(cache, key, 1, store_on_terms, &how), expected);
    assert_status_exactly(telru_put_acquire(cache, key, 1, fresh_value(), &how, &handle), expected);
    assert_int_equal(handle != NULL, expected == TELRU_OK);
    telru_release(cache, handle);
    assert_status_exactly(telru_touch(cache, key, 1, how.ttl_ms), expected);
}

TEST(a_lifetime_needs_timers_and_a_clock_but_zero_and_forever_need_neither)
{
    for (int has_clock = 0; has_clock < 2; has_clock++) {
        probe p;
        const telru_options options = has_clock ? probe_options(&p) : DEFAULTS;
        telru_cache *const cache = make_cache(2, &options);
        assert_each_put(cache, "a", lasting(3600000),
                        status_given(has_clock ? WITH_LIFETIMES : WITH_CLOCK));
        assert_each_put(cache, "a", lasting(0), TELRU_OK);
        assert_each_put(cache, "a", lasting(TELRU_FOREVER), TELRU_OK);
        uint64_t left = 0;
        assert_status_exactly(telru_time_left(cache, KEY("a"), &left), TELRU_OK);
        assert_true(left == TELRU_FOREVER);
        left = 0;
        assert_int_equal(telru_purge_some(cache, 1, &left), 0);
        assert_true(left == TELRU_FOREVER);
        telru_destroy(cache);
    }
}

/* A full cache, with the keys "b a", that has no clock option. */
static telru_cache *open_without_clock(probe *p)
{
    telru_options options = probe_options(p);
    options.clock = NULL;
    put_letters(open_probe(p, 2, &options), "ab");
    return p->cache;
}

TEST(an_unsupported_lifetime_changes_nothing_even_with_or_remove)
{
    needs_refused_lifetimes();
    probe p;
    telru_cache *const cache = open_without_clock(&p);
    telru_load *const load = open_load(cache, "c");
    const telru_stats before = stats_of(cache);
    for (unsigned flags = 0; flags < 8; flags++) {
        telru_put_options how = lasting(1);
        how.or_remove = (flags & 1U) != 0;
        how.keep_deadline = (flags & 2U) != 0;
        how.if_absent = (flags & 4U) != 0;
        assert_each_put(cache, "a", how, TELRU_UNSUPPORTED);
        assert_each_put(cache, "c", how, TELRU_UNSUPPORTED);
    }
    const telru_stats after = stats_of(cache);
    assert_memory_equal(&after.hits, &before.hits, sizeof after - offsetof(telru_stats, hits));
    assert_keys(cache, "b a");
    assert_log(&p.released, "");
    assert_status_exactly(telru_load_finish(cache, load, NULL, NULL), TELRU_OK);
    assert_keys(cache, "c b"); /* so the load was not overruled */
    telru_destroy(cache);
}

TEST(a_copy_with_an_unsupported_lifetime_leaves_the_old_one)
{
    needs_refused_lifetimes();
    telru_options options = DEFAULTS;
    options.copy_values = true;
    telru_cache *const cache = make_cache(1, &options);
    assert_status_exactly(telru_put_copy(cache, KEY("a"), KEY("old"), NULL), TELRU_OK);
    telru_put_options how = lasting(1);
    how.or_remove = true;
    assert_status_exactly(telru_put_copy(cache, KEY("a"), KEY("new"), &how), TELRU_UNSUPPORTED);
    assert_status_exactly(telru_put_copy(cache, KEY("a"), "", SIZE_MAX, &how), TELRU_UNSUPPORTED);
    assert_string_equal(telru_get_str(cache, "a"), "old");
    telru_destroy(cache);
}

TEST(a_malformed_call_is_invalid_whatever_its_lifetime)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    telru_cache *const cache = make_cache(1, &options);
    telru_put_options how = lasting(1);
    assert_status_exactly(telru_put_with(cache, KEY("a"), NULL, &how), TELRU_INVALID);
    assert_status_exactly(telru_put_copy(cache, NULL, 1, KEY("v"), &how), TELRU_INVALID);
    assert_status_exactly(telru_put_copy(cache, KEY("a"), NULL, 1, &how), TELRU_INVALID);
    assert_status_exactly(telru_touch(cache, NULL, 1, 1), TELRU_INVALID);
    telru_load *const load = open_load(cache, "a");
    telru_handle *handle = NULL;
    how.value_size = 1;
    assert_status_exactly(telru_put_acquire(cache, KEY("a"), NULL, &how, &handle), TELRU_INVALID);
    assert_status_exactly(telru_load_finish(cache, load, NULL, &how), TELRU_INVALID);
    assert_status_exactly(telru_load_renew(cache, load, NULL, 1), TELRU_INVALID);
    assert_status_exactly(telru_put_copy(cache, KEY("b"), KEY("v"), NULL), TELRU_OK);
    handle = hold_key(cache, KEY("b"));
    assert_status_exactly(telru_load_renew(cache, load, handle, 1), TELRU_INVALID);
    telru_release(cache, handle);
    how.no_store = true;
    assert_status_exactly(telru_put_copy(cache, KEY("a"), KEY("v"), &how), TELRU_INVALID);
    assert_status_exactly(telru_load_fail(cache, load, 1), TELRU_OK);
    telru_destroy(cache);
}

TEST(an_unsupported_lifetime_leaves_a_load_open)
{
    needs_refused_lifetimes();
    probe p;
    telru_cache *const cache = open_without_clock(&p);
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_status_exactly(telru_remove_str(cache, "a"), TELRU_OK);
    telru_load *const load = open_load(cache, "a");
    const telru_put_options how = lasting(1);
    assert_status_exactly(telru_load_finish(cache, load, value_of(1), &how), TELRU_UNSUPPORTED);
    assert_status_exactly(telru_load_renew(cache, load, handle, 1), TELRU_UNSUPPORTED);
    const telru_stats stats = stats_of(cache);
    assert_true(stats.open_loads == 1 && stats.loads == 0 && stats.rejections == 0);
    assert_log(&p.released, "");
    assert_status_exactly(telru_load_finish(cache, load, value_of(2), NULL), TELRU_OK);
    assert_ptr_equal(telru_get_str(cache, "a"), value_of(2));
    telru_release(cache, handle);
    telru_destroy(cache);
}

TEST(a_loaded_value_with_an_unsupported_lifetime_reaches_its_caller_and_counts_as_a_rejection)
{
    needs_refused_lifetimes();
    for (int copies = 0; copies < 2; copies++) {
        probe p;
        telru_options options = probe_options(&p);
        options.clock = NULL;
        options.copy_values = copies;
        telru_cache *const cache = open_probe(&p, 2, &options);
        char text[] = "loaded";
        loader_script script = {.value = text, .how = lasting(1)};
        script.how.value_size = copies ? strlen(text) : 0;
        telru_handle *handle = NULL;
        assert_status_exactly(telru_get_or_load(cache, KEY("a"), load_by_script, &script, &handle),
                              TELRU_OK);
        assert_string_equal(telru_handle_value(handle), "loaded");
        assert_keys(cache, "");
        const telru_stats stats = stats_of(cache);
        assert_true(stats.rejections == 1 && stats.loads == 1 && stats.load_failures == 0);
        assert_log(&p.released, "");
        telru_release(cache, handle);
        assert_log(&p.released, "a:evicted");
        telru_destroy(cache);
    }
}

TEST(save_and_restore_need_files_and_invalid_comes_first)
{
    for (int copies = 0; copies < 2; copies++) {
        telru_options options = DEFAULTS;
        options.copy_values = copies;
        telru_cache *const cache = make_cache(1, &options);
        const telru_status expected = copies ? status_given(WITH_FILES) : TELRU_INVALID;
        assert_status_exactly(telru_save(cache, scratch_path()), expected);
        assert_status_exactly(telru_restore(cache, scratch_path()), expected);
        assert_int_equal(remove(scratch_path()) == 0, expected == TELRU_OK);
        assert_status_exactly(telru_save(cache, NULL), TELRU_INVALID);
        assert_status_exactly(telru_restore(cache, NULL), TELRU_INVALID);
        telru_destroy(cache);
    }
}

TEST(without_lifetimes_a_saved_file_that_has_one_is_refused_whole)
{
    needs(WITH_FILES);
    const uint64_t far_future = UINT64_C(1) << 50U; /* so no time has passed since the save */
    for (size_t mortal = 0; mortal <= 3; mortal++) {
        image file = image_begin(far_future, 3);
        for (size_t i = 0; i < 3; i++)
            image_add(&file, (image_record){&"abc"[i], 1, KEY("value"), 1,
                                            i == mortal ? 3600000 : TELRU_FOREVER});
        image_finish(&file, scratch_path());
        telru_options options = DEFAULTS;
        options.copy_values = true;
        telru_cache *const cache = make_cache(3, &options);
        const telru_status expected = status_given(mortal < 3 ? WITH_LIFETIMES : 0);
        assert_status_exactly(telru_restore(cache, scratch_path()), expected);
        assert_int_equal(telru_size(cache), expected == TELRU_OK ? 3 : 0);
        telru_destroy(cache);
    }
}

TEST(without_pages_compact_moves_nothing)
{
    if (build_has(WITH_PAGES)) {
        print_message("skipped: this build has pages\n");
        skip();
    }
    enum { COUNT = 8000, STEP = 16 };
    static const void *places[COUNT];
    telru_options options = DEFAULTS;
    options.copy_values = options.compact = true;
    telru_cache *const cache = make_cache(COUNT, &options);
    for (size_t key = 0; key < COUNT; key++) {
        assert_status_exactly(telru_put_copy(cache, &key, sizeof key, KEY("v"), NULL), TELRU_OK);
        places[key] = telru_get(cache, &key, sizeof key);
    }
    for (size_t key = 0; key < COUNT; key += STEP)
        assert_non_null(telru_get(cache, &key, sizeof key));
    assert_status_exactly(telru_resize(cache, COUNT / STEP), TELRU_OK);
    for (size_t key = 0; key < COUNT; key += STEP)
        assert_ptr_equal(telru_get(cache, &key, sizeof key), places[key]);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            an_option_is_unsupported_exactly_if_its_feature_is_left_out_and_invalid_comes_first),
        cmocka_unit_test(a_shared_cache_needs_threads_and_pages),
        cmocka_unit_test(a_lifetime_needs_timers_and_a_clock_but_zero_and_forever_need_neither),
        cmocka_unit_test(an_unsupported_lifetime_changes_nothing_even_with_or_remove),
        cmocka_unit_test(a_copy_with_an_unsupported_lifetime_leaves_the_old_one),
        cmocka_unit_test(a_malformed_call_is_invalid_whatever_its_lifetime),
        cmocka_unit_test(an_unsupported_lifetime_leaves_a_load_open),
        cmocka_unit_test(
            a_loaded_value_with_an_unsupported_lifetime_reaches_its_caller_and_counts_as_a_rejection),
        cmocka_unit_test(save_and_restore_need_files_and_invalid_comes_first),
        cmocka_unit_test(without_lifetimes_a_saved_file_that_has_one_is_refused_whole),
        cmocka_unit_test(without_pages_compact_moves_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
