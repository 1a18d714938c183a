/* What the library asks of a POSIX system, and how it copes when the system refuses. The linker
 * sends the library's calls to the wrappers below. */
#include "call/cache.h"
#include "ledger.h"
#include "support.h"

#include <errno.h>
#include <sys/mman.h>
#include <time.h>

enum { TICK_MS = 10 };

static time_t wall_clock_shift;
static int lock_successes = -1; /* before one fails; or -1 */
static int live_locks;
static long frozen_ms; /* the monotonic clock, which the coarse one trails by a tick; or 0 */
static size_t precise_readings;
static bool no_getrandom;
static bool no_files;
static size_t files_read;
static int last_huge_advice;
static bool no_mappings;
static bool no_signals;

/* NOLINTBEGIN(bugprone-reserved-identifier) */
#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    const int result = __real_clock_gettime(clock, now);
    if (clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE) {
        if (frozen_ms != 0) {
            const long ms = frozen_ms - (clock == CLOCK_MONOTONIC ? 0 : TICK_MS);
            *now = (struct timespec){ms / 1000, ms % 1000 * 1000000};
        }
        precise_readings += clock == CLOCK_MONOTONIC;
    } else {
        now->tv_sec += wall_clock_shift;
    }
    return result;
}

WRAP(long, syscall, long number, ...)
{
    va_list rest;
    va_start(rest, number);
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above */
    void *const bytes = va_arg(rest, void *);
    const size_t size = va_arg(rest, size_t);
    const int flags = va_arg(rest, int);
    va_end(rest);
    return no_getrandom ? -1 : __real_syscall(number, bytes, size, flags);
}

WRAP(ssize_t, read, int file, void *bytes, size_t size)
{
    files_read += !no_files;
    return no_files ? -1 : __real_read(file, bytes, size);
}

WRAP(void *, mmap, void *at, size_t size, int protection, int flags, int file, off_t offset)
{
    return no_mappings ? MAP_FAILED : __real_mmap(at, size, protection, flags, file, offset);
}

#ifdef __GLIBC__ /* where large-file support renames it */
WRAP(void *, mmap64, void *at, size_t size, int protection, int flags, int file, int64_t offset)
{
    return no_mappings ? MAP_FAILED : __real_mmap64(at, size, protection, flags, file, offset);
}
#endif

WRAP(int, madvise, void *start, size_t size, int advice)
{
    if (advice == MADV_HUGEPAGE || advice == MADV_NOHUGEPAGE)
        last_huge_advice = advice;
    return __real_madvise(start, size, advice);
}

WRAP(int, pthread_mutex_init, pthread_mutex_t *lock, const pthread_mutexattr_t *attributes)
{
    if (lock_successes >= 0 && lock_successes-- == 0)
        return ENOMEM;
    live_locks++;
    return __real_pthread_mutex_init(lock, attributes);
}

WRAP(int, pthread_mutex_destroy, pthread_mutex_t *lock)
{
    live_locks--;
    return __real_pthread_mutex_destroy(lock);
}

WRAP(int, pthread_cond_init, pthread_cond_t *signal, const pthread_condattr_t *attributes)
{
    return no_signals ? ENOMEM : __real_pthread_cond_init(signal, attributes);
}
/* NOLINTEND(bugprone-reserved-identifier) */

TEST(setting_the_wall_clock_changes_no_lifetime)
{
    telru_cache *const cache = make_cache(1, NULL);
    assert_ok(put_on_terms(cache, "a", 1, 3600000));
    wall_clock_shift = 7200;
    assert_keys(cache, "a");
    wall_clock_shift = 0;
    telru_destroy(cache);
}

TEST(each_cache_has_its_own_seed_even_without_entropy)
{
    for (int lacks = 0; lacks < 3; lacks++) {
        no_getrandom = lacks >= 1;
        no_files = lacks == 2;
        files_read = 0;
        telru_cache *const one = make_cache(1, NULL);
        telru_cache *const other = make_cache(1, NULL);
        for (size_t i = 0; i < SEED_WORDS; i++)
            assert_true(one->seed.words[i] != other->seed.words[i]);
        assert_int_equal(files_read, lacks == 1 && build_has(WITH_FILES) ? 2 : 0);
        telru_destroy(one);
        telru_destroy(other);
    }
    no_getrandom = no_files = false;
}

