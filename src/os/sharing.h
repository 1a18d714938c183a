/* Memory that forked processes share, and a lock in it that survives the death of its holder. */
#ifndef TELRU_SHARING_H
#define TELRU_SHARING_H

#include "os/system.h"

/* An unlock wakes one waiter. If that one is killed just then, the others would sleep for good. So
 * none sleeps for longer than this before it looks again. */
enum { ROBUST_SLEEP_MS = 20 };

typedef struct {
#if HAS_SHARING
    pthread_mutex_t mutex;
#else
    char unused;
#endif
} robust_lock;

/* The memory is zeroed. NULL if the system refuses. */
void *telru_shared_map(size_t size);
void telru_shared_unmap(void *pages, size_t size);

/* Gives back the whole pages inside part of such a mapping, where the system can. */
void telru_shared_discard(void *start, size_t size);

/* Nonzero, and different in any two running threads, of one process or of two. */
uint64_t telru_worker_id(void);

/* A monotonic clock that every build has, even one without lifetimes. */
uint64_t telru_waiting_clock_ms(void);

/* False if the system has no such locks. A lock is never destroyed: other processes may still use
 * it. */
bool telru_robust_init(robust_lock *lock);

typedef enum {
    ROBUST_TAKEN,
    /* It is taken, but its last holder died with it. The caller must mend what the lock guards and
     * say so. If it dies first, the next to take the lock is told the same. */
    ROBUST_HOLDER_DIED,
    /* It is not taken. If it was waited for without a limit, its holder has this thread's id. */
    ROBUST_HELD
} robust_result;

robust_result telru_robust_take(robust_lock *lock);

/* Waits for at most that long, which is under a second and may be 0. */
robust_result telru_robust_take_within(robust_lock *lock, unsigned ms);

void telru_robust_mended(robust_lock *lock);
void telru_robust_release(robust_lock *lock);

#endif
