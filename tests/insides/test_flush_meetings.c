/*
 * Puts that meet a flush. The gaps between a flush's steps are too short for another thread to hit
 * often by chance. So the linker sends some calls to the wrappers below, where the flushing thread
 * naps as if it had been preempted.
 */
#include "gate.h"
#include "support.h"
#include "wrap.h"

#include <sched.h>
#include <stdatomic.h>
#include <time.h>

static _Thread_local bool is_flushing;

static int nap_after(int result)
{
    if (is_flushing)
        (void)nanosleep(&(struct timespec){0, 500000}, NULL);
    return result;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
WRAP(int, munmap, void *start, size_t size)
{
    return nap_after(__real_munmap(start, size));
}

WRAP(int, pthread_cond_broadcast, pthread_cond_t *signal)
{
    return nap_after(__real_pthread_cond_broadcast(signal));
}

WRAP(int, pthread_mutex_unlock, pthread_mutex_t *lock)
{
    return nap_after(__real_pthread_mutex_unlock(lock));
}
/* NOLINTEND(bugprone-reserved-identifier) */

enum { ROUNDS = 6, ENTRIES = 8000, SMALL = 200, LARGE = 4000 };

static const char zeros[LARGE];

typedef struct {
    telru_cache *cache;
    gate started;
    atomic_bool is_flushed;
    telru_status status; /* of the rival's last put */
} meeting;

/* Enough entries for the library to use its own heap, with a gap after each. */
static void fill_with_gaps(telru_cache *cache)
{
    for (uint64_t key = 0; key < ENTRIES; key++)
        assert_int_equal(telru_put_copy(cache, &key, sizeof key, zeros, SMALL, NULL), TELRU_OK);
    for (uint64_t key = 0; key < ENTRIES; key += 2)
        assert_int_equal(telru_remove(cache, &key, sizeof key), TELRU_OK);
}

/* The cache has no callbacks and no allocator, as in the recipes that cache bytes. */
static void flush_beside(void *(*rival)(void *), int layout, bool keeps_key)
{
    telru_options options = in_layout(DEFAULTS, layout);
    options.thread_safe = options.copy_values = options.compact = true;
    telru_cache *const cache = make_cache(TELRU_UNLIMITED, &options);
    for (int round = 0; round < ROUNDS; round++) {
        meeting m = {.cache = cache, .started = GATE_INIT};
        assert_ok(telru_put_copy(cache, KEY("a"), KEY("old"), NULL));
        fill_with_gaps(cache);
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, NULL, rival, &m), 0);
        gate_await(&m.started, 1);
        is_flushing = true;
        const telru_status status = telru_flush(cache);
        is_flushing = false;
        m.is_flushed = true;
        assert_int_equal(pthread_join(thread, NULL), 0);
        assert_ok(status);
        assert_ok(m.status);
        assert_int_equal(telru_contains(cache, KEY("a")), keeps_key);
    }
    telru_destroy(cache);
}

/* No gap has room for these values, so each put spends most of its time on compaction. */
static void *put_large_values(void *arg)
{
    meeting *const m = arg;
    gate_arrive(&m->started);
    for (uint64_t key = 0; key < ENTRIES && !m->is_flushed && m->status == TELRU_OK; key += 8)
        m->status = telru_put_copy(m->cache, &key, sizeof key, zeros, LARGE, NULL);
    return NULL;
}

TEST(a_flush_may_meet_a_put_that_is_compacting)
{
    needs(WITH_PAGES);
    for (int layout = 0; layout < LAYOUTS; layout++)
        flush_beside(put_large_values, layout, false);
}

/* The key is present before the flush, so this put succeeds only once the flush has removed it. */
static void *put_back(void *arg)
{
    meeting *const m = arg;
    telru_put_options how = PLAIN;
    how.if_absent = true;
    gate_arrive(&m->started);
    for (bool is_last_try = false; !is_last_try; sched_yield()) {
        is_last_try = m->is_flushed;
        m->status = telru_put_copy(m->cache, KEY("a"), KEY("new"), &how);
        if (m->status != TELRU_EXISTS)
            break;
    }
    return NULL;
}

TEST(a_flush_does_not_remove_a_key_that_was_put_back_after_it_went)
{
    for (int layout = 0; layout < LAYOUTS; layout++)
        flush_beside(put_back, layout, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flush_may_meet_a_put_that_is_compacting),
        cmocka_unit_test(a_flush_does_not_remove_a_key_that_was_put_back_after_it_went),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
