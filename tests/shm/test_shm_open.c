/* What telru_shm_open() does with whatever is at its path, among unrelated processes. */
#include "image.h"
#include "strangers.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *path;
static char second_path[100];

static struct stat facts_of(const char *file)
{
    struct stat facts;
    assert_int_equal(lstat(file, &facts), 0);
    return facts;
}

TEST(where_there_is_nothing_it_is_made_for_its_owner_alone_with_every_page_reserved)
{
    expect_open(0, NULL, TELRU_MISSING);
    assert_int_not_equal(access(path, F_OK), 0);
    const mode_t mask = umask(0277);
    telru_shm *const shm = open_cache(MIB);
    (void)umask(mask);
    assert_int_equal(facts_of(path).st_mode & 07777U, 0600);
    assert_ok(put_text(shm, "a", "x"));
    assert_ok(telru_shm_flush(shm));
    assert_true(facts_of(path).st_size >= (off_t)MIB);
    assert_true(facts_of(path).st_blocks * 512 >= facts_of(path).st_size);
    telru_shm_destroy(shm);
}

TEST(of_several_creators_at_once_all_get_one_cache)
{
    enum { CREATORS = 8 };
    for (int round = 0; round < 5; round++) {
        (void)remove(path);
        pid_t creators[CREATORS];
        for (size_t i = 0; i < CREATORS; i++)
            creators[i] = start_stranger(VISITS, MIB);
        for (size_t i = 0; i < CREATORS; i++)
            expect_success(creators[i]);
        assert_int_equal(count_visits(), CREATORS);
    }
}

TEST(a_cache_is_joined_while_in_use_and_after_its_users_were_killed_with_its_deadlines)
{
    const pid_t user = start_user();
    assert_int_equal(status_of_stranger(VISITS, MIB), TELRU_OK);
    assert_int_equal(status_of_stranger(VISITS, 0), TELRU_OK);
    kill_user(user);
    sleep_us(30000);
    telru_shm *const shm = open_cache(MIB);
    uint64_t left = 0;
    assert_ok(telru_shm_time_left(shm, KEY("visits"), &left));
    assert_in_range(left, VISITS_TTL_MS / 2, VISITS_TTL_MS - 10);
    telru_shm_destroy(shm);
    assert_int_equal(count_visits(), 3);
}

TEST(a_shard_whose_last_user_was_killed_in_it_is_reset_by_the_next)
{
    telru_shm *shm = open_cache(MIB);
    for (uint64_t key = 0; key < 400; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, NULL, 0, NULL));
    kill_a_holder(shm, "a");
    telru_shm_destroy(shm);
    shm = open_cache(0);
    assert_in_range(count_by_walking(shm), 200, 380);
    assert_int_equal(shm_stats(shm).resets, 1);
    telru_shm_destroy(shm);
}

/* Each stranger has the library at an address of its own, and evicts, moves and frees timers. */
TEST(no_process_calls_the_code_addresses_of_another)
{
    telru_shm *const shm = open_cache(MIB);
    for (int round = 0; round < 3; round++) {
        const pid_t stranger = start_stranger(CHURNS, MIB);
        churn(shm);
        expect_success(stranger);
    }
    assert_true(shm_stats(shm).evictions > 0 && shm_stats(shm).resets == 0);
    telru_shm_destroy(shm);
}

TEST(another_size_or_option_exists_while_in_use_and_is_made_anew_afterwards)
{
    telru_options others[7];
    for (size_t i = 0; i < COUNT_OF(others); i++)
        others[i] = DEFAULTS;
    others[1].policy = TELRU_POLICY_ADAPTIVE;
    others[2].default_ttl_ms = 1;
    others[3].idle_ms = 1;
    others[4].shards = 2;
    others[5].hash_seed = 1;
    others[6].wipe = true;
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        const size_t bytes = MIB + (i == 0);
        const pid_t user = start_user();
        expect_open(bytes, &others[i], TELRU_EXISTS);
        expect_open(0, &others[i], TELRU_OK);
        kill_user(user);
        expect_open(0, &others[i], TELRU_OK);
        assert_int_equal(count_visits(), 1);
        expect_open(bytes, &others[i], TELRU_OK);
        assert_int_equal(count_visits(), 0);
    }
}