TEST(a_put_that_the_system_refuses_memory_for_fails_and_loses_nothing)
{
    needs(WITH_PAGES);
    for (uint64_t before = 0; before <= 100000; before += 100000) {
        telru_cache *const cache = make_cache(TELRU_UNLIMITED, NULL);
        put_numbers(cache, 0, before);
        no_mappings = true;
        assert_status(telru_reserve(cache, 1000000), TELRU_NO_MEMORY);
        uint64_t count = before;
        telru_status status = TELRU_OK;
        while ((status = telru_put(cache, &count, sizeof count, value_of(count))) == TELRU_OK)
            assert_true(++count < 1000000);
        no_mappings = false;
        assert_status(status, TELRU_NO_MEMORY);
        assert_int_equal(telru_size(cache), count);
        for (uint64_t key = 0; key < count; key++)
            assert_int_equal(number_of(telru_ref_or(cache, &key, sizeof key, cache)), key);
        put_numbers(cache, count, count + 1);
        telru_destroy(cache);
    }
}

TEST(a_lock_that_cannot_be_made_fails_create_and_leaks_nothing)
{
    ledger accounts = {0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.allocator = ledger_allocator(&accounts);
    options.thread_safe = true;
    options.shards = 2;
    for (int successes = 0; successes <= 2; successes++) {
        lock_successes = successes;
        no_signals = successes == 2;
        telru_cache *cache = NULL;
        assert_status(telru_create(&cache, 100, &options), TELRU_NO_MEMORY);
        assert_int_equal(live_locks, 0);
        assert_int_equal(accounts.bytes, 0);
    }
    lock_successes = -1;
    no_signals = false;
}

TEST(a_cache_that_is_not_thread_safe_has_no_lock)
{
    telru_cache *const cache = make_cache(1, NULL);
    assert_int_equal(live_locks, 0);
    telru_destroy(cache);
}

TEST(a_short_lifetime_is_exact_and_a_long_one_needs_no_precise_clock)
{
    telru_cache *const cache = make_cache(2, NULL);
    frozen_ms = 5000;
    precise_readings = 0;
    assert_ok(put_on_terms(cache, "long", 1, 1000));
    assert_keys(cache, "long");
    assert_int_equal(precise_readings, 0);
    assert_ok(put_on_terms(cache, "short", 1, 999));
    frozen_ms += 998;
    assert_true(telru_contains(cache, KEY("short")));
    frozen_ms++;
    assert_false(telru_contains(cache, KEY("short")));
    frozen_ms++;
    assert_false(telru_contains(cache, KEY("long")));
    frozen_ms = 0;
    telru_destroy(cache);
}

TEST(huge_pages_return_when_a_cache_that_was_nearly_emptied_fills_again)
{
    needs(WITH_PAGES);
    enum { COUNT = 100000 };
    telru_cache *const cache = make_cache(COUNT, NULL);
    put_numbers(cache, 0, COUNT);
    assert_ok(telru_reserve(cache, COUNT)); /* so that only the heap gets advice */
    for (uint64_t key = 0; key < COUNT; key++) {
        if (key % 1000 != 0)
            assert_int_equal(telru_remove(cache, &key, sizeof key), TELRU_OK);
    }
    assert_int_equal(last_huge_advice, MADV_NOHUGEPAGE);
    put_numbers(cache, 0, COUNT);
    assert_int_equal(last_huge_advice, MADV_HUGEPAGE);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(setting_the_wall_clock_changes_no_lifetime),
        cmocka_unit_test(each_cache_has_its_own_seed_even_without_entropy),
        cmocka_unit_test(a_put_that_the_system_refuses_memory_for_fails_and_loses_nothing),
        cmocka_unit_test(a_lock_that_cannot_be_made_fails_create_and_leaks_nothing),
        cmocka_unit_test(a_cache_that_is_not_thread_safe_has_no_lock),
        cmocka_unit_test(a_short_lifetime_is_exact_and_a_long_one_needs_no_precise_clock),
        cmocka_unit_test(huge_pages_return_when_a_cache_that_was_nearly_emptied_fills_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
