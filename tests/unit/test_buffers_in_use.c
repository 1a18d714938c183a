/* A cache in a buffer, while some of its memory is in use: handles, loads, borrowed arguments and
 * callbacks. */
#include "buffers.h"

enum { SIZE = 400, LARGE = SMALL_BUFFER / 8 - KEY_SIZE, MOST_HELD = 512 };

typedef struct {
    uint64_t now; /* first, for read_test_clock() */
    telru_cache *cache;
    telru_handle *held[MOST_HELD];
    size_t held_count;
    size_t asked;
    size_t deleted;
    size_t deleted_under_lock;
    size_t refuses_from; /* before_remove refuses this question and all later ones; or 0 */
} watcher;

static uint32_t number_in(const void *key)
{
    uint32_t number = 0;
    memcpy(&number, key, sizeof number);
    return number;
}

static void assert_is_whole(const void *key, const void *value)
{
    assert_int_equal(memcmp(value, bytes_of(number_in(key)), telru_value_size(value)), 0);
}

static void hold_if_present(watcher *w, uint32_t key)
{
    assert_true(w->held_count < MOST_HELD);
    w->held_count += telru_acquire(w->cache, &key, KEY_SIZE, &w->held[w->held_count]) == TELRU_OK;
}

static void release_all(watcher *w)
{
    while (w->held_count != 0) {
        telru_handle *const handle = w->held[--w->held_count];
        assert_is_whole(telru_handle_key(handle, NULL), telru_handle_value(handle));
        telru_release(w->cache, handle);
    }
}

/* Returns the next key of a cache that is full of entries of one size. */
static uint32_t open_full(placed_cache *placed, watcher *w, telru_options options)
{
    options.context = w;
    *placed = place(SMALL_BUFFER, &options);
    *w = (watcher){.now = 1, .cache = placed->cache};
    uint32_t next = 0;
    while (stats_of(w->cache).memory + SIZE + 100 <= SMALL_BUFFER)
        assert_ok(put_sized(w->cache, next++, SIZE));
    assert_int_equal(telru_size(w->cache), next);
    return next;
}

static void assert_held_entries_leave_no_gap(telru_options options)
{
    placed_cache placed;
    watcher w;
    const uint32_t next = open_full(&placed, &w, options);
    for (uint32_t key = 0; key < next; key += 3)
        hold_if_present(&w, key);
    assert_status(put_sized(w.cache, next - 2, LARGE), TELRU_NO_MEMORY);
    assert_int_equal(telru_value_size(telru_get(w.cache, &(uint32_t){next - 2}, KEY_SIZE)), SIZE);
    const telru_stats stats = stats_of(w.cache);
    assert_int_equal(stats.rejections, 1);
    assert_int_equal(stats.evictions, next - telru_size(w.cache));
    for (uint32_t key = next; key < 3 * next; key++)
        assert_ok(put_sized(w.cache, key, SIZE));
    for (uint32_t key = 0; options.keep_held && key < next; key += 3)
        assert_true(has_key(w.cache, key));
    release_all(&w);
    assert_ok(put_sized(w.cache, 0, LARGE));
    unplace(&placed);
}

TEST(held_entries_stay_whole_and_can_leave_no_gap)
{
    assert_held_entries_leave_no_gap(copying());
}

TEST(kept_entries_that_leave_no_gap_are_no_memory_even_with_soft_limits)
{
    telru_options options = copying();
    options.keep_held = true;
    assert_held_entries_leave_no_gap(options);
    options.soft_limits = true;
    assert_held_entries_leave_no_gap(options);
}

TEST(a_put_finds_the_one_gap_that_held_entries_leave)
{
    enum { GAP = 5 };
    for (uint32_t first = 0, next = MOST_HELD; first + GAP <= next; first++) {
        placed_cache placed;
        watcher w;
        next = open_full(&placed, &w, copying());
        for (uint32_t key = 0; key < next; key++) {
            if (key - first >= GAP)
                hold_if_present(&w, key);
        }
        assert_ok(put_sized(w.cache, next, LARGE));
        release_all(&w);
        unplace(&placed);
    }
}

/* Held entries leave only a few short gaps, all over the buffer, and each takes a page of timers.
 */
