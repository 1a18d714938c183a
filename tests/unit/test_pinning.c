/* keep_held: entries that have a handle are not evicted. */
#include "buffers.h"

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

/* The first key is the oldest, and is held until before_remove is asked about another. */
typedef struct {
    telru_cache *cache;
    telru_handle *first;
    bool has_looked;
} early_release;

static int release_first(const telru_item *item, telru_reason reason, void *context)
{
    early_release *const r = context;
    (void)item, (void)reason;
    telru_release(r->cache, r->first);
    r->first = NULL;
    return 0;
}

static telru_options releasing_first(early_release *r)
{
    telru_options options = copying();
    options.clock = NULL;
    options.keep_held = true;
    options.before_remove = release_first;
    options.context = r;
    return options;
}

static void assert_first_can_be_evicted(early_release *r)
{
    assert_true(!r->first && has_key(r->cache, 0));
    while (has_key(r->cache, 0))
        assert_ok(telru_evict(r->cache));
    r->has_looked = true;
}

static void look_as_waiter(telru_waiter *waiter, telru_status status, int error,
                           telru_handle *handle)
{
    early_release *const r = waiter->arg;
    assert_true(status == TELRU_OK && error == 0);
    assert_first_can_be_evicted(r);
    telru_release(r->cache, handle);
}

TEST(a_handle_that_before_remove_releases_keeps_nothing_from_a_waiter)
{
    early_release r = {NULL, NULL, false};
    const telru_options options = releasing_first(&r);
    assert_ok(telru_create(&r.cache, 2, &options));
    assert_ok(put_sized(r.cache, 0, 1));
    r.first = hold_key(r.cache, &(uint32_t){0}, KEY_SIZE);
    assert_ok(put_sized(r.cache, 1, 1));
    telru_waiter waiter = {look_as_waiter, &r, {NULL}};
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_status(telru_load_begin(r.cache, KEY("a"), &waiter, &handle, &load), TELRU_PENDING);
    assert_ok(telru_load_finish(r.cache, load, NULL, NULL));
    assert_true(r.has_looked);
    telru_destroy(r.cache);
}

static int look_as_loader(const void *key, size_t key_len, void **value, telru_put_options *how,
                          void *arg)
{
    (void)key, (void)key_len, (void)value, (void)how;
    assert_first_can_be_evicted(arg);
    return 1;
}

/* The key is longer than any gap, so the buffer evicts to open the load. */
TEST(a_handle_that_before_remove_releases_keeps_nothing_from_a_loader)
{
    early_release r = {NULL, NULL, false};
    const telru_options options = releasing_first(&r);
    placed_cache placed = place(SMALL_BUFFER, &options);
    r.cache = placed.cache;
    assert_ok(put_sized(r.cache, 0, 100));
    telru_handle *const first = hold_key(r.cache, &(uint32_t){0}, KEY_SIZE);
    (void)fill_up(r.cache, 1, 100);
    r.first = first;
    telru_handle *handle = NULL;
    assert_status(telru_get_or_load(r.cache, bytes_of(0), 250, look_as_loader, &r, &handle),
                  TELRU_LOAD_FAILED);
    assert_true(r.has_looked);
    unplace(&placed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(held_entries_outlast_any_number_of_puts_and_go_once_released),
        cmocka_unit_test(where_held_entries_leave_no_room_calls_are_busy_and_change_nothing),
        cmocka_unit_test(a_held_entry_that_has_expired_makes_room),
        cmocka_unit_test(a_handle_that_before_remove_releases_keeps_nothing_from_a_waiter),
        cmocka_unit_test(a_handle_that_before_remove_releases_keeps_nothing_from_a_loader),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
