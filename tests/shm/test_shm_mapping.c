/* The shared cache's memory, seen through the system's calls: what is left behind, and wiped. */
#include "workers.h"
#include "wrap.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <sys/mman.h>

static enum { NOTHING, MALLOC, MAPPING, ROBUST_LOCKS, SYSTEM_CALLS } refused;
static long blocks;
static const char *mapping; /* the latest */
static size_t mapped;       /* the bytes that have not been unmapped */

static void *note_mapping(void *pages, size_t size)
{
    if (pages != MAP_FAILED) {
        mapping = pages;
        mapped += size;
    }
    return pages;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
WRAP(void *, malloc, size_t size)
{
    blocks += refused != MALLOC;
    return refused == MALLOC ? NULL : __real_malloc(size);
}

WRAP(void, free, void *block)
{
    blocks -= block != NULL;
    __real_free(block);
}

#ifdef __GLIBC__ /* where the library's mmap() has this name */
WRAP(void *, mmap64, void *at, size_t size, int access, int flags, int file, int64_t offset)
{
    return note_mapping(refused == MAPPING ? MAP_FAILED
                                           : __real_mmap64(at, size, access, flags, file, offset),
                        size);
}
#endif

WRAP(void *, mmap, void *at, size_t size, int access, int flags, int file, off_t offset)
{
    return note_mapping(
        refused == MAPPING ? MAP_FAILED : __real_mmap(at, size, access, flags, file, offset), size);
}

WRAP(int, munmap, void *pages, size_t size)
{
    mapped -= size;
    return __real_munmap(pages, size);
}

WRAP(int, pthread_mutexattr_setrobust, pthread_mutexattr_t *attributes, int robustness)
{
    return refused == ROBUST_LOCKS ? ENOTSUP
                                   : __real_pthread_mutexattr_setrobust(attributes, robustness);
}

/* The library passes three arguments to each of the two calls that it makes this way. */
WRAP(long, syscall, long number, ...)
{
    long arguments[3];
    va_list rest;
    va_start(rest, number);
    for (size_t i = 0; i < COUNT_OF(arguments); i++)
        /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above */
        arguments[i] = va_arg(rest, long);
    va_end(rest);
    if (refused != SYSTEM_CALLS)
        return __real_syscall(number, arguments[0], arguments[1], arguments[2]);
    errno = ENOSYS;
    return -1;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void expect_nothing_left(size_t bytes, telru_status expected)
{
    const long before = blocks;
    telru_shm *shm = fresh_value();
    const telru_status status = telru_shm_create(&shm, bytes, NULL);
    refused = NOTHING;
    assert_status(status, expected);
    assert_null(shm);
    assert_int_equal(blocks, before);
    assert_int_equal(mapped, 0);
}

TEST(a_creation_that_fails_leaves_nothing_behind)
{
    refused = MALLOC;
    expect_nothing_left(MIB, TELRU_NO_MEMORY);
    refused = MAPPING;
    expect_nothing_left(MIB, TELRU_NO_MEMORY);
    refused = ROBUST_LOCKS;
    expect_nothing_left(MIB, TELRU_UNSUPPORTED);
    refused = SYSTEM_CALLS;
    expect_nothing_left(MIB, TELRU_UNSUPPORTED);
    expect_nothing_left(100, TELRU_NO_MEMORY);
}

TEST(it_maps_its_bytes_and_the_locks_once_and_destroy_gives_all_back)
{
    const long before = blocks;
    telru_shm *const shm = make_shm(4 * MIB, NULL);
    const long while_open = blocks;
    for (uint64_t key = 0; key < 100000; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, &key, sizeof key, NULL));
    assert_int_equal(blocks, while_open);
    assert_in_range(mapped, 4 * MIB + 1, 4 * MIB + 8 * KIB);
    telru_shm_destroy(shm);
    assert_int_equal(blocks, before);
    assert_int_equal(mapped, 0);
}

#define SECRET "a secret that nobody may find"
#define SECRET_KEY "the name of it, which is secret too"

static bool mapping_has(const char *text)
{
    const size_t size = strlen(text);
    for (size_t at = 0; at + size <= mapped; at++) {
        if (mapping[at] == *text && memcmp(mapping + at, text, size) == 0)
            return true;
    }
    return false;
}

typedef enum { BY_REMOVE, BY_UPDATE, BY_FLUSH, BY_EVICTION, BY_RESET, WAYS } way_out;

static void let_go(telru_shm *shm, way_out way)
{
    static const char filler[3000];
    if (way == BY_REMOVE)
        assert_ok(telru_shm_remove(shm, KEY(SECRET_KEY)));
    if (way == BY_UPDATE)
        assert_ok(telru_shm_update(shm, KEY(SECRET_KEY), step_by_script,
                                   &(step_script){.action = TELRU_DROP}));
    if (way == BY_FLUSH)
        assert_ok(telru_shm_flush(shm));
    for (uint64_t key = 0; way == BY_EVICTION && shm_stats(shm).evictions == 0; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, filler, sizeof filler, NULL));
    if (way == BY_RESET)
        kill_a_holder(shm, SECRET_KEY);
    assert_true(is_missing(shm, SECRET_KEY));
}

TEST(wipe_leaves_no_key_or_value_in_the_mapping_however_it_goes)
{
    telru_options options = DEFAULTS;
    options.wipe = true;
    for (way_out way = BY_REMOVE; way < WAYS; way++) {
        telru_shm *const shm = make_shm(256 * KIB, &options);
        assert_ok(put_text(shm, SECRET_KEY, "the value before"));
        assert_ok(put_text(shm, SECRET_KEY, SECRET));
        assert_false(mapping_has("the value before"));
        assert_true(mapping_has(SECRET) && mapping_has(SECRET_KEY));
        let_go(shm, way);
        assert_false(mapping_has(SECRET) || mapping_has(SECRET_KEY));
        telru_shm_destroy(shm);
    }
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_creation_that_fails_leaves_nothing_behind),
        cmocka_unit_test(it_maps_its_bytes_and_the_locks_once_and_destroy_gives_all_back),
        cmocka_unit_test(wipe_leaves_no_key_or_value_in_the_mapping_however_it_goes)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