TEST(options_that_make_no_difference_still_join_and_a_joiner_resets_with_the_caches_own)
{
    telru_options options = DEFAULTS;
    options.default_ttl_ms = VISITS_TTL_MS;
    expect_open(MIB, &options, TELRU_OK);
    telru_shm *const shm = open_cache(0);
    options.shards = 4;
    options.thread_safe = options.compact = options.count_bytes = true;
    expect_open(MIB, &options, TELRU_BUSY); /* and not TELRU_EXISTS */
    kill_a_holder(shm, "a");
    uint64_t left = 0;
    assert_ok(put_text(shm, "a", "x"));
    assert_ok(telru_shm_time_left(shm, KEY("a"), &left));
    assert_in_range(left, 1, VISITS_TTL_MS);
    telru_shm_destroy(shm);
}

typedef enum {
    OTHER_RELEASE,
    DAMAGED_HEADER,
    COPIED_OVER,
    CUT,
    CUT_AND_REGROWN,
    CUT_IN_MAGIC,
    GROWN,
    HALF_MADE,
    FLAWS
} flaw;

static void spoil(flaw how)
{
    const image file = image_read(path);
    const int descriptor = open(path, O_WRONLY);
    const off_t size = (off_t)file.size;
    static const char zeros[4088];
    if (how == OTHER_RELEASE || how == DAMAGED_HEADER)
        assert_int_equal(pwrite(descriptor, "9", 1, how == OTHER_RELEASE ? 8 : 140), 1);
    if (how == HALF_MADE)
        assert_int_equal(pwrite(descriptor, zeros, sizeof zeros, 8), sizeof zeros);
    if (how == COPIED_OVER)
        assert_true(ftruncate(descriptor, 0) == 0 &&
                    write(descriptor, file.bytes, file.size) == size);
    if (how == CUT || how == CUT_AND_REGROWN || how == CUT_IN_MAGIC)
        assert_int_equal(ftruncate(descriptor, how == CUT_IN_MAGIC ? 3 : size / 2), 0);
    if (how == CUT_AND_REGROWN || how == GROWN)
        assert_int_equal(ftruncate(descriptor, size + (how == GROWN)), 0);
    assert_int_equal(close(descriptor), 0);
    free(file.bytes);
}

TEST(a_spoilt_cache_is_unsupported_while_in_use_and_made_anew_afterwards)
{
    for (flaw how = OTHER_RELEASE; how < FLAWS; how++) {
        (void)remove(path);
        const pid_t user = start_user();
        spoil(how);
        expect_open(MIB, NULL, TELRU_UNSUPPORTED);
        kill_user(user);
        expect_open(0, NULL, TELRU_UNSUPPORTED);
        expect_open(MIB, NULL, TELRU_OK);
        assert_int_equal(count_visits(), 0);
    }
}

TEST(a_copy_is_made_anew_and_its_original_is_left_alone)
{
    const pid_t user = start_user();
    const image file = image_read(path);
    image_write(second_path, file.bytes, file.size);
    free(file.bytes);
    assert_int_equal(chmod(second_path, 0600), 0);
    telru_shm *copy = NULL;
    const telru_status joined = telru_shm_open(&copy, second_path, 0, NULL);
    const telru_status made = telru_shm_open(&copy, second_path, MIB, NULL);
    assert_int_equal(remove(second_path), 0);
    assert_true(joined == TELRU_UNSUPPORTED && made == TELRU_OK);
    assert_true(count_by_walking(copy) == 0 && count_visits() == 1);
    telru_shm_destroy(copy);
    kill_user(user);
}

static image taken_in_step;