TEST(timers_that_were_added_among_held_entries_do_not_keep_a_large_entry_out)
{
    enum { BUFFER = 2 * SMALL_BUFFER, SPACING = 44, GAP = 8, TIMERS_A_GAP = 31 };
    telru_options options = copying();
    options.default_ttl_ms = 5000;
    watcher w = {.now = 1};
    options.context = &w;
    placed_cache placed = place(BUFFER, &options);
    w.cache = placed.cache;
    uint32_t next = 0;
    while (stats_of(w.cache).memory + 100 <= BUFFER)
        assert_ok(put_timed(w.cache, next++, 0, TELRU_FOREVER));
    uint32_t timers = 0;
    for (uint32_t key = 0; key < next; key++) {
        if (key % SPACING < SPACING - GAP)
            hold_if_present(&w, key);
        else
            assert_ok(telru_remove(w.cache, &key, KEY_SIZE));
        timers += key % SPACING == SPACING - 1 ? TIMERS_A_GAP : 0;
    }
    for (uint32_t key = 0; timers != 0; key++)
        timers -= telru_touch(w.cache, &key, KEY_SIZE, 100 + key) == TELRU_OK;
    release_all(&w);
    assert_ok(put_timed(w.cache, next, BUFFER / 8 - KEY_SIZE, TELRU_FOREVER));
    assert_ok(put_timed(w.cache, next, BUFFER / 8 - KEY_SIZE, TELRU_FOREVER));
    for (uint32_t key = 0; key < next; key++) {
        uint64_t left = TELRU_FOREVER;
        (void)telru_time_left(w.cache, &key, KEY_SIZE, &left);
        assert_true(left == TELRU_FOREVER || (has_key(w.cache, key) && left == 100 + key));
        timers += left != TELRU_FOREVER;
    }
    assert_true(timers > TIMERS_A_GAP);
    unplace(&placed);
}

TEST(open_loads_evict_until_they_fill_the_buffer_and_give_it_back_when_they_end)
{
    placed_cache placed;
    watcher w;
    const uint32_t next = open_full(&placed, &w, copying());
    telru_load *loads[MOST_HELD];
    telru_handle *handle = NULL;
    telru_status status = TELRU_PENDING;
    uint32_t count = 0;
    for (; status == TELRU_PENDING; count += status == TELRU_PENDING) {
        assert_true(count < MOST_HELD);
        status = telru_load_begin(w.cache, &(uint32_t){next + count}, KEY_SIZE, NULL, &handle,
                                  &loads[count]);
    }
    assert_status(status, TELRU_NO_MEMORY);
    assert_true(count > 40 && !loads[count] && telru_is_empty(w.cache));
    assert_int_equal(stats_of(w.cache).open_loads, count);
    assert_status(put_sized(w.cache, 0, SIZE), TELRU_NO_MEMORY);
    telru_put_options how = PLAIN;
    how.value_size = LARGE;
    assert_status(telru_load_finish(w.cache, loads[0], bytes_of(next), &how), TELRU_NO_MEMORY);
    for (uint32_t i = 2; i < count; i++)
        assert_ok(telru_load_fail(w.cache, loads[i], 1));
    assert_ok(telru_load_finish(w.cache, loads[1], bytes_of(next + 1), &how));
    assert_true(has_key(w.cache, next + 1));
    assert_ok(telru_flush(w.cache));
    assert_int_equal(fill_up(w.cache, 0, SIZE), next + 1);
    unplace(&placed);
}

static telru_action store_borrowed(const telru_item *present, void **value, telru_put_options *how,
                                   void *arg)
{
    (void)present;
    *value = arg;
    how->value_size = SIZE;
    return TELRU_STORE;
}

enum { BY_PUT, BY_UPDATE, BY_LOAD, BY_BEGUN_LOAD, BY_PUT_WITH_TIMER, WAYS };

/* The key is one entry's copy, and the value another's. */
static void store_in_some_way(telru_cache *cache, int way, const void *key, void *value)
{
    loader_script script = {.value = (void *)bytes_of(1), .how = PLAIN};
    script.how.value_size = SIZE;
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    if (way == BY_UPDATE) {
        assert_ok(telru_update(cache, key, SIZE, store_borrowed, value));
    } else if (way == BY_LOAD) {
        assert_ok(telru_get_or_load(cache, key, SIZE, load_by_script, &script, &handle));
    } else if (way == BY_BEGUN_LOAD) {
        assert_status(telru_load_begin(cache, key, SIZE, NULL, &handle, &load), TELRU_PENDING);
        const uint32_t fresh = fill_up(cache, 1000, SIZE) + 1;
        assert_ok(put_sized(cache, 1, SIZE));
        for (uint32_t used = 0; used < fresh; used++)
            (void)(used != 1 && telru_get(cache, &used, KEY_SIZE));
        assert_ok(telru_peek(cache, &(uint32_t){1}, KEY_SIZE, &value));
        assert_ok(telru_load_finish(cache, load, value, &script.how));
    } else {
        script.how.ttl_ms = way == BY_PUT_WITH_TIMER ? 50 : 0;
        const telru_status status = telru_put_copy(cache, key, SIZE, value, SIZE, &script.how);
        assert_ok(status == TELRU_UNSUPPORTED ? telru_put_copy(cache, key, SIZE, value, SIZE, NULL)
                                              : status);
    }
    telru_release(cache, handle);
}

