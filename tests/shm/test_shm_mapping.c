/* The shared cache's memory, seen through the system's calls: what is left behind, and wiped. */
#include "image.h"
#include "workers.h"
#include "wrap.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <unistd.h>

static enum { NOTHING, MALLOC, MAPPING, ROBUST_LOCKS, SYSTEM_CALLS } refused;
static long blocks;
static unsigned until_failure; /* counts allocations and mappings down to one that fails; or 0 */
static const char *mapping;    /* the latest */
static size_t mapped;          /* the bytes that have not been unmapped */

static bool is_refused(unsigned kind)
{
    return refused == kind || (until_failure != 0 && --until_failure == 0);
}

static void *note_block(void *block)
{
    blocks += block != NULL;
    return block;
}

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
    return note_block(is_refused(MALLOC) ? NULL : __real_malloc(size));
}

/* A compiler may turn a malloc() whose block is then zeroed into this. */
WRAP(void *, calloc, size_t count, size_t size)
{
    return note_block(is_refused(MALLOC) ? NULL : __real_calloc(count, size));
}

WRAP(void, free, void *block)
{
    blocks -= block != NULL;
    __real_free(block);
}

#ifdef __GLIBC__ /* where the library's mmap() has this name */
WRAP(void *, mmap64, void *at, size_t size, int access, int flags, int file, int64_t offset)
{
    return note_mapping(is_refused(MAPPING) ? MAP_FAILED
                                            : __real_mmap64(at, size, access, flags, file, offset),
                        size);
}
#endif

