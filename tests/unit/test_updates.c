/* Changing entries in one step: update, remove_if, and the options of a put that go with them. */
#include "support.h"

static telru_action count_request(const telru_item *present, void **value, telru_put_options *how,
                                  void *arg)
{
    (void)present, (void)arg;
    *value = value_of(number_of(*value) + 1);
    how->ttl_ms = 100;
    return TELRU_STORE;
}

TEST(counting_with_update_does_not_extend_the_window)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 10, NULL);
    for (p.now = 0; p.now < 250; p.now += 10) {
        assert_ok(telru_update(cache, KEY("a"), count_request, NULL));
        assert_int_equal(number_of(telru_get(cache, KEY("a"))), p.now % 100 / 10 + 1);
    }
    telru_destroy(cache);
}

static telru_action do_as_told(const telru_item *present, void **value, telru_put_options *how,
                               void *action)
{
    (void)present, (void)value, (void)how;
    return (telru_action)number_of(action);
}

TEST(an_update_returns_the_result_of_what_its_step_chose)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 10, NULL);
    put_letters(cache, "ab");
    assert_ok(telru_update(cache, KEY("a"), do_as_told, value_of(TELRU_LEAVE)));
    assert_status(telru_update(cache, KEY("a"), do_as_told, value_of(3)), TELRU_INVALID);
    assert_status(telru_update(cache, KEY("a"), NULL, NULL), TELRU_INVALID);
    assert_keys(cache, "b a");
    assert_ok(telru_update(cache, KEY("a"), do_as_told, value_of(TELRU_STORE)));
    assert_keys(cache, "a b");
    assert_ok(telru_update(cache, KEY("a"), do_as_told, value_of(TELRU_DROP)));
    assert_status(telru_update(cache, KEY("a"), do_as_told, value_of(TELRU_DROP)), TELRU_MISSING);
    assert_log(&p.released, "a:removed");
    telru_destroy(cache);
}

static bool is_not_b(const telru_item *item, void *arg)
{
    (void)arg;
    return strcmp(item->key, "b") != 0;
}

TEST(remove_if_passes_over_the_refused_and_the_expired)
{
    probe p;
    telru_options options = probe_options(&p);
    options.before_remove = probe_before_remove;
    telru_cache *const cache = open_probe(&p, 10, &options);
    put_letters(cache, "abcd");
    assert_ok(put_on_terms(cache, "e", 1, 5));
    p.now = 5;
    p.refused = "c";
    size_t removed = 9;
    assert_status(telru_remove_if(cache, NULL, NULL, &removed), TELRU_INVALID);
    assert_int_equal(removed, 0);
    assert_status(telru_remove_if(cache, is_not_b, NULL, &removed), TELRU_REFUSED);
    assert_int_equal(removed, 2);
    assert_log(&p.released, "d:removed a:removed");
    assert_keys(cache, "c b");
    telru_destroy(cache);
}

static telru_status put_too_heavy(telru_cache *cache)
{
    telru_put_options how = PLAIN;
    how.weight = 11;
    how.or_remove = true;
    return telru_put_with(cache, KEY("a"), fresh_value(), &how);
}

static int load_and_be_outdated(const void *key, size_t len, void **value, telru_put_options *how,
                                void *cache)
{
    (void)key, (void)len, (void)how;
    *value = fresh_value();
    return put_too_heavy(cache) != TELRU_TOO_LARGE;
}

TEST(a_put_that_is_too_heavy_with_or_remove_leaves_nothing_stale)
{
    probe p;
    telru_options options = probe_options(&p);
    options.max_weight = 10;
    telru_cache *const cache = open_probe(&p, 10, &options);
    put_letters(cache, "ab");
    assert_status(put_too_heavy(cache), TELRU_TOO_LARGE);
    assert_log(&p.released, "a:removed");
    telru_handle *handle = NULL;
    assert_ok(telru_get_or_load(cache, KEY("a"), load_and_be_outdated, cache, &handle));
    telru_release(cache, handle);
    assert_log(&p.released, "a:removed");
    assert_keys(cache, "b");
    telru_destroy(cache);
}

static void drop_reference(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason, (void)context;
    --*(int *)item->value;
}

TEST(a_hundred_new_references_to_one_object_are_each_released)
{
    needs(WITH_LIFETIMES);
    probe p;
    telru_options options = probe_options(&p);
    options.deleter = drop_reference;
    telru_cache *const cache = open_probe(&p, 10, &options);
    int references = 0;
    loader_script s = {.value = &references, .how = PLAIN};
    s.how.ttl_ms = 1;
    s.how.new_reference = true;
    for (; s.runs < 100; p.now++) {
        telru_handle *handle = NULL;
        references++;
        assert_ok(telru_get_or_load(cache, KEY("a"), load_by_script, &s, &handle));
        telru_release(cache, handle);
        assert_int_equal(references, 1);
    }
    telru_destroy(cache);
    assert_int_equal(references, 0);
}

static int load_with_later_field(const void *key, size_t len, void **value, telru_put_options *how,
                                 void *arg)
{
    (void)key, (void)len, (void)arg;
    *value = fresh_value();
    memset(how + 1, 1, 64);
    return 0;
}

TEST(a_loader_from_a_later_release_has_room_for_its_fields_and_is_not_stored)
{
    telru_cache *const cache = make_cache(1, NULL);
    telru_handle *handle = NULL;
    assert_ok(telru_get_or_load(cache, KEY("a"), load_with_later_field, NULL, &handle));
    assert_true(telru_handle_value(handle) && telru_is_empty(cache));
    telru_release(cache, handle);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(counting_with_update_does_not_extend_the_window),
        cmocka_unit_test(an_update_returns_the_result_of_what_its_step_chose),
        cmocka_unit_test(remove_if_passes_over_the_refused_and_the_expired),
        cmocka_unit_test(a_put_that_is_too_heavy_with_or_remove_leaves_nothing_stale),
        cmocka_unit_test(a_hundred_new_references_to_one_object_are_each_released),
        cmocka_unit_test(a_loader_from_a_later_release_has_room_for_its_fields_and_is_not_stored),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
