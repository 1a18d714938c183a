/* Traversals and iterators. */
#include "support.h"

static telru_cache *start(telru_iter *iter, telru_order order, const telru_options *options)
{
    telru_cache *const cache = make_cache(4, options);
    put_letters(cache, "abcd");
    telru_iter_init(iter, cache, order);
    return cache;
}

static void assert_next(telru_iter *iter, const char *expected)
{
    telru_item item;
    assert_true(telru_iter_next(iter, &item));
    assert_string_equal(item.key, expected);
}

static void assert_ended(telru_iter *iter, telru_status status)
{
    assert_false(telru_iter_next(iter, NULL));
    assert_false(telru_iter_next_key(iter, NULL, NULL));
    assert_false(telru_iter_next_value(iter, NULL));
    assert_status(telru_iter_status(iter), status);
}

TEST(removing_through_the_iterator_lets_it_go_on)
{
    telru_iter iter;
    telru_cache *const cache = start(&iter, TELRU_LRU_FIRST, NULL);
    assert_status(telru_iter_remove(&iter), TELRU_MISSING);
    assert_next(&iter, "a");
    assert_ok(telru_iter_remove(&iter));
    assert_status(telru_iter_remove(&iter), TELRU_MISSING);
    assert_true(telru_iter_next_key(&iter, NULL, NULL));
    assert_true(telru_iter_next_value(&iter, NULL));
    assert_ok(telru_iter_remove(&iter));
    assert_next(&iter, "d");
    assert_ok(telru_iter_remove(&iter));
    assert_ended(&iter, TELRU_OK);
    assert_status(telru_iter_remove(&iter), TELRU_MISSING);
    assert_keys(cache, "b");
    telru_destroy(cache);
}

TEST(removing_by_key_while_iterating_ends_the_iterator_as_stale)
{
    for (const char *key = "abcd"; *key; key++) {
        telru_iter iter;
        telru_cache *const cache = start(&iter, TELRU_MRU_FIRST, NULL);
        assert_next(&iter, "d");
        assert_ok(telru_remove(cache, key, 1));
        assert_status(telru_iter_remove(&iter), TELRU_STALE);
        assert_ended(&iter, TELRU_STALE);
        assert_int_equal(telru_size(cache), 3);
        telru_destroy(cache);
    }
}

TEST(promoting_while_iterating_cannot_loop_forever)
{
    telru_iter iter;
    telru_cache *const cache = start(&iter, TELRU_LRU_FIRST, NULL);
    assert_next(&iter, "a");
    assert_non_null(telru_get_str(cache, "a"));
    assert_ended(&iter, TELRU_STALE);
    assert_status(telru_iter_remove(&iter), TELRU_STALE);
    telru_destroy(cache);
}

TEST(a_call_that_changes_nothing_leaves_iterators_running)
{
    telru_iter iter;
    telru_cache *const cache = start(&iter, TELRU_MRU_FIRST, NULL);
    assert_next(&iter, "d");
    assert_non_null(telru_get_str(cache, "d"));
    assert_null(telru_get_str(cache, "z"));
    assert_true(telru_contains(cache, KEY("a")));
    assert_status(telru_remove_str(cache, "z"), TELRU_MISSING);
    assert_ok(telru_resize(cache, 100));
    assert_next(&iter, "c");
    telru_destroy(cache);
}

TEST(a_finished_iterator_is_not_made_stale)
{
    telru_iter iter;
    telru_cache *const cache = start(&iter, TELRU_MRU_FIRST, NULL);
    while (telru_iter_next(&iter, NULL))
        assert_ok(telru_iter_remove(&iter));
    assert_true(telru_is_empty(cache));
    put_letters(cache, "e");
    assert_ended(&iter, TELRU_OK);
    telru_destroy(cache);
}

TEST(a_refused_removal_keeps_the_item_and_the_iterator)
{
    probe p;
    telru_options options = probe_options(&p);
    options.before_remove = probe_before_remove;
    telru_iter iter;
    telru_cache *const cache = start(&iter, TELRU_MRU_FIRST, &options);
    assert_next(&iter, "d");
    p.refused = "d";
    assert_status(telru_iter_remove(&iter), TELRU_REFUSED);
    p.refused = NULL;
    assert_ok(telru_iter_remove(&iter));
    assert_log(&p.released, "d:removed");
    assert_next(&iter, "c");
    telru_destroy(cache);
}

static void flush_too(const telru_item *item, telru_reason reason, void *context)
{
    (void)item;
    if (reason == TELRU_REMOVED)
        assert_ok(telru_flush(*(telru_cache **)context));
}

TEST(a_change_by_the_deleter_is_not_the_iterators_own)
{
    telru_cache *cache = NULL;
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = flush_too;
    options.context = &cache;
    telru_iter iter;
    cache = start(&iter, TELRU_MRU_FIRST, &options);
    assert_next(&iter, "d");
    assert_next(&iter, "c");
    assert_ok(telru_iter_remove(&iter));
    assert_ended(&iter, TELRU_STALE);
    telru_destroy(cache);
}

static int stop_at_c(const telru_item *item, void *log)
{
    note(log, "%s", (const char *)item->key);
    return strcmp(item->key, "c") == 0;
}

TEST(a_walk_that_is_stopped_still_succeeds)
{
    telru_cache *const cache = make_cache(4, NULL);
    put_letters(cache, "abcd");
    transcript log = {""};
    assert_ok(telru_walk(cache, stop_at_c, &log));
    assert_log(&log, "d c");
    telru_destroy(cache);
}

TEST(to_array_writes_no_more_than_its_room)
{
    telru_cache *const cache = make_cache(4, NULL);
    put_letters(cache, "abcd");
    telru_item items[3] = {{0}};
    assert_int_equal(telru_to_array(cache, items, 0), 0);
    assert_null(items[0].key);
    assert_int_equal(telru_to_array(cache, items, 2), 2);
    assert_string_equal(items[1].key, "c");
    assert_null(items[2].key);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(removing_through_the_iterator_lets_it_go_on),
        cmocka_unit_test(removing_by_key_while_iterating_ends_the_iterator_as_stale),
        cmocka_unit_test(promoting_while_iterating_cannot_loop_forever),
        cmocka_unit_test(a_call_that_changes_nothing_leaves_iterators_running),
        cmocka_unit_test(a_finished_iterator_is_not_made_stale),
        cmocka_unit_test(a_refused_removal_keeps_the_item_and_the_iterator),
        cmocka_unit_test(a_change_by_the_deleter_is_not_the_iterators_own),
        cmocka_unit_test(a_walk_that_is_stopped_still_succeeds),
        cmocka_unit_test(to_array_writes_no_more_than_its_room),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
