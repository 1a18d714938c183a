/* Malformed arguments, and structs from other releases. */
#include "ledger.h"
#include "support.h"

static int visit_nothing(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    fail();
    return 0;
}

static void *fold_nothing(const telru_item *item, void *state)
{
    return value_of((uintptr_t)visit_nothing(item, state));
}

static int load_nothing(const void *key, size_t len, void **value, telru_put_options *how,
                        void *arg)
{
    (void)key, (void)len, (void)value, (void)how;
    return visit_nothing(NULL, arg);
}

static void assert_keyed_calls(telru_cache *cache, const void *key, size_t len, telru_status status)
{
    void *value = &value;
    telru_handle *handle = fresh_value();
    telru_item item = {key, len, &item};
    bool found = true;
    size_t stored = 1;
    assert_status(telru_put(cache, key, len, NULL), status);
    assert_status(telru_put_with(cache, key, len, NULL, NULL), status);
    assert_status(telru_put_many(cache, &item, 1, &stored), status);
    assert_status(telru_ref(cache, key, len, &value), status);
    assert_status(telru_peek(cache, key, len, &value), status);
    assert_status(telru_take(cache, key, len, &value), status);
    assert_status(telru_remove(cache, key, len), status);
    assert_status(telru_acquire(cache, key, len, &handle), status);
    assert_null(handle);
    assert_status(telru_get_or_load(cache, key, len, load_nothing, NULL, &handle), status);
    assert_ptr_equal(telru_ref_or(cache, key, len, value), &value);
    assert_false(telru_contains(cache, key, len));
    assert_int_equal(telru_ref_many(cache, &item, 1, &found) + found + stored, 0);
    assert_null(item.value);
}

TEST(a_null_cache_is_invalid)
{
    telru_stats stats = TELRU_STATS_INIT;
    telru_item item;
    assert_keyed_calls(NULL, KEY("8 bytes!"), TELRU_INVALID);
    assert_status(telru_evict(NULL), TELRU_INVALID);
    assert_status(telru_flush(NULL), TELRU_INVALID);
    assert_status(telru_resize(NULL, 1), TELRU_INVALID);
    assert_status(telru_reserve(NULL, 1), TELRU_INVALID);
    assert_status(telru_set_max_weight(NULL, 1), TELRU_INVALID);
    assert_status(telru_get_stats(NULL, &stats), TELRU_INVALID);
    assert_status(telru_walk(NULL, visit_nothing, NULL), TELRU_INVALID);
    assert_ptr_equal(telru_fold(NULL, fold_nothing, &item), &item);
    assert_int_equal(telru_size(NULL) + telru_capacity(NULL) + telru_shard_count(NULL), 0);
    assert_int_equal(telru_weight(NULL) + telru_purge_expired(NULL), 0);
    assert_int_equal(telru_to_array(NULL, &item, 1), 0);
    assert_false(telru_is_empty(NULL));
    assert_null(telru_handle_value(NULL));
    telru_release(NULL, NULL);
    telru_destroy(NULL);
    telru_free_value(NULL, TELRU_REMOVED, NULL);
}

TEST(a_null_key_is_invalid_and_a_huge_one_is_refused_unread)
{
    for (int thread_safe = 0; thread_safe < 2; thread_safe++) {
        telru_options options = TELRU_OPTIONS_INIT;
        options.thread_safe = thread_safe;
        telru_cache *const cache = make_cache(1, &options);
        put_letters(cache, "a");
        assert_keyed_calls(cache, NULL, 8, TELRU_INVALID);
        assert_keyed_calls(cache, value_of(16), (size_t)TELRU_MAX_KEY_LEN + 1, TELRU_TOO_LARGE);
        assert_keyed_calls(cache, value_of(16), SIZE_MAX, TELRU_TOO_LARGE);
        assert_status(telru_put_str(cache, NULL, NULL), TELRU_INVALID);
        assert_status(telru_remove_str(cache, NULL), TELRU_INVALID);
        assert_null(telru_get_str(cache, NULL));
        assert_keys(cache, "a");
        telru_destroy(cache);
    }
}

