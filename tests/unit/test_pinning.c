/* keep_held: entries that have a handle are not evicted. */
#include "support.h"

enum { CAPACITY = 256 };

static telru_cache *open_keeping(probe *p, int layout)
{
    telru_options options = in_layout(probe_options(p), layout);
    options.keep_held = true;
    options.deleter = NULL;
    return open_probe(p, CAPACITY, &options);
}

static void hold_numbers(telru_cache *cache, telru_handle **handles, uint64_t count)
{
    put_numbers(cache, 0, count);
    for (uint64_t key = 0; key < count; key++)
        handles[key] = hold_key(cache, &key, sizeof key);
}

static void release_all(telru_cache *cache, telru_handle **handles, size_t count)
{
    for (size_t i = 0; i < count; i++)
        telru_release(cache, handles[i]);
}

TEST(held_entries_outlast_any_number_of_puts_and_go_once_released)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_cache *const cache = open_keeping(&p, layout);
        telru_handle *handles[CAPACITY - 1];
        hold_numbers(cache, handles, CAPACITY - 1);
        put_numbers(cache, 1000, 5000);
        for (uint64_t key = 0; key < CAPACITY - 1; key++)
            assert_true(telru_contains(cache, &key, sizeof key));
        release_all(cache, handles, CAPACITY - 1);
        assert_ok(telru_resize(cache, 1));
        telru_destroy(cache);
    }
}

TEST(where_held_entries_leave_no_room_calls_are_busy_and_change_nothing)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_cache *const cache = open_keeping(&p, layout);
        telru_handle *handles[CAPACITY];
        hold_numbers(cache, handles, CAPACITY);
        assert_status(telru_put(cache, KEY("a"), NULL), TELRU_BUSY);
        assert_status(telru_evict(cache), TELRU_BUSY);
        loader_script s = {.value = &s, .how = PLAIN};
        telru_handle *loaded = NULL;
        assert_ok(telru_get_or_load(cache, KEY("a"), load_by_script, &s, &loaded));
        assert_true(telru_handle_value(loaded) == &s && !telru_contains(cache, KEY("a")));
        telru_release(cache, loaded);
        release_all(cache, handles, 10);
        assert_status(telru_resize(cache, CAPACITY - 11), TELRU_BUSY);
        assert_status(telru_set_max_weight(cache, CAPACITY - 11), TELRU_BUSY);
        assert_int_equal(telru_size(cache), CAPACITY);
        assert_ok(telru_resize(cache, CAPACITY - 10));
        release_all(cache, handles + 10, CAPACITY - 10);
        telru_destroy(cache);
    }
}

TEST(a_held_entry_that_has_expired_makes_room)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        probe p;
        telru_cache *const cache = open_keeping(&p, layout);
        telru_handle *handles[CAPACITY];
        hold_numbers(cache, handles, CAPACITY);
        assert_ok(telru_touch(cache, &(uint64_t){7}, 8, 1));
        p.now++;
        put_letters(cache, "a");
        assert_int_equal(stats_of(cache).expirations, 1);
        assert_int_equal(number_of(telru_handle_value(handles[7])), 7);
        release_all(cache, handles, CAPACITY);
        telru_destroy(cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(held_entries_outlast_any_number_of_puts_and_go_once_released),
        cmocka_unit_test(where_held_entries_leave_no_room_calls_are_busy_and_change_nothing),
        cmocka_unit_test(a_held_entry_that_has_expired_makes_room),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