static void take_copy(telru_shm *shm)
{
    (void)shm;
    taken_in_step = image_read(path);
}

TEST(bytes_written_back_with_a_lock_held_in_them_hang_nobody)
{
    telru_shm *const shm = open_cache(MIB);
    assert_ok(run_in_step(shm, "a", take_copy));
    telru_shm_destroy(shm);
    const int descriptor = open(path, O_WRONLY);
    assert_int_equal(write(descriptor, taken_in_step.bytes, taken_in_step.size),
                     taken_in_step.size);
    assert_int_equal(close(descriptor), 0);
    free(taken_in_step.bytes);
    assert_int_equal(status_of_stranger(VISITS, 0), TELRU_UNSUPPORTED);
    assert_int_equal(status_of_stranger(CHURNS, MIB), TELRU_OK);
}

TEST(a_cache_whose_address_is_taken_is_busy_while_in_use_and_made_anew_afterwards)
{
    const pid_t user = start_user();
    telru_shm *const shm = open_cache(MIB);
    expect_open(MIB, NULL, TELRU_BUSY);
    expect_open(0, NULL, TELRU_BUSY);
    step_script look = {.action = TELRU_LEAVE};
    assert_ok(telru_shm_update(shm, KEY("visits"), step_by_script, &look));
    telru_shm_destroy(shm);
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    void *const taken = value_of(number_of(look.seen) / page * page);
    assert_ptr_equal(mmap(taken, page, PROT_READ, MAP_PRIVATE | MAP_ANON, -1, 0), taken);
    expect_open(MIB, NULL, TELRU_BUSY);
    kill_user(user);
    expect_open(0, NULL, TELRU_BUSY);
    expect_open(MIB, NULL, TELRU_OK);
    assert_int_equal(count_visits(), 0);
    assert_int_equal(munmap(taken, page), 0);
}

TEST(any_other_file_is_a_bad_file_and_is_not_changed_but_an_empty_one_counts_as_none)
{
    static const char zeros[2 * MIB];
    const image_record files[] = {
        {.value = "x", .value_size = 1},
        {.value = "\x89telru\r\n, as a saved file starts", .value_size = 30},
        {.value = zeros, .value_size = sizeof zeros}};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        image_write(path, files[i].value, files[i].value_size);
        assert_int_equal(chmod(path, 0640), 0);
        expect_open(MIB, NULL, TELRU_BAD_FILE);
        expect_open(0, NULL, TELRU_BAD_FILE);
        const image after = image_read(path);
        assert_int_equal(after.size, files[i].value_size);
        assert_int_equal(memcmp(after.bytes, files[i].value, after.size), 0);
        assert_int_equal(facts_of(path).st_mode & 0777U, 0640);
        free(after.bytes);
    }
    assert_int_equal(truncate(path, 0), 0);
    expect_open(0, NULL, TELRU_MISSING);
    const pid_t user = start_user();
    const int descriptor = open(path, O_WRONLY);
    assert_true(write(descriptor, "other", 5) == 5 && close(descriptor) == 0);
    expect_open(MIB, NULL, TELRU_BAD_FILE);
    kill_user(user);
}

TEST(a_link_a_pipe_a_directory_and_a_file_that_others_may_write_are_io_errors)
{
    assert_int_equal(symlink(second_path, path), 0);
    expect_open(MIB, NULL, TELRU_IO_ERROR);
    assert_true(errno == ELOOP && access(second_path, F_OK) != 0);
    assert_true(remove(path) == 0 && mkfifo(path, 0600) == 0);
    expect_open(MIB, NULL, TELRU_IO_ERROR);
    assert_true(remove(path) == 0 && mkdir(path, 0700) == 0);
    expect_open(MIB, NULL, TELRU_IO_ERROR);
    assert_true(remove(path) == 0 && status_of_stranger(VISITS, MIB) == TELRU_OK);
    for (mode_t others = S_IWOTH; others <= S_IWGRP; others <<= 3U) {
        assert_int_equal(chmod(path, 0600 | others), 0);
        expect_open(MIB, NULL, TELRU_IO_ERROR);
        assert_int_equal(errno, EACCES);
    }
    assert_true(chmod(path, 0644) == 0 && count_visits() == 1);
    telru_shm *shm = NULL;
    assert_status(telru_shm_open(&shm, "/dev/shm/no-such-directory/a", MIB, NULL), TELRU_IO_ERROR);
    assert_status(telru_shm_open(&shm, "/dev/shm/no-such-directory/a", 0, NULL), TELRU_MISSING);
}