WRAP(void *, mmap, void *at, size_t size, int access, int flags, int file, off_t offset)
{
    return note_mapping(is_refused(MAPPING) ? MAP_FAILED
                                            : __real_mmap(at, size, access, flags, file, offset),
                        size);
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

/* The library passes at most four arguments to the calls that it makes this way. */
WRAP(long, syscall, long number, ...)
{
    long arguments[4];
    va_list rest;
    va_start(rest, number);
    for (size_t i = 0; i < COUNT_OF(arguments); i++)
        /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above */
        arguments[i] = va_arg(rest, long);
    va_end(rest);
    if (refused != SYSTEM_CALLS)
        return __real_syscall(number, arguments[0], arguments[1], arguments[2], arguments[3]);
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

enum { MOST_COPIES = 40 };

static const char *secrets(void)
{
    static char value[MOST_COPIES * sizeof SECRET];
    for (size_t at = 0; at < sizeof value; at += sizeof SECRET)
        memcpy(value + at, SECRET, sizeof SECRET);
    return value;
}

static void put_secrets(telru_shm *shm, uint64_t count)
{
    for (uint64_t key = 0; key < count; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, secrets(),
                                (1 + key % MOST_COPIES) * sizeof SECRET, NULL));
}

static bool is_filler(const telru_item *item, void *unused)
{
    (void)unused;
    return item->key_len == 2;
}

TEST(with_wipe_resets_of_several_shards_zero_every_byte_of_each)
{
    telru_options options = DEFAULTS;
    options.wipe = true;
    options.shards = 4;
    options.hash_seed = 1;
    telru_shm *const shm = make_shm(MIB, &options);
    put_secrets(shm, 10000);
    assert_true(shm_stats(shm).evictions > 0 && mapping_has(SECRET));
    for (char key[] = "a"; telru_shm_size(shm) != 0; ++*key)
        kill_a_holder(shm, key);
    assert_false(mapping_has("nobody"));
    telru_shm_destroy(shm);
}

/* Secrets stand between holes, and a put needs more than one hole. A secret that is
 * smaller than the holes then goes to another, and a larger one slides. */
TEST(with_wipe_an_entry_that_moves_leaves_no_copy_behind)
{
    static const char filler[5000];
    telru_options options = DEFAULTS;
    options.wipe = true;
    for (uint64_t round = 0; round < 24; round++) {
        const size_t copies = round % 2 ? MOST_COPIES : MOST_COPIES / 2;
        telru_shm *const shm = make_shm(256 * KIB, &options);
        for (uint16_t number = 0; shm_stats(shm).evictions == 0; number++) {
            const unsigned char key[] = {'s', number / 256, number % 256};
            assert_ok(telru_shm_put(shm, key, 3, secrets(), copies * sizeof SECRET, NULL));
            assert_ok(telru_shm_put(shm, key + 1, 2, filler, 1000, NULL));
        }
        assert_ok(telru_shm_remove_if(shm, is_filler, NULL, NULL));
        for (uint64_t key = 0; key <= round / 2 % 3; key++) /* a later one may cover the traces */
            assert_ok(telru_shm_put(shm, &key, sizeof key, filler, 1100 + round / 6 * 950, NULL));
        assert_ok(telru_shm_remove_if(shm, has_prefix, (char[]){"s"}, NULL));
        assert_false(mapping_has("nobody"));
        telru_shm_destroy(shm);
    }
}

static size_t resident_pages(void)
{
    static unsigned char flags[4096 + 2];
    const size_t page = (size_t)sysconf(_SC_PAGESIZE);
    assert_int_equal(mincore(value_of(number_of(mapping)), mapped, flags), 0);
    size_t count = 0;
    for (size_t i = 0; i < mapped / page; i++)
        count += flags[i] & 1U;
    return count;
}

TEST(a_flush_gives_the_pages_back_and_the_cache_goes_on)
{
    telru_options options = DEFAULTS;
    options.shards = 2;
    options.default_ttl_ms = 1000000;
    telru_shm *const shm = make_shm(16 * MIB, &options);
    static const char filler[8000];
    for (int round = 0; round < 2; round++) {
        for (uint64_t key = 0; key < 3000; key++)
            assert_ok(telru_shm_put(shm, &key, sizeof key, filler, sizeof filler, NULL));
        const size_t full = resident_pages();
        assert_ok(telru_shm_flush(shm));
        assert_in_range(resident_pages(), 1, full / 8);
    }
    telru_shm_destroy(shm);
}

/* Fails the first allocation or mapping of a call, then the second, and so on until none fails. */
static void sweep_allocations(telru_status (*call)(telru_shm *), telru_shm *shm)
{
    const long blocks_before = blocks;
    const size_t mapped_before = mapped;
    for (unsigned failing = 1;; failing++) {
        until_failure = failing;
        const telru_status status = call(shm);
        const bool has_failed = until_failure == 0;
        until_failure = 0;
        assert_true(blocks == blocks_before && mapped == mapped_before);
        assert_status(status, has_failed ? TELRU_NO_MEMORY : TELRU_OK);
        if (!has_failed) {
            assert_true(failing > 1);
            return;
        }
    }
}

static telru_status save_to_scratch(telru_shm *shm)
{
    return telru_shm_save(shm, scratch_path());
}

static telru_status restore_from_scratch(telru_shm *shm)
{
    return telru_shm_restore(shm, scratch_path());
}

TEST(a_save_or_a_restore_without_memory_says_so_and_leaves_nothing_behind)
{
    needs(WITH_FILES);
    telru_shm *const shm = make_shm_of(4);
    put_secrets(shm, 200);
    const size_t size = telru_shm_size(shm);
    sweep_allocations(save_to_scratch, shm);
    assert_ok(telru_shm_flush(shm));
    sweep_allocations(restore_from_scratch, shm);
    assert_int_equal(telru_shm_size(shm), size);
    telru_shm_destroy(shm);
}

static int load_the_key(const void *key, size_t key_len, void **value, telru_put_options *how,
                        void *unused)
{
    (void)unused;
    *value = value_of(number_of(key));
    how->value_size = key_len;
    return 0;
}

static telru_status load_one(telru_shm *shm)
{
    char value[sizeof "key"] = "";
    const telru_status status =
        telru_shm_get_or_load(shm, "key", 3, value, sizeof value, NULL, 0, load_the_key, NULL);
    assert_string_equal(value, status == TELRU_OK ? "key" : "");
    return status;
}

TEST(a_load_without_memory_says_so_and_leaves_its_key_free_to_load)
{
    telru_shm *const shm = make_shm_of(1);
    sweep_allocations(load_one, shm);
    assert_true(has_text(shm, "key", "key"));
    telru_shm_destroy(shm);
}

static bool file_is_expected;

static telru_status open_and_destroy(telru_shm *shm)
{
    const telru_status status = telru_shm_open(&shm, cache_path(), MIB, NULL);
    assert_int_equal(access(cache_path(), F_OK) == 0, file_is_expected || status == TELRU_OK);
    if (status == TELRU_OK) {
        assert_int_equal(has_text(shm, "a", "kept"), file_is_expected);
        assert_ok(put_text(shm, "a", "kept"));
    }
    telru_shm_destroy(shm);
    return status;
}

TEST(an_open_without_memory_leaves_no_new_file_and_keeps_an_old_cache)
{
    if (!cache_path())
        skip();
    sweep_allocations(open_and_destroy, NULL);
    file_is_expected = true;
    sweep_allocations(open_and_destroy, NULL);
    assert_int_equal(remove(cache_path()), 0);
    refused = ROBUST_LOCKS;
    file_is_expected = false;
    const telru_status status = open_and_destroy(NULL);
    refused = NOTHING;
    assert_status_exactly(status, TELRU_UNSUPPORTED);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_creation_that_fails_leaves_nothing_behind),
        cmocka_unit_test(it_maps_its_bytes_and_the_locks_once_and_destroy_gives_all_back),
        cmocka_unit_test(wipe_leaves_no_key_or_value_in_the_mapping_however_it_goes),
        cmocka_unit_test(with_wipe_resets_of_several_shards_zero_every_byte_of_each),
        cmocka_unit_test(with_wipe_an_entry_that_moves_leaves_no_copy_behind),
        cmocka_unit_test(a_flush_gives_the_pages_back_and_the_cache_goes_on),
        cmocka_unit_test(a_load_without_memory_says_so_and_leaves_its_key_free_to_load),
        cmocka_unit_test(a_save_or_a_restore_without_memory_says_so_and_leaves_nothing_behind),
        cmocka_unit_test(an_open_without_memory_leaves_no_new_file_and_keeps_an_old_cache)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
