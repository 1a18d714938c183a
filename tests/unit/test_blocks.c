/* What a block cache needs: a put that holds, and limits that held entries may exceed. */
#include "support.h"

static telru_handle *put_held(telru_cache *cache, const char *key, uint64_t weight)
{
    telru_put_options how = PLAIN;
    how.weight = weight;
    telru_handle *handle = NULL;
    assert_ok(telru_put_acquire(cache, key, strlen(key), fresh_value(), &how, &handle));
    return handle;
}

static telru_cache *open_soft(probe *p, size_t capacity, uint64_t max_weight)
{
    telru_options options = probe_options(p);
    options.keep_held = options.soft_limits = options.allow_zero_capacity = true;
    options.max_weight = max_weight;
    return open_probe(p, capacity, &options);
}

TEST(a_put_that_holds_gets_its_own_entry_and_is_neither_hit_nor_miss)
{
    probe p;
    const telru_options options = probe_options(&p);
    telru_cache *const cache = open_probe(&p, 1, &options);
    telru_handle *handle = NULL;
    assert_ok(telru_put_acquire(cache, KEY("a"), value_of(1), NULL, &handle));
    put_letters(cache, "b");
    assert_log(&p.released, "");
    assert_int_equal(number_of(telru_handle_value(handle)), 1);
    telru_release(cache, handle);
    assert_log(&p.released, "a:evicted");
    assert_int_equal(stats_of(cache).hits + stats_of(cache).misses, 0);
    telru_destroy(cache);
}

TEST(with_if_absent_it_holds_and_promotes_the_present_entry_at_any_weight)
{
    telru_options options = DEFAULTS;
    options.max_weight = 10;
    telru_cache *const cache = make_cache(2, &options);
    put_letters(cache, "ab");
    telru_put_options how = PLAIN;
    how.if_absent = true;
    how.weight = 11;
    for (int keeps_order = 1; keeps_order >= 0; keeps_order--) {
        telru_handle *handle = NULL;
        how.keep_order = keeps_order;
        assert_status(telru_put_acquire(cache, KEY("a"), NULL, &how, &handle), TELRU_EXISTS);
        assert_non_null(telru_handle_value(handle));
        assert_keys(cache, keeps_order ? "b a" : "a b");
        telru_release(cache, handle);
    }
    telru_destroy(cache);
}

TEST(with_no_store_it_gives_a_handle_even_in_a_disabled_cache)
{
    probe p;
    telru_options options = probe_options(&p);
    options.copy_values = options.allow_zero_capacity = true;
    telru_cache *const cache = open_probe(&p, 0, &options);
    telru_put_options how = PLAIN;
    how.value_size = 3;
    telru_handle *handle = value_of(1);
    assert_status(telru_put_acquire(cache, KEY("a"), "one", NULL, &handle), TELRU_INVALID);
    assert_status(telru_put_acquire(cache, KEY("a"), "one", &how, NULL), TELRU_INVALID);
    assert_status(telru_put_acquire(cache, KEY("a"), "one", &how, &handle), TELRU_DISABLED);
    assert_null(handle);
    how.no_store = true;
    assert_ok(telru_put_acquire(cache, KEY("a"), "one", &how, &handle));
    assert_string_equal(telru_handle_value(handle), "one");
    telru_release(cache, handle);
    assert_log(&p.released, "a:evicted");
    telru_destroy(cache);
}

TEST(soft_limits_need_keep_held)
{
    telru_options options = DEFAULTS;
    options.soft_limits = true;
    telru_cache *cache = NULL;
    assert_status(telru_create(&cache, 1, &options), TELRU_INVALID);
}

TEST(held_entries_overfill_a_soft_cache_until_the_next_put_after_their_release)
{
    probe p;
    telru_cache *const cache = open_soft(&p, 10, 10);
    put_letters(cache, "x");
    telru_handle *const handles[] = {put_held(cache, "a", 6), put_held(cache, "b", 6),
                                     put_held(cache, "c", 6)};
    assert_log(&p.released, "x:evicted");
    assert_status(put_on_terms(cache, "d", 11, 0), TELRU_TOO_LARGE);
    for (size_t i = 0; i < 3; i++)
        telru_release(cache, handles[i]);
    assert_int_equal(telru_weight(cache), 18);
    assert_ok(put_on_terms(cache, "c", 1, 0));
    assert_log(&p.released, "a:evicted c:replaced");
    assert_int_equal(telru_weight(cache), 7);
    telru_destroy(cache);
}