TEST(other_missing_arguments_are_invalid)
{
    telru_cache *const cache = make_cache(1, NULL);
    telru_handle *handle = NULL;
    put_letters(cache, "a");
    assert_status(telru_create(NULL, 1, NULL), TELRU_INVALID);
    assert_status(telru_resize(cache, 0), TELRU_INVALID);
    assert_status(telru_walk(cache, NULL, NULL), TELRU_INVALID);
    assert_status(telru_get_stats(cache, NULL), TELRU_INVALID);
    assert_status(telru_acquire(cache, KEY("a"), NULL), TELRU_INVALID);
    assert_status(telru_get_or_load(cache, KEY("a"), NULL, NULL, &handle), TELRU_INVALID);
    assert_status(telru_get_or_load(cache, KEY("a"), load_nothing, NULL, NULL), TELRU_INVALID);
    assert_status(telru_put_many(cache, NULL, 1, NULL), TELRU_INVALID);
    assert_ok(telru_put_many(cache, NULL, 0, NULL));
    assert_int_equal(telru_ref_many(cache, NULL, 1, NULL) + telru_to_array(cache, NULL, 1), 0);
    assert_ptr_equal(telru_foldr(cache, NULL, cache), cache);
    telru_release(cache, NULL);
    telru_destroy(cache);
}

static void assert_invalid_iterator(telru_iter *iter, telru_cache *cache, int order)
{
    telru_iter_init(iter, cache, (telru_order)order);
    assert_false(telru_iter_next(iter, NULL));
    assert_status(telru_iter_remove(iter), TELRU_INVALID);
    assert_status(telru_iter_status(iter), TELRU_INVALID);
}

TEST(a_malformed_iterator_yields_nothing)
{
    telru_cache *const cache = make_cache(1, NULL);
    put_letters(cache, "a");
    telru_iter iter;
    assert_invalid_iterator(&iter, NULL, TELRU_MRU_FIRST);
    assert_invalid_iterator(&iter, cache, 2);
    assert_invalid_iterator(NULL, cache, TELRU_MRU_FIRST);
    telru_destroy(cache);
}

static uint64_t hash_nothing(const void *key, size_t len, void *context)
{
    (void)key, (void)context;
    return len;
}

static bool equal_nothing(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)a, (void)b, (void)context;
    return a_len == b_len;
}

TEST(contradictory_options_are_invalid)
{
    const telru_allocator whole = ledger_allocator(NULL);
    const size_t size = sizeof(telru_options);
    const telru_options contradictions[] = {
        {.struct_size = size, .shards = 2},
        {.struct_size = size, .hash = hash_nothing},
        {.struct_size = size, .equal = equal_nothing},
        {.struct_size = size, .allocator.allocate = whole.allocate},
        {.struct_size = size, .allocator.deallocate = whole.deallocate},
        {.struct_size = 0},
        {.struct_size = size - 1},
        {.struct_size = SIZE_MAX - 7},
    };
    for (size_t i = 0; i < COUNT_OF(contradictions); i++) {
        telru_cache *cache = fresh_value();
        assert_status(telru_create(&cache, 100, &contradictions[i]), TELRU_INVALID);
        assert_null(cache);
    }
}

/* On the heap and cut to its size, so that ASan sees any access past it. */
static void *shortened(const void *whole, size_t size)
{
    void *const copy = malloc(size);
    memcpy(copy, whole, size);
    return memcpy(copy, &size, sizeof size);
}

TEST(a_program_built_with_shorter_structs_gets_the_defaults)
{
    probe p;
    telru_options options = probe_options(&p);
    options.max_weight = 1;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    telru_stats stats = TELRU_STATS_INIT;
    telru_options *const old_options = shortened(&options, offsetof(telru_options, max_weight));
    telru_put_options *const old_how = shortened(&how, offsetof(telru_put_options, weight));
    void *const old_stats = shortened(&stats, offsetof(telru_stats, misses));

    telru_cache *const cache = make_cache(2, old_options);
    put_letters(cache, "ab");
    assert_ok(telru_put_with(cache, KEY("c"), NULL, old_how));
    assert_log(&p.released, "a:evicted");
    assert_int_equal(telru_weight(cache), 2);
    assert_non_null(telru_get_str(cache, "b"));
    assert_ok(telru_get_stats(cache, old_stats));
    memcpy(&stats, old_stats, offsetof(telru_stats, misses));
    assert_int_equal(stats.hits, 1);
    assert_int_equal(stats.struct_size, offsetof(telru_stats, misses));
    telru_destroy(cache);
    free(old_options);
    free(old_how);
    free(old_stats);
}

