/* How a save makes its file last. The linker sends the library's calls to the wrappers below. */
#include "image.h"
#include "support.h"
#include "wrap.h"

#include <errno.h>
#include <sys/stat.h>

static transcript steps;    /* "file:size" or "directory" for each sync, and "rename" */
static int file_error;      /* of the next sync of a file; or 0 */
static int directory_error; /* of the next sync of a directory; or 0 */

/* NOLINTBEGIN(bugprone-reserved-identifier) */
WRAP(int, fsync, int descriptor)
{
    struct stat facts;
    assert_int_equal(fstat(descriptor, &facts), 0);
    int *const error = S_ISDIR(facts.st_mode) ? &directory_error : &file_error;
    if (S_ISDIR(facts.st_mode))
        note(&steps, "directory");
    else
        note(&steps, "file:%d", (int)facts.st_size);
    if (*error == 0)
        return __real_fsync(descriptor);
    errno = *error;
    *error = 0;
    return -1;
}

WRAP(int, rename, const char *from, const char *to)
{
    note(&steps, "rename");
    return __real_rename(from, to);
}
/* NOLINTEND(bugprone-reserved-identifier) */

/* Saves one entry over a file that has none. The new file has 66 bytes. */
static void check_save(telru_status status, int cause, const char *keys_in_file)
{
    image old = image_begin(0, 0);
    image_finish(&old, scratch_path());
    telru_options options = DEFAULTS;
    options.copy_values = true;
    telru_cache *const cache = make_cache(1, &options);
    assert_ok(telru_put_copy(cache, KEY("new"), KEY("a value"), NULL));
    steps = (transcript){""};
    const telru_status result = telru_save(cache, scratch_path());
    const int error = result == TELRU_OK ? 0 : errno;
    assert_status(result, status);
    assert_int_equal(error, cause);
    assert_ok(telru_flush(cache));
    assert_ok(telru_restore(cache, scratch_path()));
    assert_keys(cache, keys_in_file);
    telru_destroy(cache);
}

TEST(a_save_syncs_the_whole_file_then_renames_it_then_syncs_the_directory)
{
    check_save(TELRU_OK, 0, "new");
    assert_log(&steps, "file:66 rename directory");
}

TEST(a_sync_that_is_interrupted_is_tried_again)
{
    file_error = directory_error = EINTR;
    check_save(TELRU_OK, 0, "new");
    assert_log(&steps, "file:66 file:66 rename directory directory");
}

TEST(a_file_that_cannot_be_synced_does_not_replace_the_old_one)
{
    file_error = EIO;
    check_save(TELRU_IO_ERROR, EIO, "");
    assert_log(&steps, "file:66");
}

TEST(a_failed_sync_of_the_directory_is_reported_though_the_file_was_replaced)
{
    directory_error = EIO;
    check_save(TELRU_IO_ERROR, EIO, "new");
}

TEST(a_directory_that_the_system_cannot_sync_is_passed_over)
{
    static const int errors[] = {EINVAL, EBADF};
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        directory_error = errors[i];
        check_save(TELRU_OK, 0, "new");
        assert_log(&steps, "file:66 rename directory");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_save_syncs_the_whole_file_then_renames_it_then_syncs_the_directory),
        cmocka_unit_test(a_sync_that_is_interrupted_is_tried_again),
        cmocka_unit_test(a_file_that_cannot_be_synced_does_not_replace_the_old_one),
        cmocka_unit_test(a_failed_sync_of_the_directory_is_reported_though_the_file_was_replaced),
        cmocka_unit_test(a_directory_that_the_system_cannot_sync_is_passed_over),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
