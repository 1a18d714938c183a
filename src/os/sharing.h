/* Memory that forked processes share, and a lock in it that survives the death of its holder. */
#ifndef TELRU_SHARING_H
#define TELRU_SHARING_H

#include "os/system.h"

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

/* False if the system has no such locks. A lock is never destroyed: other processes may still use
 * it. */
bool telru_robust_init(robust_lock *lock);

typedef enum {
    ROBUST_TAKEN,
    /* It is taken, but its last holder died with it. The caller must mend what the lock guards and
     * say so. If it dies first, the next to take the lock is told the same. */
    ROBUST_HOLDER_DIED,
    ROBUST_HELD_BY_CALLER /* this thread holds it already, and nothing has changed */
} robust_result;

robust_result telru_robust_take(robust_lock *lock);
void telru_robust_mended(robust_lock *lock);
void telru_robust_release(robust_lock *lock);

#endif
