/* The shared cache's get-or-load: who loads, who waits, and what wins over a load. */
#include "workers.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { CROWD = 16, SLOTS = 32 };

typedef enum { GIVES_VALUE, FAILS, DIES, STORES_NOTHING, GIVES_TOO_MUCH } outcome;

static telru_shm *shm;
static char large[MIB];

static struct {
    atomic_uint runs;
    atomic_uint refusals;
    atomic_bool may_finish;
    outcome first; /* of the first loader; all others give the value */
} * board;         /* in shared memory */

static int start_clean(void **state)
{
    (void)state;
    telru_shm_destroy(shm);
    shm = make_shm_of(1);
    board = shared_memory(sizeof *board);
    return 0;
}

static telru_status ask(const char *key, uint64_t wait_ms,
                        int (*load)(const void *, size_t, void **, telru_put_options *, void *),
                        void *arg)
{
    size_t size = 0;
    const telru_status status = telru_shm_get_or_load(shm, key, strlen(key), large, sizeof large,
                                                      &size, wait_ms, load, arg);
    CHECK(status != TELRU_OK || (size >= 6 && memcmp(large, "loaded", 6) == 0));
    return status;
}

static int give_value(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *arg)
{
    (void)key, (void)key_len, (void)arg;
    *value = memcpy(large, "loaded", 7);
    how->value_size = 6;
    return 0;
}

static int load_when_allowed(const void *key, size_t key_len, void **value, telru_put_options *how,
                             void *arg)
{
    const outcome what = board->runs++ == 0 ? board->first : GIVES_VALUE;
    while (!board->may_finish)
        sleep_us(200);
    if (what == DIES)
        (void)raise(SIGKILL);
    (void)give_value(key, key_len, value, how, arg);
    how->no_store = what == STORES_NOTHING;
    how->value_size = what == GIVES_TOO_MUCH ? sizeof large : 6;
    return what == FAILS;
}

static void ask_patiently(void *key)
{
    board->refusals += ask(key, TELRU_FOREVER, load_when_allowed, NULL) != TELRU_OK;
}

static void await_runs(unsigned runs)
{
    while (board->runs < runs)
        sleep_us(200);
}

TEST(sixteen_workers_run_one_loader_and_one_more_if_that_gives_no_entry)
{
    assert_ok(put_text(shm, "other", "kept"));
    char key[] = "a";
    for (outcome first = GIVES_VALUE; first <= GIVES_TOO_MUCH; first++, ++*key) {
        board = shared_memory(sizeof *board);
        board->first = first;
        const telru_stats before = shm_stats(shm);
        pid_t workers[CROWD] = {start_worker(ask_patiently, key)};
        await_runs(1);
        for (size_t i = 1; i < CROWD; i++)
            workers[i] = start_worker(ask_patiently, key);
        while (shm_stats(shm).misses < before.misses + CROWD)
            sleep_us(200);
        assert_int_equal(shm_stats(shm).open_loads, 1);
        board->may_finish = true;
        for (size_t i = 0; i < CROWD; i++)
            (i == 0 && first == DIES ? expect_killed : expect_success)(workers[i]);
        assert_int_equal(board->runs, first == GIVES_VALUE ? 1 : 2);
        assert_int_equal(board->refusals, first == FAILS);
        const telru_stats after = shm_stats(shm);
        assert_true(after.misses == before.misses + CROWD && after.hits == before.hits);
        assert_int_equal(after.loads - before.loads, board->runs - (first == DIES));
        assert_int_equal(after.load_failures - before.load_failures, first == FAILS);
        assert_true(after.open_loads == 0 && after.resets == 0);
        assert_true(has_text(shm, key, "loaded") && has_text(shm, "other", "kept"));
    }
}

