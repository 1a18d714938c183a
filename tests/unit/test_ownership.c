/* Who owns a value, and when the deleter and before_remove hear of it. */
#include "support.h"

static telru_cache *open_guarded(probe *p, size_t capacity)
{
    telru_options options = probe_options(p);
    options.before_remove = probe_before_remove;
    return open_probe(p, capacity, &options);
}

TEST(each_way_out_has_its_reason)
{
    probe p;
    telru_cache *const cache = open_guarded(&p, 3);
    put_letters(cache, "abcdd");
    assert_ok(telru_remove_str(cache, "c"));
    assert_ok(telru_evict(cache));
    assert_ok(telru_flush(cache));
    assert_status(telru_evict(cache), TELRU_MISSING);
    assert_log(&p.asked, "a:evicted d:replaced c:removed b:evicted d:flushed");
    assert_log(&p.released, "a:evicted d:replaced c:removed b:evicted d:flushed");
    put_letters(cache, "xy");
    p.refused = "x";
    telru_destroy(cache);
    assert_log(&p.asked, "");
    assert_log(&p.released, "y:destroyed x:destroyed");
}

TEST(take_hands_the_value_back_and_runs_nothing)
{
    probe p;
    telru_cache *const cache = open_guarded(&p, 3);
    assert_ok(telru_put_str(cache, "a", value_of(7)));
    put_letters(cache, "b");
    p.refused = "a";
    void *value = NULL;
    assert_ok(telru_take(cache, KEY("a"), &value));
    assert_ptr_equal(value, value_of(7));
    assert_status(telru_take(cache, KEY("a"), &value), TELRU_MISSING);
    assert_ok(telru_take(cache, KEY("b"), NULL));
    telru_destroy(cache);
    assert_log(&p.asked, "");
    assert_log(&p.released, "");
}

TEST(the_same_pointer_again_is_a_refresh)
{
    probe p;
    telru_cache *const cache = open_guarded(&p, 2);
    assert_ok(telru_put_str(cache, "a", value_of(7)));
    telru_item before;
    telru_item after;
    assert_int_equal(telru_to_array(cache, &before, 1), 1);
    put_letters(cache, "b");
    assert_ok(telru_put_str(cache, "a", value_of(7)));
    assert_int_equal(telru_to_array(cache, &after, 1), 1);
    assert_ptr_equal(after.key, before.key);
    assert_keys(cache, "a b");
    assert_log(&p.asked, "");
    assert_log(&p.released, "");
    telru_destroy(cache);
}

TEST(a_replace_promotes_and_evicts_nothing_else)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 3, NULL);
    put_letters(cache, "abca");
    assert_keys(cache, "a c b");
    assert_log(&p.released, "a:replaced");
    telru_destroy(cache);
}

TEST(flush_and_resize_release_every_value_that_they_drop)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 5, NULL);
    put_letters(cache, "abcde");
    assert_ok(telru_resize(cache, 2));
    assert_log(&p.released, "a:evicted b:evicted c:evicted");
    assert_ok(telru_resize(cache, 3));
    put_letters(cache, "f");
    assert_ok(telru_flush(cache));
    assert_log(&p.released, "f:flushed e:flushed d:flushed");
    telru_destroy(cache);
}

TEST(a_refused_replace_keeps_the_old_value_in_its_place)
{
    probe p;
    telru_cache *const cache = open_guarded(&p, 3);
    assert_ok(telru_put_str(cache, "a", value_of(1)));
    put_letters(cache, "b");
    p.refused = "a";
    assert_status(telru_put_str(cache, "a", value_of(2)), TELRU_REFUSED);
    assert_status(telru_evict(cache), TELRU_REFUSED);
    assert_keys(cache, "b a");
    assert_ptr_equal(telru_get_str(cache, "a"), value_of(1));
    assert_log(&p.released, "");
    telru_destroy(cache);
}

TEST(a_refused_resize_keeps_the_capacity_but_not_what_went_before)
{
    probe p;
    telru_cache *const cache = open_guarded(&p, 4);
    put_letters(cache, "abcd");
    p.refused = "b";
    assert_status(telru_resize(cache, 1), TELRU_REFUSED);
    assert_int_equal(telru_capacity(cache), 4);
    assert_log(&p.released, "a:evicted");
    put_letters(cache, "e");
    assert_keys(cache, "e d c b");
    telru_destroy(cache);
}

TEST(a_null_value_is_a_value)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 1, NULL);
    assert_ok(telru_put_str(cache, "a", NULL));
    assert_null(telru_ref_or(cache, KEY("a"), &p));
    telru_destroy(cache);
    assert_log(&p.released, "a:destroyed");
}

TEST(peek_and_contains_do_not_promote)
{
    telru_cache *const cache = make_cache(2, NULL);
    assert_ok(telru_put_str(cache, "a", value_of(1)));
    put_letters(cache, "b");
    void *value = NULL;
    assert_ok(telru_peek(cache, KEY("a"), &value));
    assert_ptr_equal(value, value_of(1));
    assert_true(telru_contains(cache, KEY("a")));
    assert_false(telru_contains(cache, KEY("c")));
    assert_keys(cache, "b a");
    telru_destroy(cache);
}

/* A sanitizer's leak check is what fails if nothing is freed. */
TEST(the_ready_deleter_frees_values)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = telru_free_value;
    telru_cache *const cache = make_cache(2, &options);
    for (const char *key = "abbc"; *key; key++)
        assert_ok(telru_put(cache, key, 1, malloc(10)));
    assert_keys(cache, "c b");
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_way_out_has_its_reason),
        cmocka_unit_test(take_hands_the_value_back_and_runs_nothing),
        cmocka_unit_test(the_same_pointer_again_is_a_refresh),
        cmocka_unit_test(a_replace_promotes_and_evicts_nothing_else),
        cmocka_unit_test(flush_and_resize_release_every_value_that_they_drop),
        cmocka_unit_test(a_refused_replace_keeps_the_old_value_in_its_place),
        cmocka_unit_test(a_refused_resize_keeps_the_capacity_but_not_what_went_before),
        cmocka_unit_test(a_null_value_is_a_value),
        cmocka_unit_test(peek_and_contains_do_not_promote),
        cmocka_unit_test(the_ready_deleter_frees_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