/* With wipe, an entry that was freed too soon would show at once. */
TEST(arguments_may_be_borrowed_from_the_next_victims)
{
    telru_options options = copying();
    options.wipe = true;
    for (int way = 0; way < WAYS; way++) {
        placed_cache placed;
        watcher w;
        void *key = NULL;
        void *value = NULL;
        (void)open_full(&placed, &w, options);
        assert_ok(telru_peek(w.cache, &(uint32_t){0}, KEY_SIZE, &key));
        assert_ok(telru_peek(w.cache, &(uint32_t){1}, KEY_SIZE, &value));
        store_in_some_way(w.cache, way, key, value);
        assert_false(has_key(w.cache, 0));
        assert_ok(telru_peek(w.cache, bytes_of(0), SIZE, &value));
        assert_int_equal(memcmp(value, bytes_of(1), SIZE), 0);
        unplace(&placed);
    }
}

static int count_and_refuse(const telru_item *item, telru_reason reason, void *context)
{
    watcher *const w = context;
    assert_is_whole(item->key, item->value);
    assert_true(reason == TELRU_EVICTED && has_key(w->cache, number_in(item->key)));
    return ++w->asked >= w->refuses_from && w->refuses_from != 0;
}

/* Every other entry is used, so the policy's victims never make a gap, and neighbours have to go.
 */
TEST(before_remove_is_asked_about_every_victim_and_a_refusal_keeps_the_rest)
{
    telru_options options = copying();
    options.before_remove = count_and_refuse;
    telru_status status = TELRU_REFUSED;
    size_t question = 1;
    for (; status == TELRU_REFUSED; question++) {
        placed_cache placed;
        watcher w;
        const uint32_t next = open_full(&placed, &w, options);
        for (uint32_t key = 0; key < next; key += 2)
            (void)telru_get(w.cache, &key, KEY_SIZE);
        w.refuses_from = question;
        status = put_sized(w.cache, next, LARGE);
        const telru_stats stats = stats_of(w.cache);
        assert_int_equal(w.asked, stats.evictions + (status == TELRU_REFUSED));
        assert_true(stats.evictions == question - 1 && stats.rejections == 0);
        assert_int_equal(has_key(w.cache, next), status == TELRU_OK);
        unplace(&placed);
    }
    assert_ok(status);
    assert_true(question > 5);
}

static int hold_only_this(const telru_item *item, telru_reason reason, void *context)
{
    watcher *const w = context;
    (void)reason;
    release_all(w);
    hold_if_present(w, number_in(item->key));
    return ++w->asked > 1000;
}

static void assert_rolling_hold_ends(telru_options options)
{
    placed_cache placed;
    watcher w;
    options.before_remove = hold_only_this;
    const uint32_t next = open_full(&placed, &w, options);
    const telru_status status = put_sized(w.cache, next, SIZE);
    assert_true(status == TELRU_OK || status == TELRU_NO_MEMORY);
    release_all(&w);
    unplace(&placed);
}

TEST(a_put_ends_though_before_remove_holds_each_victim_until_the_next)
{
    assert_rolling_hold_ends(copying());
}

TEST(a_put_ends_though_before_remove_keeps_each_victim_until_the_next)
{
    telru_options options = copying();
    options.keep_held = true;
    assert_rolling_hold_ends(options);
}

