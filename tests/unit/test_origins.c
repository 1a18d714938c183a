/* The behaviour that the manuals of Gerbil's, CHICKEN's and mzscheme's caches show. */
#include "support.h"

static void put_text(telru_cache *cache, const char *key, char *text)
{
    assert_ok(telru_put_str(cache, key, text));
}

static void *note_pair(const telru_item *item, void *log)
{
    note(log, "%s=%s", (const char *)item->key, (const char *)item->value);
    return log;
}

static void *note_value(const telru_item *item, void *log)
{
    note(log, "%s", (const char *)item->value);
    return log;
}

static void assert_array(const telru_cache *cache, const char *expected)
{
    telru_item items[16];
    transcript log = {""};
    const size_t count = telru_to_array(cache, items, COUNT_OF(items));
    for (size_t i = 0; i < count; i++)
        note_pair(&items[i], &log);
    assert_log(&log, expected);
}

static telru_cache *one_two_three(void)
{
    telru_cache *const cache = make_cache(3, NULL);
    put_text(cache, "1", "a");
    put_text(cache, "2", "b");
    put_text(cache, "3", "c");
    return cache;
}

TEST(gerbil_a_full_cache_drops_the_oldest_and_a_hit_comes_to_the_front)
{
    telru_cache *const cache = make_cache(3, NULL);
    put_text(cache, "a", "01");
    put_text(cache, "b", "02");
    put_text(cache, "c", "03");
    put_text(cache, "d", "04");
    put_text(cache, "e", "05");
    assert_int_equal(telru_size(cache), 3);
    assert_array(cache, "e=05 d=04 c=03");
    assert_string_equal(telru_get_str(cache, "c"), "03");
    assert_array(cache, "c=03 e=05 d=04");
    telru_destroy(cache);
}

TEST(gerbil_the_capacity_must_be_at_least_one)
{
    telru_cache *cache = fresh_value();
    assert_status(telru_create(&cache, 0, NULL), TELRU_INVALID);
    assert_null(cache);
}

TEST(gerbil_size_and_capacity_are_different_things)
{
    telru_cache *const small = make_cache(3, NULL);
    telru_cache *const large = make_cache(1000, NULL);
    put_letters(small, "12");
    assert_int_equal(telru_size(small), 2);
    assert_int_equal(telru_capacity(small), 3);
    assert_int_equal(telru_size(large), 0);
    assert_int_equal(telru_capacity(large), 1000);
    telru_destroy(small);
    telru_destroy(large);
}

TEST(gerbil_an_evicted_value_is_untouched_without_a_deleter)
{
    char huge[] = "HUGE";
    telru_cache *const cache = make_cache(3, NULL);
    put_text(cache, "1", huge);
    put_text(cache, "2", "SMALL");
    put_text(cache, "3", "LARGE");
    put_text(cache, "4", "other");
    assert_array(cache, "4=other 3=LARGE 2=SMALL");
    assert_string_equal(huge, "HUGE");
    telru_destroy(cache);
}

TEST(gerbil_the_same_key_is_updated_and_then_removed)
{
    telru_cache *const cache = make_cache(3, NULL);
    put_text(cache, "1", "this");
    put_text(cache, "1", "that");
    assert_array(cache, "1=that");
    assert_ok(telru_remove_str(cache, "1"));
    assert_array(cache, "");
    telru_destroy(cache);
}

TEST(gerbil_ref_promotes_and_a_miss_gives_the_default_or_an_error)
{
    char none[] = "NONE";
    telru_cache *const cache = one_two_three();
    assert_string_equal(telru_ref_or(cache, KEY("2"), none), "b");
    assert_keys(cache, "2 3 1");
    assert_ptr_equal(telru_ref_or(cache, KEY("4"), none), none);
    void *value = none;
    assert_status(telru_ref(cache, KEY("4"), &value), TELRU_MISSING);
    assert_ptr_equal(value, none);
    assert_null(telru_get(cache, KEY("not-in-here")));
    telru_destroy(cache);
}

TEST(gerbil_flush_empties_and_keeps_the_capacity)
{
    telru_cache *const cache = make_cache(100, NULL);
    put_letters(cache, "abc");
    assert_ok(telru_flush(cache));
    assert_int_equal(telru_size(cache), 0);
    assert_int_equal(telru_capacity(cache), 100);
    telru_destroy(cache);
}

