/* The shared cache among forked workers, some of which die at chosen moments. */
#include "gate.h"
#include "workers.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static void reply_and_destroy(void *shm)
{
    CHECK(has_text(shm, "question", "from the parent"));
    CHECK(put_text(shm, "answer", "from a descendant") == TELRU_OK);
    telru_shm_destroy(shm);
}

static void pass_on(void *shm)
{
    const pid_t grandchild = start_worker(reply_and_destroy, shm);
    telru_shm_destroy(shm);
    expect_success(grandchild);
}

TEST(descendants_see_one_cache_and_destroy_ends_only_their_own_use)
{
    telru_options options = DEFAULTS;
    options.wipe = true;
    telru_shm *const shm = make_shm(4 * MIB, &options);
    assert_ok(put_text(shm, "question", "from the parent"));
    expect_success(start_worker(pass_on, shm));
    assert_true(has_text(shm, "answer", "from a descendant"));
    assert_int_equal(shm_stats(shm).hits, 2);
    assert_int_equal(shm_stats(shm).resets, 0);
    telru_shm_destroy(shm);
}

static atomic_int *stage; /* in shared memory */

static void await_stage(int wanted)
{
    while (*stage < wanted)
        sleep_us(100);
}

static void reply_later(void *shm)
{
    await_stage(1);
    reply_and_destroy(shm);
}

TEST(workers_go_on_after_the_creator_has_destroyed_it)
{
    stage = shared_memory(sizeof *stage);
    telru_shm *const shm = make_shm_of(2);
    const pid_t worker = start_worker(reply_later, shm);
    assert_ok(put_text(shm, "question", "from the parent"));
    telru_shm_destroy(shm);
    *stage = 1;
    expect_success(worker);
}

enum { WORKERS = 8, THREADS = 3, COUNTERS = 5, ADDITIONS = 5000 };

static telru_action add_one(const telru_item *present, void **value, telru_put_options *how,
                            void *arg)
{
    uint64_t *const count = arg;
    *count = 1 + (present ? *(const uint64_t *)present->value : 0);
    *value = count;
    how->value_size = sizeof *count;
    return TELRU_STORE;
}

static void *count_up(void *shm)
{
    await_stage(1);
    for (unsigned i = 0; i < ADDITIONS; i++) {
        const unsigned key = i % COUNTERS;
        uint64_t count = 0;
        uint64_t later = 0;
        CHECK(telru_shm_update(shm, &key, sizeof key, add_one, &count) == TELRU_OK);
        CHECK(telru_shm_get(shm, &key, sizeof key, &later, sizeof later, NULL) == TELRU_OK);
        CHECK(later >= count);
    }
    return NULL;
}

static void count_on_threads(void *shm)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        CHECK(pthread_create(&threads[i], NULL, count_up, shm) == 0);
    for (size_t i = 0; i < THREADS; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
}

TEST(eight_workers_with_threads_count_exactly_by_update)
{
    for (size_t shards = 1; shards <= 16; shards *= 16) {
        stage = shared_memory(sizeof *stage);
        telru_shm *const shm = make_shm_of(shards);
        pid_t workers[WORKERS];
        for (size_t i = 0; i < WORKERS; i++)
            workers[i] = start_worker(count_on_threads, shm);
        *stage = 1;
        for (size_t i = 0; i < WORKERS; i++)
            expect_success(workers[i]);
        assert_int_equal(shm_stats(shm).hits, WORKERS * THREADS * ADDITIONS);
        for (unsigned key = 0; key < COUNTERS; key++) {
            uint64_t count = 0;
            assert_ok(telru_shm_get(shm, &key, sizeof key, &count, sizeof count, NULL));
            assert_int_equal(count, WORKERS * THREADS * ADDITIONS / COUNTERS);
        }
        telru_shm_destroy(shm);
    }
}

static gate in_step;

static void stay_in_step(telru_shm *shm)
{
    (void)shm;
    gate_arrive(&in_step);
    await_stage(1);
    sleep_us(20000); /* for the child to make its call */
}

static void *hold_a_shard(void *shm)
{
    CHECK(run_in_step(shm, "a", stay_in_step) == TELRU_OK);
    return NULL;
}

static void *put_from_a_new_thread(void *shm)
{
    *stage = 1;
    CHECK(put_text(shm, "a", "stored") == TELRU_OK);
    return NULL;
}

/* glibc gives this thread the stack, and so the id, of the one that the fork has left behind. */
static void start_a_thread(void *shm)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, put_from_a_new_thread, shm) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
}

