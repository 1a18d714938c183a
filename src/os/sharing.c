#include "os/sharing.h"

#include "os/compiler.h"

#if HAS_SHARING

#include <errno.h>
#include <sys/mman.h>
#ifdef __linux__
#include <sys/syscall.h>
#include <unistd.h>
#endif

void *telru_shared_map(size_t size)
{
    void *const pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
    return pages != MAP_FAILED ? pages : NULL;
}

void telru_shared_unmap(void *pages, size_t size)
{
    (void)munmap(pages, size);
}

/* glibc makes a robust mutex even where nothing would release it, as under qemu-user. */
static bool kernel_tracks_holders(void)
{
#ifdef SYS_get_robust_list
    void *list;
    size_t size;
    return syscall(SYS_get_robust_list, 0L, &list, &size) == 0 || errno != ENOSYS;
#else
    return true;
#endif
}

bool telru_robust_init(robust_lock *lock)
{
    pthread_mutexattr_t attributes;
    if (!kernel_tracks_holders() || pthread_mutexattr_init(&attributes) != 0)
        return false;
    const bool made = pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED) == 0 &&
                      pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST) == 0 &&
                      pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ERRORCHECK) == 0 &&
                      pthread_mutex_init(&lock->mutex, &attributes) == 0;
    (void)pthread_mutexattr_destroy(&attributes);
    return made;
}

/* An unlock wakes one waiter. If that one is killed just then, the others would sleep for good, so
 * each wakes by itself after a while and looks again. */
static NEVER_INLINE int wait_for_mutex(pthread_mutex_t *mutex)
{
    enum { TRIES = 16, PAUSES_A_TRY = 8, SLEEP_NS = 20000000, SECOND_NS = 1000000000 };
    int result = EBUSY;
    for (int pauses = 1; result == EBUSY && pauses <= TRIES * PAUSES_A_TRY; pauses++) {
        spin_pause();
        if (pauses % PAUSES_A_TRY == 0)
            result = pthread_mutex_trylock(mutex);
    }
    while (result == EBUSY || result == ETIMEDOUT) {
        struct timespec until = {0, 0};
        (void)clock_gettime(CLOCK_REALTIME, &until);
        until.tv_sec += (until.tv_nsec + SLEEP_NS) / SECOND_NS;
        until.tv_nsec = (until.tv_nsec + SLEEP_NS) % SECOND_NS;
        result = pthread_mutex_timedlock(mutex, &until);
    }
    return result;
}

robust_result telru_robust_take(robust_lock *lock)
{
    int result = pthread_mutex_trylock(&lock->mutex);
    if (UNLIKELY(result == EBUSY))
        result = wait_for_mutex(&lock->mutex);
    /* It is always mended before it is released, so it never becomes unrecoverable. */
    ASSERT(result == 0 || result == EOWNERDEAD || result == EDEADLK);
    return LIKELY(result == 0) ? ROBUST_TAKEN
           : result == EDEADLK ? ROBUST_HELD_BY_CALLER
                               : ROBUST_HOLDER_DIED;
}

void telru_robust_mended(robust_lock *lock)
{
    (void)pthread_mutex_consistent(&lock->mutex);
}

void telru_robust_release(robust_lock *lock)
{
    (void)pthread_mutex_unlock(&lock->mutex);
}

#else /* No shared cache can be created, so none of these is ever run. */

void *telru_shared_map(size_t size)
{
    (void)size;
    return NULL;
}

void telru_shared_unmap(void *pages, size_t size)
{
    (void)pages, (void)size;
}

bool telru_robust_init(robust_lock *lock)
{
    (void)lock;
    return false;
}

robust_result telru_robust_take(robust_lock *lock)
{
    (void)lock;
    return ROBUST_TAKEN;
}

void telru_robust_mended(robust_lock *lock)
{
    (void)lock;
}

void telru_robust_release(robust_lock *lock)
{
    (void)lock;
}

#endif