static int note_numbered(const telru_item *item, void *log)
{
    note(log, "%s%d", (const char *)item->key, (int)number_of(item->value));
    return 0;
}

static void assert_walk(const telru_cache *cache, const char *expected)
{
    transcript log = {""};
    assert_ok(telru_walk(cache, note_numbered, &log));
    assert_log(&log, expected);
}

TEST(gerbil_walk_runs_from_the_most_recently_used)
{
    telru_cache *const cache = make_cache(3, NULL);
    for (uintptr_t x = 1; x <= 5; x++)
        assert_ok(telru_put_str(cache, (char[]){(char)('0' + x), ':', 0}, value_of(x * x)));
    assert_walk(cache, "5:25 4:16 3:9");
    telru_destroy(cache);
}

TEST(gerbil_fold_runs_from_the_newest_and_foldr_from_the_oldest)
{
    telru_cache *const cache = make_cache(3, NULL);
    put_text(cache, "a", "creatures");
    put_text(cache, "b", "fluffy");
    put_text(cache, "c", "are");
    transcript log = {"gerbils"};
    assert_ptr_equal(telru_fold(cache, note_value, &log), &log);
    assert_log(&log, "gerbils are fluffy creatures");
    assert_ptr_equal(telru_foldr(cache, note_value, &log), &log);
    assert_log(&log, "creatures fluffy are");
    telru_destroy(cache);
}

TEST(gerbil_the_list_runs_from_the_most_recently_used)
{
    char letters[10][2] = {""};
    telru_cache *const cache = make_cache(10, NULL);
    for (int i = 0; i < 10; i++) {
        letters[i][0] = (char)('A' + i);
        put_text(cache, (char[]){(char)('0' + i), 0}, letters[i]);
    }
    assert_array(cache, "9=J 8=I 7=H 6=G 5=F 4=E 3=D 2=C 1=B 0=A");
    telru_destroy(cache);
}

TEST(gerbil_iterators_yield_items_keys_or_values)
{
    telru_cache *const cache = one_two_three();
    transcript log = {""};
    telru_iter iter;
    telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
    for (telru_item item; telru_iter_next(&iter, &item);)
        note_pair(&item, &log);
    assert_log(&log, "3=c 2=b 1=a");

    telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
    size_t key_len = 0;
    for (const void *key; telru_iter_next_key(&iter, &key, &key_len);)
        note(&log, "%s/%d", (const char *)key, (int)key_len);
    assert_log(&log, "3/1 2/1 1/1");

    telru_iter_init(&iter, cache, TELRU_MRU_FIRST);
    for (void *value; telru_iter_next_value(&iter, &value);)
        note(&log, "%s", (const char *)value);
    assert_log(&log, "c b a");
    assert_ok(telru_iter_status(&iter));
    telru_destroy(cache);
}

TEST(chicken_the_manuals_session)
{
    probe p;
    telru_cache *const cache = open_probe(&p, 4, NULL);
    for (uintptr_t i = 0; i < 4; i++)
        assert_ok(telru_put(cache, &"abcd"[i], 1, value_of(i + 1)));
    assert_walk(cache, "d4 c3 b2 a1");
    assert_ok(telru_put_str(cache, "e", value_of(5)));
    assert_log(&p.released, "a:evicted");
    assert_ptr_equal(telru_get_str(cache, "b"), value_of(2));
    assert_ptr_equal(telru_get_str(cache, "d"), value_of(4));
    assert_walk(cache, "d4 b2 e5 c3");
    assert_ok(telru_remove_str(cache, "e"));
    assert_log(&p.released, "e:removed");
    assert_ok(telru_put_str(cache, "a", value_of(6)));
    assert_ok(telru_flush(cache));
    assert_log(&p.released, "a:flushed d:flushed b:flushed c:flushed");
    assert_walk(cache, "");
    telru_destroy(cache);
}

static void *cons_key(const telru_item *item, void *list)
{
    char *const head = (char *)list - 1;
    *head = *(const char *)item->key;
    return head;
}

TEST(chicken_a_fold_that_conses_lists_from_the_oldest)
{
    char list[4] = "";
    telru_cache *const cache = one_two_three();
    assert_string_equal(telru_fold(cache, cons_key, &list[3]), "123");
    telru_destroy(cache);
}

