/*
 * Threads that run one at a time, in an order that a seed picks.
 *
 * They are coroutines. One gives way to another only inside the functions below, so the test's own
 * data needs no locks. Each atomic of the library is sequentially consistent here: a memory order
 * that is too weak is left for ThreadSanitizer to find.
 */
#ifndef TELRU_TEST_SCHEDULER_H
#define TELRU_TEST_SCHEDULER_H

#include <stdbool.h>
#include <stdint.h>

enum { MOST_WORKERS = 4, MOST_THREADS = MOST_WORKERS + 1 };

typedef void (*thread_body)(void);

typedef struct {
    const char *failure;  /* or NULL; it lives until the next schedule */
    uint64_t fingerprint; /* of every draw and every switch */
} schedule_result;

/* Runs `body` as thread 0. All that follows may be called only from within it. */
schedule_result run_schedule(uint64_t seed, thread_body body);

/* Runs these as threads 1 and up, and waits for them all. */
void run_workers(const thread_body *bodies, unsigned count);

unsigned this_thread(void);

/* A number below `sides`, which is at most 256. */
unsigned draw(unsigned sides);

static inline bool chance(unsigned one_in_so_many)
{
    return draw(one_in_so_many) == 0;
}

#define DRAW_FROM(array) ((array)[draw(sizeof(array) / sizeof *(array))])

/* Another thread may run here. */
void switch_point(void);

/* What a thread has just done, that may leave it with stale knowledge or let others go on. */
typedef enum {
    HAS_STORED,     /* as an unlock does */
    HAS_SUBTRACTED, /* as the end of a hold does */
    HAS_CHANGED,    /* by any other atomic operation */
    HAS_READ_TIME,
    EVENT_KINDS
} event_kind;

/* The same, after an event. Most seeds favour these, and some favour a single kind, so that a rare
 * kind is not lost among the common ones. */
void switch_after(event_kind event);

/* Runs `hook` at every switch between workers in this schedule. It is told whether the one that
 * gives way is held up, by a wait or a stall, and must contain no switch point. */
void on_each_switch(void (*hook)(bool is_held_up));

/* Stops this thread until wake_all() on the object. If it may time out, it also goes on by itself
 * after a while. Returns whether it was woken. */
bool wait_on(const void *object, bool may_time_out);
void wake_all(const void *object);

/* Abandons the schedule and all its threads. */
_Noreturn void fail_schedule(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0 : fail_schedule("%s:%d: not true: %s", __FILE__, __LINE__, #condition))

#endif