TEST(a_soft_limit_can_be_lowered_below_the_held_entries_and_capacity_zero_removes_them)
{
    probe p;
    telru_cache *const cache = open_soft(&p, 10, 0);
    telru_handle *const handles[] = {put_held(cache, "a", 1), put_held(cache, "b", UINT64_MAX - 2)};
    put_letters(cache, "x");
    assert_status(put_on_terms(cache, "c", 2, 0), TELRU_BUSY); /* the weight would overflow */
    assert_ok(telru_resize(cache, 1));
    assert_log(&p.released, "x:evicted");
    assert_int_equal(telru_size(cache), 2);
    assert_ok(telru_resize(cache, 0));
    assert_int_equal(telru_size(cache), 0);
    telru_release(cache, handles[0]);
    telru_release(cache, handles[1]);
    assert_log(&p.released, "a:evicted b:evicted");
    telru_destroy(cache);
}

typedef struct {
    telru_cache *cache;
    telru_handle *handle;
    size_t questions_left; /* before the handle is released */
} releaser;

static int release_at_last_question(const telru_item *item, telru_reason reason, void *context)
{
    releaser *const r = context;
    (void)item, (void)reason;
    if (r->questions_left != 0 && --r->questions_left == 0)
        telru_release(r->cache, r->handle);
    return 0;
}

TEST(an_entry_released_from_a_callback_just_before_shards_merge_can_be_evicted)
{
    for (uint64_t seed = 1; seed <= 8; seed++) {
        releaser r = {NULL, NULL, 0};
        telru_options options = DEFAULTS;
        options.thread_safe = options.keep_held = true;
        options.shards = 2;
        options.hash_seed = seed;
        options.before_remove = release_at_last_question;
        options.context = &r;
        r.cache = make_cache(64, &options);
        r.handle = put_held(r.cache, "held", 1);
        put_numbers(r.cache, 0, 300);
        r.questions_left = 64 - 40;
        assert_ok(telru_resize(r.cache, 40));
        assert_int_equal(r.questions_left, 0);
        put_numbers(r.cache, 300, 400);
        assert_false(telru_contains(r.cache, KEY("held")));
        telru_destroy(r.cache);
    }
}

static telru_action release_and_store(const telru_item *present, void **value,
                                      telru_put_options *how, void *arg)
{
    const releaser *const r = arg;
    (void)present, (void)value, (void)how;
    telru_release(r->cache, r->handle);
    return TELRU_STORE;
}

TEST(an_update_can_use_the_room_of_an_entry_that_its_step_releases)
{
    telru_options options = DEFAULTS;
    options.keep_held = true;
    releaser r = {make_cache(2, &options), NULL, 0};
    r.handle = put_held(r.cache, "a", 1);
    put_letters(r.cache, "bc"); /* which sets "a" aside */
    telru_handle *const other = hold_key(r.cache, KEY("c"));
    assert_ok(telru_update(r.cache, KEY("d"), release_and_store, &r));
    assert_keys(r.cache, "c d");
    telru_release(r.cache, other);
    telru_destroy(r.cache);
}

TEST(held_entries_that_have_expired_make_way_one_for_each_put)
{
    enum { COUNT = 20000 };
    enum { HELD = 2 * COUNT };
    static telru_handle *handles[HELD];
    probe p;
    telru_options options = probe_options(&p);
    options.deleter = NULL;
    options.keep_held = true;
    options.default_ttl_ms = 10;
    telru_cache *const cache = open_probe(&p, COUNT, &options);
    for (uint64_t key = 0; key < HELD; key++) {
        p.now += key == COUNT ? 10 : 0;
        assert_ok(telru_put_acquire(cache, &key, sizeof key, NULL, NULL, &handles[key]));
        assert_int_equal(telru_size(cache), key < COUNT ? key + 1 : COUNT);
    }
    assert_status(telru_put_str(cache, "more", NULL), TELRU_BUSY);
    for (size_t i = 0; i < HELD; i++)
        telru_release(cache, handles[i]);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_put_that_holds_gets_its_own_entry_and_is_neither_hit_nor_miss),
        cmocka_unit_test(with_if_absent_it_holds_and_promotes_the_present_entry_at_any_weight),
        cmocka_unit_test(with_no_store_it_gives_a_handle_even_in_a_disabled_cache),
        cmocka_unit_test(soft_limits_need_keep_held),
        cmocka_unit_test(held_entries_overfill_a_soft_cache_until_the_next_put_after_their_release),
        cmocka_unit_test(
            a_soft_limit_can_be_lowered_below_the_held_entries_and_capacity_zero_removes_them),
        cmocka_unit_test(an_entry_released_from_a_callback_just_before_shards_merge_can_be_evicted),
        cmocka_unit_test(an_update_can_use_the_room_of_an_entry_that_its_step_releases),
        cmocka_unit_test(held_entries_that_have_expired_make_way_one_for_each_put),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
