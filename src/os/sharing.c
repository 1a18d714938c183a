#include "os/sharing.h"

#include "os/compiler.h"

#if HAS_SHARING

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/syscall.h>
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

void telru_shared_discard(void *start, size_t size)
{
#ifdef MADV_REMOVE
    const size_t page = telru_page_size();
    const size_t before_first = (0U - (uintptr_t)start) % page;
    if (size >= before_first + page)
        (void)madvise((char *)start + before_first, (size - before_first) / page * page,
                      MADV_REMOVE);
#else
    (void)start, (void)size;
#endif
}

/* The multiplication spreads the process's id over the bits in which threads' addresses agree. */
uint64_t telru_worker_id(void)
{
    return ((uint64_t)getpid() * UINT64_C(0x9e3779b97f4a7c15) + telru_thread_id()) | 1U;
}

uint64_t telru_waiting_clock_ms(void)
{
    struct timespec now = {0, 0};
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000U + (uint32_t)now.tv_nsec / 1000000U;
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

static int sleep_on_mutex(pthread_mutex_t *mutex, unsigned ms)
{
    enum { MILLISECOND_NS = 1000000, SECOND_NS = 1000000000 };
    struct timespec until = {0, 0};
    (void)clock_gettime(CLOCK_REALTIME, &until);
    const long ns = until.tv_nsec + (long)ms * MILLISECOND_NS;
    until.tv_sec += ns / SECOND_NS;
    until.tv_nsec = ns % SECOND_NS;
    return pthread_mutex_timedlock(mutex, &until);
}

static NEVER_INLINE int wait_for_mutex(pthread_mutex_t *mutex)
{
    enum { TRIES = 16, PAUSES_A_TRY = 8 };
    int result = EBUSY;
    for (int pauses = 1; result == EBUSY && pauses <= TRIES * PAUSES_A_TRY; pauses++) {
        spin_pause();
        if (pauses % PAUSES_A_TRY == 0)
            result = pthread_mutex_trylock(mutex);
    }
    while (result == EBUSY || result == ETIMEDOUT)
        result = sleep_on_mutex(mutex, ROBUST_SLEEP_MS);
    return result;
}

static robust_result result_of_locking(int error)
{
    /* A lock is always mended before it is released, so it never becomes unrecoverable. */
    ASSERT(error != ENOTRECOVERABLE);
    return LIKELY(error == 0)    ? ROBUST_TAKEN
           : error == EOWNERDEAD ? ROBUST_HOLDER_DIED
                                 : ROBUST_HELD;
}

robust_result telru_robust_take(robust_lock *lock)
{
    const int error = pthread_mutex_trylock(&lock->mutex);
    return result_of_locking(UNLIKELY(error == EBUSY) ? wait_for_mutex(&lock->mutex) : error);
}

robust_result telru_robust_take_within(robust_lock *lock, unsigned ms)
{
    return result_of_locking(ms == 0 ? pthread_mutex_trylock(&lock->mutex)
                                     : sleep_on_mutex(&lock->mutex, ms));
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

void telru_shared_discard(void *start, size_t size)
{
    (void)start, (void)size;
}

uint64_t telru_worker_id(void)
{
    return 1;
}

uint64_t telru_waiting_clock_ms(void)
{
    return 0;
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

robust_result telru_robust_take_within(robust_lock *lock, unsigned ms)
{
    (void)lock, (void)ms;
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