TEST(a_worker_forked_during_another_threads_step_is_in_no_step)
{
    stage = shared_memory(sizeof *stage);
    in_step = GATE_INIT;
    telru_shm *const shm = make_shm_of(4);
    pthread_t holder;
    assert_int_equal(pthread_create(&holder, NULL, hold_a_shard, shm), 0);
    gate_await(&in_step, 1);
    expect_success(start_worker(start_a_thread, shm));
    assert_int_equal(pthread_join(holder, NULL), 0);
    assert_true(has_text(shm, "a", "stored"));
    telru_shm_destroy(shm);
}

TEST(a_death_empties_only_the_shard_that_was_held_and_keeps_its_options)
{
    uint64_t now = 0;
    telru_options options = clocked_by(&now);
    options.shards = 4;
    options.default_ttl_ms = 10;
    telru_shm *const shm = make_shm(MIB, &options);
    assert_ok(put_text(shm, "a", "lost"));
    for (uint64_t key = 0; key < 2000; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, NULL, 0, NULL));
    kill_a_holder(shm, "a");
    assert_true(is_missing(shm, "a"));
    assert_in_range(telru_shm_size(shm), 1300, 1700);
    assert_int_equal(shm_stats(shm).resets, 1);
    assert_ok(put_text(shm, "a", "new"));
    assert_true(has_text(shm, "a", "new"));
    now = 10;
    assert_true(is_missing(shm, "a"));
    telru_shm_destroy(shm);
}

static void count_some_of_everything(telru_shm *shm, uint64_t *now)
{
    static const char filler[40 * KIB];
    telru_put_options brief = PLAIN;
    brief.ttl_ms = 1;
    assert_ok(telru_shm_put(shm, KEY("a"), "x", 1, &brief));
    assert_true(has_text(shm, "a", "x") && is_missing(shm, "b"));
    ++*now;
    for (uint64_t key = 0; key < 20; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, filler, 20 * KIB, NULL));
    assert_status(telru_shm_put(shm, KEY("a"), filler, sizeof filler, NULL), TELRU_TOO_LARGE);
}

TEST(the_counts_that_have_been_read_survive_every_reset)
{
    uint64_t now = 0;
    const telru_options options = clocked_by(&now);
    telru_shm *const shm = make_shm(256 * KIB, &options);
    for (uint64_t round = 1; round <= 3; round++) {
        count_some_of_everything(shm, &now);
        const telru_stats before = shm_stats(shm);
        assert_true(before.hits == round && before.misses == round);
        assert_true(before.expirations == round && before.rejections == round);
        assert_true(before.evictions >= 8 * round && before.evicted_weight == before.evictions);
        kill_a_holder(shm, "a");
        const telru_stats after = shm_stats(shm);
        assert_memory_equal(&after, &before, offsetof(telru_stats, memory));
        assert_int_equal(after.resets, round);
    }
    telru_shm_destroy(shm);
}

static uintptr_t address_in_shard;

static void die_at_once(int signal_number)
{
    (void)signal_number;
    (void)raise(SIGKILL);
}

/* A reset with wipe writes to every page of the shard, and one of them is now a trap. */
static void die_in_reset(void *shm)
{
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    CHECK(mprotect(value_of(address_in_shard / page * page), page, PROT_NONE) == 0);
    CHECK(signal(SIGSEGV, die_at_once) != SIG_ERR);
    (void)telru_shm_size(shm);
}

TEST(a_reset_that_is_cut_short_is_made_again)
{
    telru_options options = DEFAULTS;
    options.wipe = true;
    telru_shm *const shm = make_shm(256 * KIB, &options);
    step_script look = {.action = TELRU_LEAVE};
    assert_ok(put_text(shm, "a", "lost"));
    assert_true(has_text(shm, "a", "lost"));
    assert_ok(telru_shm_update(shm, KEY("a"), step_by_script, &look));
    address_in_shard = number_of(look.seen);
    assert_int_equal(shm_stats(shm).hits, 1);
    kill_a_holder(shm, "a");
    expect_killed(start_worker(die_in_reset, shm));
    expect_killed(start_worker(die_in_reset, shm));
    assert_true(is_missing(shm, "a"));
    assert_ok(put_text(shm, "a", "new"));
    assert_int_equal(shm_stats(shm).hits, 1);
    assert_int_equal(shm_stats(shm).resets, 3);
    telru_shm_destroy(shm);
}

static pid_t first_waiter;

static void wait_first(void *shm)
{
    (void)setpriority(PRIO_PROCESS, 0, 19); /* so that it is slow to run once it is woken */
    await_stage(1);
    *stage = 2;
    (void)telru_shm_size(shm);
    (void)pause();
}

