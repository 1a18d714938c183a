/* Other PID namespaces, other boots and a full tmpfs, as far as namespaces can stand in for them.
 */
#include "image.h"
#include "strangers.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct {
    int kinds;
    void (*work)(void *);
    void *arg;
} isolation;

static void exit_with_status_of(pid_t child)
{
    int status = 0;
    CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status));
    _exit(WEXITSTATUS(status));
}

/* Only a child is in the new PID namespace. Its mounts are seen by nobody else. */
static void isolate(void *arg)
{
    const isolation *const i = arg;
    if (unshare(i->kinds) != 0 ||
        (i->kinds == CLONE_NEWNS && mount("none", "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0))
        _exit(SKIPPED);
    exit_with_status_of(start_worker(i->work, i->arg));
}

static void await_isolated(pid_t worker)
{
    int status = 0;
    assert_int_equal(waitpid(worker, &status, 0), worker);
    if (WIFEXITED(status) && WEXITSTATUS(status) == SKIPPED) {
        puts("skipped: this user may not make such a namespace");
        skip();
    }
    assert_int_equal(status, 0);
}

static void run_isolated(int kinds, void (*work)(void *), void *arg)
{
    await_isolated(start_worker(isolate, &(isolation){kinds, work, arg}));
}

static void do_nothing(void *unused)
{
    (void)unused;
}

static void visit_expecting(void *expected)
{
    CHECK(status_of_stranger(VISITS, MIB) == (int)number_of(expected));
}

static void visit_beside_a_user(void *unused)
{
    (void)unused;
    const pid_t user = start_user();
    visit_expecting(value_of(TELRU_OK));
    kill_user(user);
}

TEST(a_cache_of_another_pid_namespace_is_unsupported_while_in_use_and_joined_afterwards)
{
    run_isolated(CLONE_NEWPID, do_nothing, NULL);
    const pid_t user = start_user();
    run_isolated(CLONE_NEWPID, visit_expecting, value_of(TELRU_UNSUPPORTED));
    kill_user(user);
    run_isolated(CLONE_NEWPID, visit_beside_a_user, NULL);
    assert_int_equal(count_visits(), 3);
}

static void visit_after_reboot(void *expected)
{
    if (mount(scratch_path(), "/proc/sys/kernel/random/boot_id", NULL, MS_BIND, NULL) != 0)
        _exit(SKIPPED);
    visit_expecting(expected);
}

TEST(a_cache_of_another_boot_is_unsupported_while_in_use_and_made_anew_afterwards)
{
    image_write(scratch_path(), KEY("00000000-0000-4000-8000-000000000000\n"));
    run_isolated(CLONE_NEWNS, visit_after_reboot, value_of(TELRU_OK));
    expect_open(0, NULL, TELRU_UNSUPPORTED);
    const pid_t user = start_user();
    assert_int_equal(count_visits(), 1);
    run_isolated(CLONE_NEWNS, visit_after_reboot, value_of(TELRU_UNSUPPORTED));
    kill_user(user);
}

TEST(a_process_that_cannot_see_the_boots_id_still_joins)
{
    image_write(scratch_path(), "", 0);
    visit_expecting(value_of(TELRU_OK));
    run_isolated(CLONE_NEWNS, visit_after_reboot, value_of(TELRU_OK));
    assert_int_equal(count_visits(), 2);
}

static void open_a_mount_of_a_removed_file(void *unused)
{
    (void)unused;
    if (mount("tmpfs", "/dev/shm", "tmpfs", 0, "size=2m") != 0)
        _exit(SKIPPED);
    image_write("/dev/shm/original", "", 0);
    image_write("/dev/shm/mounted", "", 0);
    CHECK(chmod("/dev/shm/original", S_IRUSR | S_IWUSR) == 0);
    CHECK(mount("/dev/shm/original", "/dev/shm/mounted", NULL, MS_BIND, NULL) == 0);
    CHECK(unlink("/dev/shm/original") == 0);
    (void)alarm(20);
    telru_shm *shm = NULL;
    CHECK(telru_shm_open(&shm, "/dev/shm/mounted", MIB, NULL) == TELRU_IO_ERROR && errno == ENOENT);
}

TEST(a_mount_point_whose_file_has_been_removed_is_an_io_error)
{
    run_isolated(CLONE_NEWNS, open_a_mount_of_a_removed_file, NULL);
}

static void use_a_small_tmpfs(void *unused)
{
    (void)unused;
    if (mount("tmpfs", "/dev/shm", "tmpfs", 0, "size=2m") != 0)
        _exit(SKIPPED);
    CHECK(status_of_stranger(VISITS, 3 * MIB) == TELRU_NO_MEMORY &&
          access(cache_path(), F_OK) != 0);
    CHECK(status_of_stranger(VISITS, 3 * MIB / 2) == TELRU_OK);
    CHECK(status_of_stranger(VISITS, 3 * MIB) == TELRU_NO_MEMORY && count_visits() == 1);
    telru_shm *const shm = open_cache(MIB); /* which fits only in place of the old one */
    CHECK(telru_shm_flush(shm) == TELRU_OK);
    FILE *const filler = fopen("/dev/shm/filler", "w");
    while (filler && fputs("as much as there is room for", filler) != EOF) {
    }
    CHECK(filler && errno == ENOSPC);
    churn(shm);
    (void)fclose(filler);
}

TEST(too_little_room_is_no_memory_and_a_full_tmpfs_raises_no_signal)
{
    run_isolated(CLONE_NEWNS, use_a_small_tmpfs, NULL);
}

TEST(a_reservation_that_fails_leaves_no_file)
{
    struct rlimit usual;
    assert_true(signal(SIGXFSZ, SIG_IGN) != SIG_ERR && getrlimit(RLIMIT_FSIZE, &usual) == 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){64 * KIB, usual.rlim_max}), 0);
    telru_shm *shm = NULL;
    const telru_status status = telru_shm_open(&shm, cache_path(), MIB, NULL);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);
    assert_status(status, TELRU_NO_MEMORY);
    assert_int_not_equal(access(cache_path(), F_OK), 0);
}