TEST(another_users_file_is_an_io_error)
{
    expect_open(MIB, NULL, TELRU_OK);
    if (chown(path, geteuid() + 1, (gid_t)-1) != 0) {
        puts("skipped: only root can give a file away");
        skip();
    }
    expect_open(MIB, NULL, TELRU_IO_ERROR);
}

TEST(outside_tmpfs_it_is_unsupported_and_leaves_nothing_behind)
{
    telru_shm *shm = NULL;
    assert_status_exactly(telru_shm_open(&shm, "/proc/telru", MIB, NULL), TELRU_UNSUPPORTED);
    if (is_in_tmpfs(".")) {
        puts("skipped: the working directory is in tmpfs");
        skip();
    }
    (void)remove(scratch_path());
    assert_status_exactly(telru_shm_open(&shm, scratch_path(), MIB, NULL), TELRU_UNSUPPORTED);
    assert_int_not_equal(access(scratch_path(), F_OK), 0);
    image_write(scratch_path(), "", 0);
    assert_int_equal(chmod(scratch_path(), 0600), 0);
    assert_status_exactly(telru_shm_open(&shm, scratch_path(), MIB, NULL), TELRU_UNSUPPORTED);
    assert_int_equal(facts_of(scratch_path()).st_size, 0);
}

TEST(wrong_arguments_and_impossible_sizes_make_nothing_and_empty_nothing)
{
    for (int visits = 0; visits < 2; visits++) {
        telru_options options = DEFAULTS;
        options.clock = read_clock;
        expect_open(MIB, &options, TELRU_INVALID);
        options = DEFAULTS;
        options.context = &options;
        expect_open(0, &options, TELRU_INVALID);
        expect_open(100, NULL, TELRU_NO_MEMORY);
        expect_open(PTRDIFF_MAX, NULL, TELRU_NO_MEMORY);
        expect_open(SIZE_MAX, NULL, TELRU_NO_MEMORY);
        assert_int_equal(access(path, F_OK) == 0, visits);
        assert_int_equal(status_of_stranger(VISITS, MIB), TELRU_OK);
    }
    telru_shm *shm = fresh_value();
    assert_status(telru_shm_open(NULL, path, MIB, NULL), TELRU_INVALID);
    assert_status(telru_shm_open(&shm, NULL, MIB, NULL), TELRU_INVALID);
    assert_true(!shm && count_visits() == 2);
}

static void use_until_killed(void *shm)
{
    CHECK(put_text(shm, "a", "from the child") == TELRU_OK);
    (void)pause();
}

TEST(a_forked_child_inherits_the_cache_and_keeps_it_in_use)
{
    telru_shm *const shm = open_cache(MIB);
    const pid_t child = start_worker(use_until_killed, shm);
    while (!has_text(shm, "a", "from the child"))
        sleep_us(200);
    telru_shm_destroy(shm);
    expect_open(2 * MIB, NULL, TELRU_EXISTS);
    kill_user(child);
    expect_open(2 * MIB, NULL, TELRU_OK);
}

static bool has_first_thread_exited(void)
{
    char line[100] = "";
    FILE *const file = fopen("/proc/self/stat", "r");
    CHECK(file && fgets(line, sizeof line, file) && fclose(file) == 0);
    return strstr(line, ") Z ") != NULL;
}

