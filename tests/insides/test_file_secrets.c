/* Where a secret is left by a save or a restore: in allocated memory, and on the stack. */
#include "image.h"
#include "secret_search.h"

#include <pthread.h>

/* The stack of a thread that makes one call. ThreadSanitizer needs half of it for itself. */
static _Alignas(4096) char stack[2 * 1024 * 1024];

/* Without this, AddressSanitizer would keep large locals somewhere else. */
const char *__asan_default_options(void); /* NOLINT(bugprone-reserved-identifier) */
const char *__asan_default_options(void)  /* NOLINT(bugprone-reserved-identifier) */
{
    return "detect_stack_use_after_return=0";
}

/* Wipe does not cover spilled registers, so a find on the stack must be longer than two of the
 * widest. Every value here is. */
enum { LONGER_THAN_SPILLS = 136, SHORTEST_VALUE = 200 };

typedef struct {
    telru_cache *cache;
    const char *path;
    bool saves;
    telru_status status;
} file_call;

static void *make_file_call(void *arg)
{
    file_call *const call = arg;
    call->status =
        call->saves ? telru_save(call->cache, call->path) : telru_restore(call->cache, call->path);
    return NULL;
}

static void search_the_stack_of(scene *s, bool saves, telru_status expected)
{
    file_call call = {s->cache, scratch_path(), saves, TELRU_INVALID};
    pthread_attr_t attributes;
    pthread_t thread;
    memset(stack, 0, sizeof stack);
    assert_int_equal(pthread_attr_init(&attributes), 0);
    assert_int_equal(pthread_attr_setstack(&attributes, stack, sizeof stack), 0);
    assert_int_equal(pthread_create(&thread, &attributes, make_file_call, &call), 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_int_equal(pthread_attr_destroy(&attributes), 0);
    assert_status(call.status, expected);
    assert_int_equal(count_copies(stack, sizeof stack, secret, LONGER_THAN_SPILLS) == 0,
                     s->options.wipe);
}

static void use_copies(scene *s)
{
    s->options.copy_values = true;
    s->value_size = s->value_size > SHORTEST_VALUE ? s->value_size : SHORTEST_VALUE;
}

/* The entries that start a heap would be saved after the secret, and overwrite it in the buffer. */
static void use_few_copies(scene *s)
{
    use_copies(s);
    s->uses_heap = false;
}

/* Only with keep_held does a save copy the entries. */
static void keep_held_copies(scene *s)
{
    use_few_copies(s);
    s->options.keep_held = true;
}

static size_t by_save(scene *s)
{
    put_secret(s);
    search_the_stack_of(s, true, TELRU_OK);
    return markers_of_an_entry(s);
}

static size_t by_save_and_flush(scene *s)
{
    (void)by_save(s);
    assert_ok(telru_flush(s->cache));
    return 0;
}

TEST(only_wipe_clears_what_a_save_buffers)
{
    search_after(by_save, keep_held_copies, SLOW_SCENES);
    search_after(by_save_and_flush, use_few_copies, SLOW_SCENES);
}

/* It is written before the search begins, which would otherwise find the test's own copy. */
static void write_secret_file(scene *s)
{
    use_copies(s);
    image file = image_begin(UINT64_MAX, 1);
    image_add(&file, (image_record){SECRET_KEY(s), secret, s->value_size, 1, TELRU_FOREVER});
    image_finish(&file, scratch_path());
}

static void write_large_secret_file(scene *s)
{
    s->value_size = LONGEST_SECRET;
    write_secret_file(s);
}

static void write_cut_secret_file(scene *s)
{
    write_secret_file(s);
    const image file = image_read(scratch_path());
    image_write(scratch_path(), file.bytes, file.size - 1);
    free(file.bytes);
}

static size_t by_restore(scene *s)
{
    search_the_stack_of(s, false, TELRU_OK);
    assert_true(telru_contains(s->cache, SECRET_KEY(s)));
    return markers_of_an_entry(s);
}

static size_t by_restore_of_a_present_key(scene *s)
{
    assert_ok(put_plain(s, SECRET_KEY(s), 1));
    search_the_stack_of(s, false, TELRU_OK);
    return s->key_len / MARKER_SIZE;
}

/* A bad file is buffered on the stack alone, so a removal gives the rest of the search its find. */
static size_t by_restore_of_a_bad_file(scene *s)
{
    search_the_stack_of(s, false, TELRU_BAD_FILE);
    put_secret(s);
    assert_ok(telru_remove(s->cache, SECRET_KEY(s)));
    return 0;
}

TEST(only_wipe_clears_what_a_restore_buffers)
{
    search_after(by_restore, write_secret_file, SLOW_SCENES);
    search_after(by_restore, write_large_secret_file, SLOW_SCENES);
    search_after(by_restore_of_a_present_key, write_secret_file, SLOW_SCENES);
    search_after(by_restore_of_a_present_key, write_large_secret_file, SLOW_SCENES);
    search_after(by_restore_of_a_bad_file, write_cut_secret_file, SLOW_SCENES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_wipe_clears_what_a_save_buffers),
        cmocka_unit_test(only_wipe_clears_what_a_restore_buffers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
