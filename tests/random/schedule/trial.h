/*
 * One seed of one scenario: a cache with drawn options, and threads that call it in a drawn order.
 *
 * Every trial checks the same things, whatever its threads do:
 * - nothing crashes, deadlocks, leaks, or trips an assertion or a sanitizer;
 * - the invariants hold whenever no call is running;
 * - each value is whole wherever it is seen, and released once, after its last handle (values.h);
 * - the library reads no entry that nobody holds (seals.c);
 * - each failure has its documented cause (attempt.h);
 * - the calls on each shard are linearizable (history.h), and a removal is final (key_model.h).
 */
#ifndef TELRU_TEST_TRIAL_H
#define TELRU_TEST_TRIAL_H

#include "scheduler.h"

typedef struct {
    const char *name;
    void (*adjust)(void);              /* fixes the part of the setup that it needs; or NULL */
    thread_body prepare;               /* runs alone; or NULL */
    thread_body threads[MOST_WORKERS]; /* the first two always run, and the seed may add the rest */
    thread_body in_callback;           /* what callbacks may do meanwhile; or NULL */
} scenario;

schedule_result run_trial(const scenario *plan, uint64_t seed);

/* Prints the options and the calls of the trial that is running or has just failed. */
void print_trial(void);

#endif