/* Under the lock it reads, lets go of all that is held, and holds the entry's two neighbours. */
static void delete_busily(const telru_item *item, telru_reason reason, void *context)
{
    watcher *const w = context;
    const uint32_t key = number_in(item->key);
    assert_is_whole(item->key, item->value);
    w->deleted++;
    if (reason != TELRU_EVICTED || telru_touch(w->cache, KEY("absent key"), 0) != TELRU_BUSY)
        return;
    w->deleted_under_lock++;
    assert_false(has_key(w->cache, key));
    assert_status(put_sized(w->cache, key, 1), TELRU_BUSY);
    assert_status(telru_flush(w->cache), TELRU_BUSY);
    assert_in_range(stats_of(w->cache).memory, 1, SMALL_BUFFER);
    if (key % 4 != 0)
        return;
    release_all(w);
    hold_if_present(w, key + 1);
    hold_if_present(w, key - 1);
}

static void assert_deleter_may_read(telru_options options)
{
    placed_cache placed;
    watcher w;
    options.deleter = delete_busily;
    uint32_t next = open_full(&placed, &w, options);
    for (; next < 2000; next++) {
        assert_ok(put_sized(w.cache, next, next % 7 == 0 ? LARGE / 2 : next % 5 * 60));
        (void)telru_get(w.cache, &(uint32_t){next - next % 13 * 2}, KEY_SIZE);
    }
    release_all(&w);
    assert_true(w.deleted_under_lock > 1000);
    assert_int_equal(w.deleted + telru_size(w.cache), next);
    unplace(&placed);
    assert_int_equal(w.deleted, next);
}

TEST(a_deleter_under_the_lock_may_read_acquire_and_release)
{
    assert_deleter_may_read(copying());
}

TEST(a_deleter_under_the_lock_may_do_so_with_threads_and_kept_entries)
{
    telru_options options = copying();
    options.thread_safe = true;
    options.policy = TELRU_POLICY_ADAPTIVE;
    assert_deleter_may_read(options);
    options.keep_held = true;
    assert_deleter_may_read(options);
}

static size_t count_in(const placed_cache *placed, const char *secret)
{
    return count_copies(placed->buffer.bytes, placed->buffer.size, secret, strlen(secret));
}

enum { EVICTED_WHILE_HELD, EVICTED, REMOVED, AS_KEY_OF_LOAD, DESTROYED, ENDS };

/* The entry is large, so the small one that takes its place covers neither secret. */
static size_t count_traces(int end, bool wipe)
{
    static const char key[] = "a secret key";
    static const char value[SIZE] = "a secret value";
    telru_options options = copying();
    options.wipe = wipe;
    placed_cache placed = place(SMALL_BUFFER, &options);
    if (end == AS_KEY_OF_LOAD)
        assert_ok(telru_load_fail(placed.cache, open_load(placed.cache, key), 1));
    else
        assert_ok(telru_put_copy(placed.cache, KEY(key), value, SIZE, NULL));
    telru_handle *const handle =
        end == EVICTED_WHILE_HELD ? hold_key(placed.cache, KEY(key)) : NULL;
    if (end == EVICTED || handle)
        (void)fill_up(placed.cache, 0, 0);
    if (end == REMOVED)
        assert_ok(telru_remove(placed.cache, KEY(key)));
    assert_true(!handle || count_in(&placed, value) == 1);
    telru_release(placed.cache, handle);
    if (end == DESTROYED) {
        telru_destroy(placed.cache);
        placed.cache = NULL;
    }
    const size_t traces = count_in(&placed, key) + count_in(&placed, value);
    unplace(&placed);
    return traces;
}

TEST(wipe_leaves_nothing_in_the_buffer)
{
    for (int end = 0; end < ENDS; end++) {
        assert_int_equal(count_traces(end, false), end == AS_KEY_OF_LOAD ? 1 : 2);
        assert_int_equal(count_traces(end, true), 0);
    }
}

/* Two entries of the size `filler` keep the large ones apart. False if the buffer is turned down.
 */
static bool replace_between_fillers(size_t size, size_t filler)
{
    const telru_options options = copying();
    const size_t largest = size / 8 - KEY_SIZE;
    placed_cache placed;
    const bool is_placed = try_placing(&placed, size, TELRU_UNLIMITED, &options) == TELRU_OK;
    for (uint32_t key = 0; is_placed && key < 3; key++)
        assert_ok(put_sized(placed.cache, key, key == 1 ? largest : filler));
    if (is_placed)
        assert_ok(put_timed(placed.cache, 1, largest, 1000));
    unplace(&placed);
    return is_placed;
}