TEST(a_longer_struct_is_invalid_only_if_it_sets_an_unknown_field)
{
    struct {
        telru_options known;
        uint64_t unknown;
    } options = {{.struct_size = sizeof options}, 1};
    struct {
        telru_put_options known;
        uint64_t unknown;
    } how = {{.struct_size = sizeof how}, 1};
    struct {
        telru_stats known;
        uint64_t unknown;
    } stats = {{.struct_size = sizeof stats}, 1};
    telru_cache *cache = NULL;
    assert_status(telru_create(&cache, 1, &options.known), TELRU_INVALID);
    options.unknown = 0;
    assert_ok(telru_create(&cache, 1, &options.known));
    assert_status(telru_put_with(cache, KEY("a"), NULL, &how.known), TELRU_INVALID);
    how.unknown = 0;
    assert_ok(telru_put_with(cache, KEY("a"), NULL, &how.known));
    assert_ok(telru_get_stats(cache, &stats.known));
    assert_int_equal(stats.unknown, 0);
    assert_status(telru_get_stats(cache, &(telru_stats){0}), TELRU_INVALID);
    telru_destroy(cache);
}

#define ENDS_WITH(type, field) (offsetof(type, field) + sizeof((type){0}.field) == sizeof(type))

TEST(no_struct_that_can_grow_ends_in_padding)
{
    assert_true(ENDS_WITH(telru_options, reserved_too));
    assert_true(ENDS_WITH(telru_put_options, reserved));
    assert_true(ENDS_WITH(telru_stats, resets));
}

TEST(each_status_has_its_own_message)
{
    for (int a = TELRU_OK; a <= TELRU_UNSUPPORTED + 1; a++) {
        for (int b = TELRU_OK; b < a; b++)
            assert_string_not_equal(telru_strerror((telru_status)a),
                                    telru_strerror((telru_status)b));
    }
    assert_string_equal(telru_version(), TELRU_VERSION);
}

TEST(a_struct_of_release_1_1_keeps_all_its_fields)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.refresh_retry_ms = 1;
    telru_options *const released = shortened(&options, offsetof(telru_options, refresh_retry_ms));
    telru_options *const between = shortened(&options, offsetof(telru_options, compact));
    telru_cache *cache = make_cache(1, released);
    assert_ok(telru_put_copy(cache, KEY("a"), KEY("b"), NULL));
    telru_destroy(cache);
    assert_status(telru_create(&cache, 1, between), TELRU_INVALID);
    free(released);
    free(between);
}

TEST(the_init_functions_do_what_the_macros_do_for_a_struct_of_any_size)
{
    struct {
        telru_put_options known;
        uint64_t unknown;
    } how;
    memset(&how, 0xff, sizeof how);
    assert_status(telru_put_options_init(&how.known, offsetof(telru_put_options, ttl_ms)),
                  TELRU_INVALID);
    assert_status(telru_put_options_init(NULL, sizeof how), TELRU_INVALID);
    assert_ok(telru_put_options_init(&how.known, offsetof(telru_put_options, value_size)));
    assert_true(how.known.weight == 1 && how.known.value_size == SIZE_MAX);
    assert_ok(telru_put_options_init(&how.known, sizeof how));
    assert_true(how.known.struct_size == sizeof how && how.known.weight == 1 && how.unknown == 0);
    telru_options options;
    memset(&options, 0xff, sizeof options);
    assert_status(telru_options_init(&options, offsetof(telru_options, shards)), TELRU_INVALID);
    assert_ok(telru_options_init(&options, sizeof options));
    telru_cache *const cache = make_cache(1, &options);
    assert_ok(telru_put_with(cache, KEY("a"), NULL, &how.known));
    assert_int_equal(telru_weight(cache), 1);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_null_cache_is_invalid),
        cmocka_unit_test(a_null_key_is_invalid_and_a_huge_one_is_refused_unread),
        cmocka_unit_test(other_missing_arguments_are_invalid),
        cmocka_unit_test(a_malformed_iterator_yields_nothing),
        cmocka_unit_test(contradictory_options_are_invalid),
        cmocka_unit_test(a_program_built_with_shorter_structs_gets_the_defaults),
        cmocka_unit_test(a_longer_struct_is_invalid_only_if_it_sets_an_unknown_field),
        cmocka_unit_test(no_struct_that_can_grow_ends_in_padding),
        cmocka_unit_test(each_status_has_its_own_message),
        cmocka_unit_test(a_struct_of_release_1_1_keeps_all_its_fields),
        cmocka_unit_test(the_init_functions_do_what_the_macros_do_for_a_struct_of_any_size),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
