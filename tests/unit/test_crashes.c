/* Saves that are cut short by a full disk or by the death of the process. */
#include "image.h"
#include "support.h"

#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { OLD_COUNT = 10, NEW_COUNT = 5000, NEW_FILE_SIZE = 32 + NEW_COUNT * 40 };

static telru_cache *make_filled(uint64_t count)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    telru_cache *const cache = make_cache(NEW_COUNT, &options);
    for (uint64_t key = 0; key < count; key++)
        assert_int_equal(telru_put_copy(cache, &key, sizeof key, &key, sizeof key, NULL), TELRU_OK);
    return cache;
}

static void die(int signal_number)
{
    (void)signal_number;
    (void)raise(SIGKILL);
}

/* Saves over an older file in a child that may write only so many bytes. Returns how it ended. */
static int save_within(const char *path, rlim_t bytes, void (*on_excess)(int))
{
    telru_cache *cache = make_filled(OLD_COUNT);
    assert_ok(telru_save(cache, path));
    telru_destroy(cache);
    cache = make_filled(NEW_COUNT);
    const pid_t child = fork();
    if (child == 0) {
        (void)signal(SIGXFSZ, on_excess);
        _exit(setrlimit(RLIMIT_FSIZE, &(struct rlimit){bytes, bytes}) != 0 ||
              telru_save(cache, path) != TELRU_IO_ERROR || errno != EFBIG);
    }
    int ending = 0;
    assert_int_equal(waitpid(child, &ending, 0), child);
    assert_ok(telru_flush(cache));
    assert_ok(telru_restore(cache, path));
    assert_int_equal(telru_size(cache), OLD_COUNT);
    telru_destroy(cache);
    return ending;
}

/* Returns the number of files that were there, each of which only its owner could read. */
static int clear_directory(const char *path)
{
    DIR *const directory = opendir(path);
    int count = 0;
    for (const struct dirent *d; directory && (d = readdir(directory)) != NULL;) {
        char name[512];
        struct stat facts;
        (void)snprintf(name, sizeof name, "%s/%s", path, d->d_name);
        if (stat(name, &facts) == 0 && S_ISREG(facts.st_mode)) {
            assert_int_equal(facts.st_mode & 0777U, 0600);
            count += remove(name) == 0;
        }
    }
    assert_true(directory && closedir(directory) == 0 && rmdir(path) == 0);
    return count;
}

static void cut_short(bool kills)
{
    static const rlim_t limits[] = {0, 20, 50000, NEW_FILE_SIZE - 4, NEW_FILE_SIZE - 1};
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        char directory[] = "saves-XXXXXX";
        char path[32];
        assert_non_null(mkdtemp(directory));
        (void)snprintf(path, sizeof path, "%s/cache", directory);
        const int ending = save_within(path, limits[i], kills ? die : SIG_IGN);
        assert_true(kills ? WIFSIGNALED(ending) : ending == 0);
        assert_int_equal(clear_directory(directory), 1 + kills);
    }
}

TEST(a_save_that_runs_out_of_space_leaves_the_old_file_whole_and_no_other)
{
    cut_short(false);
}

TEST(a_save_that_is_killed_leaves_the_old_file_whole)
{
    cut_short(true);
}

TEST(a_save_leaves_a_pipe_in_its_place)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    telru_cache *const cache = make_cache(1, &options);
    (void)remove(scratch_path());
    assert_int_equal(mkfifo(scratch_path(), S_IRUSR | S_IWUSR), 0);
    assert_status(telru_save(cache, scratch_path()), TELRU_IO_ERROR);
    struct stat facts;
    assert_true(stat(scratch_path(), &facts) == 0 && S_ISFIFO(facts.st_mode));
    assert_int_equal(remove(scratch_path()), 0);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_save_that_runs_out_of_space_leaves_the_old_file_whole_and_no_other),
        cmocka_unit_test(a_save_that_is_killed_leaves_the_old_file_whole),
        cmocka_unit_test(a_save_leaves_a_pipe_in_its_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
