/* A last word from a process that crashes, fails an assertion, trips a sanitizer or hangs. */
#ifndef TELRU_TEST_CRASHES_H
#define TELRU_TEST_CRASHES_H

/* Call it before cmocka runs, which replaces the sanitizer's signal handlers with its own. */
void remember_signal_handlers(void);

/* Runs `report` before the process dies. Call it in each test, since cmocka undoes it. */
void report_crashes_with(void (*report)(void));

/* The process is ended if it then computes for ten seconds, as in a loop that has no atomic. */
void restart_watchdog(void);

#endif
