#include "crashes.h"

#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

static const int FATAL_SIGNALS[] = {SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGPROF, SIGSEGV};
enum { FATAL_COUNT = sizeof FATAL_SIGNALS / sizeof *FATAL_SIGNALS };

static struct sigaction first_handlers[FATAL_COUNT];
static void (*last_word)(void);

/* The sanitizers end by abort, so that the handler runs. Locals must stay on the real stack, whose
 * address is fixed. Each trial looks for its own leaks, and so can name the seed. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
const char *__asan_default_options(void)
{
    return "abort_on_error=1:detect_stack_use_after_return=0:detect_leaks=0:quarantine_size_mb=16";
}

const char *__ubsan_default_options(void)
{
    return "abort_on_error=1:print_stacktrace=1";
}
/* NOLINTEND(bugprone-reserved-identifier) */

void remember_signal_handlers(void)
{
    for (size_t i = 0; i < FATAL_COUNT; i++)
        (void)sigaction(FATAL_SIGNALS[i], NULL, &first_handlers[i]);
}

/* On return the faulting instruction runs again, and the sanitizer gets to describe it. */
static void report_and_die(int signal_number, siginfo_t *info, void *context)
{
    (void)context;
    for (size_t i = 0; i < FATAL_COUNT; i++)
        (void)sigaction(FATAL_SIGNALS[i], &first_handlers[i], NULL);
    last_word();
    if (signal_number == SIGPROF)
        (void)fputs("the schedule is in an endless loop\n", stderr);
    if (signal_number == SIGPROF || info->si_code <= 0)
        (void)raise(signal_number);
}

void report_crashes_with(void (*report)(void))
{
    static char spare_stack[1 << 17]; /* for a thread that has overflowed its own */
    const struct sigaction action = {.sa_sigaction = report_and_die,
                                     .sa_flags = SA_SIGINFO | SA_ONSTACK};
    last_word = report;
    (void)sigaltstack(&(stack_t){.ss_sp = spare_stack, .ss_size = sizeof spare_stack}, NULL);
    for (size_t i = 0; i < FATAL_COUNT; i++)
        (void)sigaction(FATAL_SIGNALS[i], &action, NULL);
}

void restart_watchdog(void)
{
    (void)setitimer(ITIMER_PROF, &(struct itimerval){.it_value = {10, 0}}, NULL);
}