static void *visit_when_alone(void *unused)
{
    (void)unused;
    while (!has_first_thread_exited())
        sleep_us(200);
    CHECK(telru_shm_increment(open_cache(MIB), KEY("visits"), 1, 0, NULL) == TELRU_OK);
    _exit(EXIT_SUCCESS);
}

static void hand_over_to_a_thread(void *unused)
{
    pthread_t second;
    CHECK(pthread_create(&second, NULL, visit_when_alone, NULL) == 0);
    pthread_exit(unused);
}

TEST(a_process_whose_first_thread_has_exited_still_joins)
{
    assert_int_equal(status_of_stranger(VISITS, MIB), TELRU_OK);
    expect_success(start_worker(hand_over_to_a_thread, NULL));
    assert_int_equal(count_visits(), 2);
}

TEST(once_the_file_is_removed_its_users_go_on_and_a_later_open_makes_a_new_one)
{
    telru_shm *const old = open_cache(MIB);
    assert_ok(put_text(old, "a", "old"));
    assert_int_equal(remove(path), 0);
    telru_shm *const fresh = open_cache(MIB);
    assert_true(has_text(old, "a", "old") && is_missing(fresh, "a"));
    churn(old);
    telru_shm_destroy(old);
    telru_shm_destroy(fresh);
}

int main(int argc, char **argv)
{
    begin_program(argc, argv);
    path = cache_path();
    (void)snprintf(second_path, sizeof second_path, "%s-second", path);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(
            where_there_is_nothing_it_is_made_for_its_owner_alone_with_every_page_reserved,
            start_clean),
        cmocka_unit_test_setup(of_several_creators_at_once_all_get_one_cache, start_clean),
        cmocka_unit_test_setup(
            a_cache_is_joined_while_in_use_and_after_its_users_were_killed_with_its_deadlines,
            start_clean),
        cmocka_unit_test_setup(a_shard_whose_last_user_was_killed_in_it_is_reset_by_the_next,
                               start_clean),
        cmocka_unit_test_setup(no_process_calls_the_code_addresses_of_another, start_clean),
        cmocka_unit_test_setup(
            another_size_or_option_exists_while_in_use_and_is_made_anew_afterwards, start_clean),
        cmocka_unit_test_setup(
            options_that_make_no_difference_still_join_and_a_joiner_resets_with_the_caches_own,
            start_clean),
        cmocka_unit_test_setup(a_spoilt_cache_is_unsupported_while_in_use_and_made_anew_afterwards,
                               start_clean),
        cmocka_unit_test_setup(a_copy_is_made_anew_and_its_original_is_left_alone, start_clean),
        cmocka_unit_test_setup(bytes_written_back_with_a_lock_held_in_them_hang_nobody,
                               start_clean),
        cmocka_unit_test_setup(
            a_cache_whose_address_is_taken_is_busy_while_in_use_and_made_anew_afterwards,
            start_clean),
        cmocka_unit_test_setup(
            any_other_file_is_a_bad_file_and_is_not_changed_but_an_empty_one_counts_as_none,
            start_clean),
        cmocka_unit_test_setup(
            a_link_a_pipe_a_directory_and_a_file_that_others_may_write_are_io_errors, start_clean),
        cmocka_unit_test_setup(another_users_file_is_an_io_error, start_clean),
        cmocka_unit_test_setup(outside_tmpfs_it_is_unsupported_and_leaves_nothing_behind,
                               start_clean),
        cmocka_unit_test_setup(wrong_arguments_and_impossible_sizes_make_nothing_and_empty_nothing,
                               start_clean),
        cmocka_unit_test_setup(a_forked_child_inherits_the_cache_and_keeps_it_in_use, start_clean),
        cmocka_unit_test_setup(a_process_whose_first_thread_has_exited_still_joins, start_clean),
        cmocka_unit_test_setup(
            once_the_file_is_removed_its_users_go_on_and_a_later_open_makes_a_new_one,
            start_clean)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