TEST(chicken_capacity_zero_disables_the_cache)
{
    probe p;
    telru_options options = probe_options(&p);
    options.allow_zero_capacity = true;
    telru_cache *const cache = open_probe(&p, 0, &options);
    assert_status(telru_put_str(cache, "a", fresh_value()), TELRU_DISABLED);
    assert_status(telru_ref(cache, KEY("a"), NULL), TELRU_MISSING);
    assert_ok(telru_resize(cache, 1));
    put_letters(cache, "b");
    assert_ok(telru_resize(cache, 0));
    assert_status(telru_put(cache, KEY("8 bytes!"), NULL), TELRU_DISABLED);
    telru_destroy(cache);
    assert_log(&p.released, "b:evicted");
}

TEST(chicken_a_removal_that_fails_leaves_the_item_in_place)
{
    probe p;
    telru_options options = probe_options(&p);
    options.before_remove = probe_before_remove;
    telru_cache *const cache = open_probe(&p, 3, &options);
    put_letters(cache, "abc");
    p.refused = "a";
    assert_status(telru_put_str(cache, "d", fresh_value()), TELRU_REFUSED);
    assert_status(telru_remove_str(cache, "a"), TELRU_REFUSED);
    assert_status(telru_remove_str(cache, "z"), TELRU_MISSING);
    assert_keys(cache, "c b a");
    assert_log(&p.released, "");
    p.refused = "b";
    assert_status(telru_flush(cache), TELRU_REFUSED);
    assert_keys(cache, "b a");
    assert_log(&p.released, "c:flushed");
    telru_destroy(cache);
}

TEST(mzscheme_keys_match_by_identity_or_by_content)
{
    const char first[] = "same";
    const char second[] = "same";
    const char *const addresses[] = {first, second};
    telru_cache *const cache = make_cache(4, NULL);
    assert_ok(telru_put(cache, &addresses[0], sizeof addresses[0], value_of(1)));
    assert_ptr_equal(telru_get(cache, &addresses[0], sizeof addresses[0]), value_of(1));
    assert_null(telru_get(cache, &addresses[1], sizeof addresses[1]));
    assert_ok(telru_put_str(cache, first, value_of(2)));
    assert_ptr_equal(telru_get_str(cache, second), value_of(2));
    telru_destroy(cache);
}

TEST(mzscheme_a_thread_safe_cache_bubbles_up_and_empties)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    telru_cache *const cache = make_cache(3, &options);
    assert_true(telru_is_empty(cache));
    put_letters(cache, "abcd");
    assert_false(telru_is_empty(cache));
    assert_non_null(telru_get_str(cache, "b"));
    assert_keys(cache, "b d c");
    assert_ok(telru_flush(cache));
    assert_true(telru_is_empty(cache));
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gerbil_a_full_cache_drops_the_oldest_and_a_hit_comes_to_the_front),
        cmocka_unit_test(gerbil_the_capacity_must_be_at_least_one),
        cmocka_unit_test(gerbil_size_and_capacity_are_different_things),
        cmocka_unit_test(gerbil_an_evicted_value_is_untouched_without_a_deleter),
        cmocka_unit_test(gerbil_the_same_key_is_updated_and_then_removed),
        cmocka_unit_test(gerbil_ref_promotes_and_a_miss_gives_the_default_or_an_error),
        cmocka_unit_test(gerbil_flush_empties_and_keeps_the_capacity),
        cmocka_unit_test(gerbil_walk_runs_from_the_most_recently_used),
        cmocka_unit_test(gerbil_fold_runs_from_the_newest_and_foldr_from_the_oldest),
        cmocka_unit_test(gerbil_the_list_runs_from_the_most_recently_used),
        cmocka_unit_test(gerbil_iterators_yield_items_keys_or_values),
        cmocka_unit_test(chicken_the_manuals_session),
        cmocka_unit_test(chicken_a_fold_that_conses_lists_from_the_oldest),
        cmocka_unit_test(chicken_capacity_zero_disables_the_cache),
        cmocka_unit_test(chicken_a_removal_that_fails_leaves_the_item_in_place),
        cmocka_unit_test(mzscheme_keys_match_by_identity_or_by_content),
        cmocka_unit_test(mzscheme_a_thread_safe_cache_bubbles_up_and_empties),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