TEST(in_the_smallest_buffers_a_replace_finds_room_for_its_first_timer)
{
    enum { STEP = 32, SIZES = 12 };
    needs(WITH_LIFETIMES);
    size_t smallest = 1024;
    while (!replace_between_fillers(smallest, 0))
        smallest += STEP;
    for (size_t size = smallest; size < smallest + (size_t)SIZES * STEP; size += STEP) {
        for (size_t filler = 0; filler < size / 8 - KEY_SIZE; filler += 8)
            (void)replace_between_fillers(size, filler);
    }
}

TEST(expired_entries_go_first_even_if_the_earliest_of_them_are_held)
{
    enum { EXPIRED = 10, HELD = 4 };
    uint64_t now = 1;
    telru_options options = copying();
    options.context = &now;
    options.default_ttl_ms = 1000;
    placed_cache placed = place(SMALL_BUFFER, &options);
    const uint32_t end = fill_up(placed.cache, 0, 100);
    telru_handle *held[HELD];
    for (uint32_t i = 0; i < EXPIRED; i++) {
        const uint32_t key = end - 1 - i;
        assert_ok(telru_touch(placed.cache, &key, KEY_SIZE, 10 + i));
        if (i < HELD)
            held[i] = hold_key(placed.cache, &key, KEY_SIZE);
    }
    now += 100;
    const uint64_t evictions = stats_of(placed.cache).evictions;
    assert_ok(put_sized(placed.cache, end, 100));
    assert_int_equal(stats_of(placed.cache).evictions, evictions);
    for (size_t i = 0; i < HELD; i++)
        telru_release(placed.cache, held[i]);
    unplace(&placed);
}

static int load_from_borrowed_value(const void *key, size_t key_len, void **value,
                                    telru_put_options *how, void *arg)
{
    (void)key, (void)key_len;
    *value = arg;
    how->value_size = sizeof(uint64_t);
    return 0;
}

TEST(a_loader_can_read_an_argument_that_is_borrowed_from_the_victim_of_its_load)
{
    static char memory[16 * 1024];
    telru_options options = DEFAULTS;
    options.copy_values = options.wipe = true;
    telru_cache *cache = NULL;
    assert_ok(telru_create_in(&cache, memory, sizeof memory, TELRU_UNLIMITED, &options));
    uint64_t key = 1;
    for (; stats_of(cache).evictions == 0; key++)
        assert_ok(telru_put_copy(cache, &key, sizeof key, &key, sizeof key, NULL));
    telru_iter iter;
    void *oldest = NULL;
    telru_iter_init(&iter, cache, TELRU_LRU_FIRST);
    assert_true(telru_iter_next_value(&iter, &oldest));
    const uint64_t expected = *(const uint64_t *)oldest;
    telru_handle *loaded = NULL;
    assert_ok(
        telru_get_or_load(cache, &key, sizeof key, load_from_borrowed_value, oldest, &loaded));
    assert_memory_equal(telru_handle_value(loaded), &expected, sizeof expected);
    telru_release(cache, loaded);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(held_entries_stay_whole_and_can_leave_no_gap),
        cmocka_unit_test(kept_entries_that_leave_no_gap_are_no_memory_even_with_soft_limits),
        cmocka_unit_test(a_put_finds_the_one_gap_that_held_entries_leave),
        cmocka_unit_test(timers_that_were_added_among_held_entries_do_not_keep_a_large_entry_out),
        cmocka_unit_test(
            open_loads_evict_until_they_fill_the_buffer_and_give_it_back_when_they_end),
        cmocka_unit_test(arguments_may_be_borrowed_from_the_next_victims),
        cmocka_unit_test(before_remove_is_asked_about_every_victim_and_a_refusal_keeps_the_rest),
        cmocka_unit_test(a_put_ends_though_before_remove_holds_each_victim_until_the_next),
        cmocka_unit_test(a_put_ends_though_before_remove_keeps_each_victim_until_the_next),
        cmocka_unit_test(a_deleter_under_the_lock_may_read_acquire_and_release),
        cmocka_unit_test(a_deleter_under_the_lock_may_do_so_with_threads_and_kept_entries),
        cmocka_unit_test(wipe_leaves_nothing_in_the_buffer),
        cmocka_unit_test(in_the_smallest_buffers_a_replace_finds_room_for_its_first_timer),
        cmocka_unit_test(expired_entries_go_first_even_if_the_earliest_of_them_are_held),
        cmocka_unit_test(
            a_loader_can_read_an_argument_that_is_borrowed_from_the_victim_of_its_load),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