static double seconds(void)
{
    struct timespec now;
    assert_int_equal(clock_gettime(CLOCK_MONOTONIC, &now), 0);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

TEST(a_waiter_gets_pending_after_its_time_and_a_put_serves_it_before_the_load_ends)
{
    const pid_t loader = start_worker(ask_patiently, (char[]){"a"});
    await_runs(1);
    for (uint64_t wait_ms = 0; wait_ms < 50; wait_ms = wait_ms * 6 + 1) {
        const double start = seconds();
        assert_status(ask("a", wait_ms, give_value, NULL), TELRU_PENDING);
        assert_true(seconds() - start >= (double)wait_ms / 1000);
    }
    assert_ok(ask("b", 0, give_value, NULL));
    const uint64_t misses = shm_stats(shm).misses;
    const pid_t waiter = start_worker(ask_patiently, (char[]){"a"});
    while (shm_stats(shm).misses == misses)
        sleep_us(200);
    assert_ok(put_text(shm, "a", "loaded elsewhere"));
    expect_success(waiter);
    board->may_finish = true;
    expect_success(loader);
    assert_true(board->runs == 1 && has_text(shm, "a", "loaded elsewhere"));
}

TEST(a_reset_leaves_a_load_running)
{
    const pid_t loader = start_worker(ask_patiently, (char[]){"a"});
    await_runs(1);
    kill_a_holder(shm, "a");
    assert_status(ask("a", 0, give_value, NULL), TELRU_PENDING);
    board->may_finish = true;
    expect_success(loader);
    assert_true(has_text(shm, "a", "loaded"));
}

typedef enum {
    BY_PUT,
    BY_UPDATE,
    BY_INCREMENT,
    BY_REMOVE,
    BY_DROP,
    BY_PUT_OR_REMOVE,
    BY_UPDATE_OR_REMOVE,
    BY_REMOVE_IF,
    BY_FLUSH,
    FIRST_HARMLESS,
    BY_FAILED_PUT = FIRST_HARMLESS,
    BY_IDLE_UPDATE,
    BY_OTHER_KEY,
    BY_TOUCH_AND_PURGE,
    INTERFERENCES
} interference;

static telru_action store_or_remove(const telru_item *present, void **value, telru_put_options *how,
                                    void *arg)
{
    (void)present, (void)arg;
    *value = large;
    how->value_size = sizeof large;
    how->or_remove = true;
    return TELRU_STORE;
}

static int interfere(const void *key, size_t key_len, void **value, telru_put_options *how,
                     void *arg)
{
    const interference way = *(const interference *)arg;
    step_script script = {.bytes = "won", .size = 3};
    script.action = way == BY_UPDATE ? TELRU_STORE : way == BY_DROP ? TELRU_DROP : TELRU_LEAVE;
    telru_put_options put = PLAIN;
    put.or_remove = way == BY_PUT_OR_REMOVE;
    if (way == BY_PUT || way == BY_OTHER_KEY)
        assert_ok(put_text(shm, way == BY_PUT ? "a" : "b", "won"));
    if (way == BY_UPDATE || way == BY_DROP || way == BY_IDLE_UPDATE)
        (void)telru_shm_update(shm, key, key_len, step_by_script, &script);
    if (way == BY_INCREMENT)
        assert_ok(telru_shm_increment(shm, key, key_len, 1, 0, NULL));
    if (way == BY_REMOVE)
        assert_status(telru_shm_remove(shm, key, key_len), TELRU_MISSING);
    if (way == BY_PUT_OR_REMOVE || way == BY_FAILED_PUT)
        assert_status(telru_shm_put(shm, key, key_len, large, sizeof large, &put), TELRU_TOO_LARGE);
    if (way == BY_UPDATE_OR_REMOVE)
        assert_status(telru_shm_update(shm, key, key_len, store_or_remove, NULL), TELRU_TOO_LARGE);
    if (way == BY_REMOVE_IF)
        assert_ok(telru_shm_remove_if(shm, has_prefix, (char[]){"no key"}, NULL));
    if (way == BY_FLUSH)
        assert_ok(telru_shm_flush(shm));
    if (way == BY_TOUCH_AND_PURGE)
        assert_true(telru_shm_touch(shm, key, key_len, 1) && !telru_shm_purge_expired(shm));
    if (is_missing(shm, "a"))
        assert_status(ask("a", TELRU_FOREVER, give_value, NULL), TELRU_BUSY);
    return give_value(key, key_len, value, how, NULL);
}

TEST(a_change_of_the_key_wins_over_its_load_and_a_loader_is_busy_for_its_own_key)
{
    for (interference way = BY_PUT; way < INTERFERENCES; way++) {
        assert_ok(telru_shm_flush(shm));
        assert_ok(ask("a", 0, interfere, &way));
        assert_int_equal(has_text(shm, "a", "loaded"), way >= FIRST_HARMLESS);
        assert_int_equal(is_missing(shm, "a"), way >= BY_REMOVE && way < FIRST_HARMLESS);
    }
}

TEST(after_a_removal_a_new_load_is_stored_and_the_overruled_one_is_not)
{
    const pid_t loader = start_worker(ask_patiently, (char[]){"a"});
    await_runs(1);
    assert_status(telru_shm_remove(shm, KEY("a")), TELRU_MISSING);
    loader_script script = {(char[]){"loaded anew"}, PLAIN, 0, 0};
    script.how.value_size = 11;
    assert_ok(ask("a", 0, load_by_script, &script));
    board->may_finish = true;
    expect_success(loader);
    assert_true(board->refusals == 0 && has_text(shm, "a", "loaded anew"));
}

TEST(a_loaded_value_is_stored_though_the_buffer_is_too_small_and_a_null_one_is_invalid)
{
    char small[] = "tiny";
    size_t size = 0;
    assert_status(telru_shm_get_or_load(shm, KEY("a"), small, 4, &size, 0, give_value, NULL),
                  TELRU_TOO_LARGE);
    assert_true(size == 6 && strcmp(small, "tiny") == 0 && has_text(shm, "a", "loaded"));
    loader_script script = {.how = PLAIN};
    assert_ok(telru_shm_get_or_load(shm, NULL, 0, NULL, 0, NULL, 0, load_by_script, &script));
    script.how.value_size = 1;
    assert_status(ask("b", 0, load_by_script, &script), TELRU_INVALID);
    assert_true(has_text(shm, "", "") && is_missing(shm, "b"));
}

TEST(a_shard_runs_thirty_two_loads_at_once_and_a_further_one_waits_for_its_turn)
{
    pid_t workers[SLOTS + 1];
    char key[] = "A";
    for (size_t i = 0; i <= SLOTS; i++, ++*key)
        workers[i] = start_worker(ask_patiently, key);
    await_runs(SLOTS);
    assert_status(ask(key, 3, give_value, NULL), TELRU_PENDING);
    assert_int_equal(board->runs, SLOTS);
    board->may_finish = true;
    for (size_t i = 0; i <= SLOTS; i++)
        expect_success(workers[i]);
    assert_int_equal(telru_shm_size(shm), SLOTS + 1);
}

/* The key's one byte counts down to '0'. There it removes the key that `doomed` names, if any. */
static int load_nested(const void *key, size_t key_len, void **value, telru_put_options *how,
                       void *doomed)
{
    const char next[] = {(char)(*(const char *)key - 1), 0};
    if (*next >= '0')
        assert_ok(ask(next, TELRU_FOREVER, load_nested, doomed));
    else if (doomed)
        assert_status(telru_shm_remove(shm, doomed, 1), TELRU_MISSING);
    return give_value(key, key_len, value, how, NULL);
}

TEST(loads_nest_deeper_than_a_shard_has_slots_and_a_removal_still_wins)
{
    assert_ok(ask("z", TELRU_FOREVER, load_nested, NULL));
    assert_int_equal(telru_shm_size(shm), 'z' - '0' + 1);
    assert_ok(telru_shm_flush(shm));
    assert_ok(ask("z", TELRU_FOREVER, load_nested, (char[]){"5"}));
    assert_true(is_missing(shm, "5") && has_text(shm, "z", "loaded"));
}

enum { RING = 3 };

static int load_after_next(const void *key, size_t key_len, void **value, telru_put_options *how,
                           void *arg)
{
    const char next[] = {(char)('0' + (*(const char *)key - '0' + 1) % RING), 0};
    board->runs++;
    await_runs(RING);
    const telru_status status = ask(next, TELRU_FOREVER, give_value, NULL);
    CHECK(status == TELRU_OK || status == TELRU_BUSY);
    board->refusals += status == TELRU_BUSY;
    return give_value(key, key_len, value, how, arg);
}

static void join_ring(void *key)
{
    CHECK(ask(key, TELRU_FOREVER, load_after_next, NULL) == TELRU_OK);
}

TEST(loaders_that_would_wait_for_each_other_in_a_circle_do_not_hang)
{
    for (size_t shards = 1; shards <= TELRU_MAX_SHARDS; shards *= 2) {
        telru_shm_destroy(shm);
        shm = make_shm_of(shards);
        board->runs = board->refusals = 0;
        pid_t workers[RING - 1];
        char key[] = "0";
        for (size_t i = 0; i < COUNT_OF(workers); i++, ++*key)
            workers[i] = start_worker(join_ring, key);
        join_ring(key);
        for (size_t i = 0; i < COUNT_OF(workers); i++)
            expect_success(workers[i]);
        assert_true(board->refusals >= 1 && telru_shm_size(shm) == RING);
    }
}

static int load_after_a(const void *key, size_t key_len, void **value, telru_put_options *how,
                        void *arg)
{
    CHECK(ask("a", TELRU_FOREVER, give_value, NULL) == TELRU_OK);
    return give_value(key, key_len, value, how, arg);
}

static void ask_for_b(void *unused)
{
    (void)unused;
    CHECK(ask("b", TELRU_FOREVER, load_after_a, NULL) == TELRU_OK);
}

TEST(loaders_that_wait_in_a_line_are_all_served)
{
    const pid_t first = start_worker(ask_patiently, (char[]){"a"});
    await_runs(1);
    const pid_t second = start_worker(ask_for_b, NULL);
    while (shm_stats(shm).misses < 3)
        sleep_us(200);
    const pid_t third = start_worker(ask_for_b, NULL);
    while (shm_stats(shm).misses < 4)
        sleep_us(200);
    board->may_finish = true;
    expect_success(first);
    expect_success(second);
    expect_success(third);
    assert_int_equal(shm_stats(shm).loads, 2);
}

TEST(a_caller_that_does_not_wait_takes_over_from_a_killed_loader)
{
    const pid_t loader = start_worker(ask_patiently, (char[]){"a"});
    await_runs(1);
    assert_int_equal(kill(loader, SIGKILL), 0);
    expect_killed(loader);
    assert_ok(ask("a", 0, give_value, NULL));
    assert_true(has_text(shm, "a", "loaded") && shm_stats(shm).open_loads == 0);
}

static int load_and_reuse_line(const void *key, size_t key_len, void **value,
                               telru_put_options *how, void *line)
{
    assert_string_equal(key, "/a");
    assert_int_equal((uintptr_t)key % sizeof(uint64_t), 0);
    memcpy((char *)line + 5, "/b", sizeof "/b");
    return give_value(key, key_len, value, how, NULL);
}

TEST(a_loader_gets_its_own_copy_of_the_key_and_may_change_the_callers)
{
    _Alignas(uint64_t) char line[] = "HEAD /a HTTP/1.1";
    assert_ok(telru_shm_get_or_load(shm, line + 5, 2, large, sizeof large, NULL, 0,
                                    load_and_reuse_line, line));
    assert_ok(telru_shm_get(shm, "/a", 2, large, sizeof large, NULL));
    assert_int_equal(telru_shm_size(shm), 1);
}

TEST(the_statistics_do_not_count_a_killed_loaders_load_as_open)
{
    const pid_t loader = start_worker(ask_patiently, (char[]){"a"});
    await_runs(1);
    assert_int_equal(shm_stats(shm).open_loads, 1);
    assert_int_equal(kill(loader, SIGKILL), 0);
    expect_killed(loader);
    assert_int_equal(shm_stats(shm).open_loads, 0);
}

static int load_with_later_field(const void *key, size_t key_len, void **value,
                                 telru_put_options *how, void *arg)
{
    memset(how + 1, 1, 1);
    return give_value(key, key_len, value, how, arg);
}

TEST(a_value_loaded_with_a_field_of_a_later_release_is_served_but_not_stored)
{
    assert_ok(ask("a", 0, load_with_later_field, NULL));
    assert_true(is_missing(shm, "a"));
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(sixteen_workers_run_one_loader_and_one_more_if_that_gives_no_entry,
                               start_clean),
        cmocka_unit_test_setup(
            a_waiter_gets_pending_after_its_time_and_a_put_serves_it_before_the_load_ends,
            start_clean),
        cmocka_unit_test_setup(a_loader_gets_its_own_copy_of_the_key_and_may_change_the_callers,
                               start_clean),
        cmocka_unit_test_setup(a_reset_leaves_a_load_running, start_clean),
        cmocka_unit_test_setup(
            a_change_of_the_key_wins_over_its_load_and_a_loader_is_busy_for_its_own_key,
            start_clean),
        cmocka_unit_test_setup(after_a_removal_a_new_load_is_stored_and_the_overruled_one_is_not,
                               start_clean),
        cmocka_unit_test_setup(
            a_loaded_value_is_stored_though_the_buffer_is_too_small_and_a_null_one_is_invalid,
            start_clean),
        cmocka_unit_test_setup(
            a_shard_runs_thirty_two_loads_at_once_and_a_further_one_waits_for_its_turn,
            start_clean),
        cmocka_unit_test_setup(loads_nest_deeper_than_a_shard_has_slots_and_a_removal_still_wins,
                               start_clean),
        cmocka_unit_test_setup(loaders_that_would_wait_for_each_other_in_a_circle_do_not_hang,
                               start_clean),
        cmocka_unit_test_setup(loaders_that_wait_in_a_line_are_all_served, start_clean),
        cmocka_unit_test_setup(a_caller_that_does_not_wait_takes_over_from_a_killed_loader,
                               start_clean),
        cmocka_unit_test_setup(the_statistics_do_not_count_a_killed_loaders_load_as_open,
                               start_clean),
        cmocka_unit_test_setup(
            a_value_loaded_with_a_field_of_a_later_release_is_served_but_not_stored, start_clean)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