static atomic_int *stage; /* in shared memory */

static void stay_until_refused(telru_shm *shm)
{
    (void)shm;
    *stage = 1;
    while (*stage != 2)
        sleep_us(200);
}

static void hold_the_shard(void *shm)
{
    CHECK(run_in_step(shm, "a", stay_until_refused) == TELRU_OK);
}

static void put_beside_the_holder(void *shm)
{
    while (*stage != 1)
        sleep_us(200);
    const telru_status status = put_text(shm, "a", "without the lock");
    *stage = 2;
    CHECK(status == TELRU_BUSY);
}

/* Each is the first process of a namespace of its own, so both have the thread id 1. */
TEST(a_worker_with_the_holders_thread_id_does_not_go_on_without_the_lock)
{
    run_isolated(CLONE_NEWPID, do_nothing, NULL);
    stage = shared_memory(sizeof *stage);
    telru_shm *const shm = make_shm_of(1);
    const pid_t holder = start_worker(isolate, &(isolation){CLONE_NEWPID, hold_the_shard, shm});
    run_isolated(CLONE_NEWPID, put_beside_the_holder, shm);
    await_isolated(holder);
    assert_true(is_missing(shm, "a"));
    telru_shm_destroy(shm);
}

int main(int argc, char **argv)
{
    begin_program(argc, argv);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(
            a_cache_of_another_pid_namespace_is_unsupported_while_in_use_and_joined_afterwards,
            start_clean),
        cmocka_unit_test_setup(
            a_cache_of_another_boot_is_unsupported_while_in_use_and_made_anew_afterwards,
            start_clean),
        cmocka_unit_test_setup(a_process_that_cannot_see_the_boots_id_still_joins, start_clean),
        cmocka_unit_test_setup(a_mount_point_whose_file_has_been_removed_is_an_io_error,
                               start_clean),
        cmocka_unit_test_setup(too_little_room_is_no_memory_and_a_full_tmpfs_raises_no_signal,
                               start_clean),
        cmocka_unit_test_setup(a_reservation_that_fails_leaves_no_file, start_clean),
        cmocka_unit_test_setup(a_worker_with_the_holders_thread_id_does_not_go_on_without_the_lock,
                               start_clean)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