static void wait_second(void *shm)
{
    await_stage(3);
    *stage = 4;
    CHECK(put_text(shm, "a", "stored") == TELRU_OK);
}

static void let_both_fall_asleep(telru_shm *shm)
{
    (void)shm;
    for (int next = 1; next <= 3; next += 2) {
        *stage = next;
        await_stage(next + 1);
        sleep_us(1000);
    }
}

static int blow; /* SIGKILL or SIGSTOP */

static void strike_first_waiter(telru_shm *shm)
{
    (void)shm;
    siginfo_t news;
    assert_int_equal(kill(first_waiter, blow), 0);
    assert_int_equal(waitid(P_PID, (id_t)first_waiter, &news, WEXITED | WSTOPPED | WNOWAIT), 0);
}

/* The unlock wakes only the first waiter. If the lock is taken again before that one runs, and it
 * never does run, nothing tells the next unlock that a second one is asleep. A kernel may make up
 * for a waiter that dies, so in every other round it is stopped, and killed only afterwards. */
TEST(a_waiter_that_is_killed_as_it_is_woken_leaves_no_other_asleep)
{
    stage = shared_memory(sizeof *stage);
    telru_shm *const shm = make_shm_of(1);
    for (int round = 0; round < 20; round++) {
        *stage = 0;
        blow = round % 2 ? SIGSTOP : SIGKILL;
        first_waiter = start_worker(wait_first, shm);
        const pid_t second_waiter = start_worker(wait_second, shm);
        assert_ok(run_in_step(shm, "a", let_both_fall_asleep));
        assert_ok(run_in_step(shm, "a", strike_first_waiter));
        expect_success(second_waiter);
        assert_int_equal(kill(first_waiter, SIGKILL), 0);
        expect_killed(first_waiter);
    }
    telru_shm_destroy(shm);
}

static int die_in_visit(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    return raise(SIGKILL);
}

static void walk_and_die(void *shm)
{
    (void)telru_shm_walk(shm, die_in_visit, NULL);
}

TEST(a_worker_that_dies_in_a_visit_costs_no_entries_but_the_next_death_does)
{
    telru_shm *const shm = make_shm_of(1);
    assert_ok(put_text(shm, "a", "kept"));
    expect_killed(start_worker(walk_and_die, shm));
    assert_true(has_text(shm, "a", "kept"));
    assert_ok(put_text(shm, "b", "stored"));
    assert_int_equal(shm_stats(shm).resets, 0);
    expect_killed(start_worker(walk_and_die, shm));
    kill_a_holder(shm, "a");
    assert_int_equal(count_by_walking(shm), 0);
    telru_shm_destroy(shm);
}

static telru_shm *interrupted;
static telru_status status_in_clock;

/* It breaks into a call at the same point each time, as a signal handler might. */
static uint64_t break_into_call(void *unused)
{
    (void)unused;
    telru_shm *const shm = interrupted;
    interrupted = NULL;
    if (shm)
        status_in_clock = telru_shm_flush(shm);
    return 0;
}

TEST(a_call_that_interrupts_another_on_its_thread_is_busy_and_changes_nothing)
{
    telru_options options = DEFAULTS;
    options.clock = break_into_call;
    options.default_ttl_ms = 10;
    telru_shm *const shm = make_shm(256 * KIB, &options);
    assert_ok(put_text(shm, "a", "kept"));
    interrupted = shm;
    assert_ok(put_text(shm, "b", "stored"));
    assert_status(status_in_clock, TELRU_BUSY);
    assert_true(has_text(shm, "a", "kept") && has_text(shm, "b", "stored"));
    telru_shm_destroy(shm);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(descendants_see_one_cache_and_destroy_ends_only_their_own_use),
        cmocka_unit_test(workers_go_on_after_the_creator_has_destroyed_it),
        cmocka_unit_test(eight_workers_with_threads_count_exactly_by_update),
        cmocka_unit_test(a_worker_forked_during_another_threads_step_is_in_no_step),
        cmocka_unit_test(a_death_empties_only_the_shard_that_was_held_and_keeps_its_options),
        cmocka_unit_test(the_counts_that_have_been_read_survive_every_reset),
        cmocka_unit_test(a_reset_that_is_cut_short_is_made_again),
        cmocka_unit_test(a_waiter_that_is_killed_as_it_is_woken_leaves_no_other_asleep),
        cmocka_unit_test(a_worker_that_dies_in_a_visit_costs_no_entries_but_the_next_death_does),
        cmocka_unit_test(a_call_that_interrupts_another_on_its_thread_is_busy_and_changes_nothing)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
