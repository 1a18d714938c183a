/* What the library asks of a POSIX system, and how it copes when the system refuses. The linker
 * sends the library's calls to the wrappers below. */
#include "core/cache.h"
#include "ledger.h"
#include "support.h"

#include <errno.h>
#include <sys/mman.h>
#include <time.h>

static time_t wall_clock_shift;
static int lock_successes = -1; /* before one fails; or -1 */
static int live_locks;
static bool no_entropy;
static bool no_mappings;
static bool no_signals;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

WRAP(int, clock_gettime, clockid_t clock, struct timespec *now)
{
    const int result = __real_clock_gettime(clock, now);
    now->tv_sec += clock == CLOCK_MONOTONIC ? 0 : wall_clock_shift;
    return result;
}

WRAP(ssize_t, getrandom, void *bytes, size_t size, unsigned flags)
{
    return no_entropy ? -1 : __real_getrandom(bytes, size, flags);
}

WRAP(void *, mmap, void *at, size_t size, int protection, int flags, int file, off_t offset)
{
    return no_mappings ? MAP_FAILED : __real_mmap(at, size, protection, flags, file, offset);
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
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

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
    for (int starved = 0; starved < 2; starved++) {
        no_entropy = starved;
        telru_cache *const one = make_cache(1, NULL);
        telru_cache *const other = make_cache(1, NULL);
        for (size_t i = 0; i < SEED_WORDS; i++)
            assert_true(one->seed.words[i] != other->seed.words[i]);
        telru_destroy(one);
        telru_destroy(other);
    }
    no_entropy = false;
}

TEST(a_large_cache_works_without_mappings)
{
    no_mappings = true;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, NULL);
    assert_status(telru_reserve(cache, 1000000), TELRU_NO_MEMORY);
    put_numbers(cache, 0, 50000);
    assert_int_equal(telru_size(cache), 50000);
    telru_destroy(cache);
    no_mappings = false;
}

TEST(a_lock_that_cannot_be_made_fails_create_and_leaks_nothing)
{
    ledger accounts = {0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.allocator = ledger_allocator(&accounts);
    options.thread_safe = true;
    options.shards = 2;
    for (int successes = 0; successes <= 4; successes++) {
        lock_successes = successes;
        no_signals = successes == 4;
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(setting_the_wall_clock_changes_no_lifetime),
        cmocka_unit_test(each_cache_has_its_own_seed_even_without_entropy),
        cmocka_unit_test(a_large_cache_works_without_mappings),
        cmocka_unit_test(a_lock_that_cannot_be_made_fails_create_and_leaks_nothing),
        cmocka_unit_test(a_cache_that_is_not_thread_safe_has_no_lock),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
