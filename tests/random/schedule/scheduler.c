#include "scheduler.h"

#include "dice.h"

#include <errno.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <ucontext.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define START_SWITCH(bottom, size) __sanitizer_start_switch_fiber(NULL, bottom, size)
#define FINISH_SWITCH(bottom, size) __sanitizer_finish_switch_fiber(NULL, bottom, size)
#define UNPOISON(start, size) ASAN_UNPOISON_MEMORY_REGION(start, size)
#else
#define START_SWITCH(bottom, size) ((void)(bottom), (void)(size))
#define FINISH_SWITCH(bottom, size) ((void)(bottom), (void)(size))
#define UNPOISON(start, size) ((void)(start), (void)(size))
#endif

/* The library picks a reader's slot by the address of its stack, so the stacks lie at a fixed one.
 * Some neighbours are close enough to count as one thread, and so compete for a slot. */
enum { STACKS_AT = 0x50000000, STACK_SIZE = 128 * 1024, GUARD_SIZE = 64 * 1024, STACKS = 8 };

enum { MOST_STEPS = 4000000 }; /* a schedule that ends needs far fewer */
#define NEVER UINT64_MAX

typedef struct {
    thread_body body; /* NULL unless the thread is alive */
    bool has_started;
    void *registers[5];
    const void *stack;
    size_t stack_size;
    const void *awaited;
    uint64_t runs_from; /* the step at which it may go on, or NEVER */
} coroutine;

static struct {
    coroutine threads[MOST_THREADS];
    coroutine outside; /* the caller of run_schedule() */
    coroutine *running;
    unsigned workers_left;
    unsigned first_stack;
    unsigned switch_odds;
    unsigned event_odds[EVENT_KINDS];
    unsigned stall_odds;
    bool is_sparing; /* see switch_sparingly() */
    unsigned stalls_left;
    void (*at_switch)(bool is_held_up); /* or NULL */
    uint64_t steps;
    dice choices;
    schedule_result result;
} scheduler;

static char *stack_number(unsigned number)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return (char *)(uintptr_t)STACKS_AT + (size_t)number * (GUARD_SIZE + STACK_SIZE) + GUARD_SIZE;
}

static void map_stacks(void)
{
    static bool are_mapped;
    for (unsigned i = 0; !are_mapped && i < STACKS; i++) {
        if (mmap(stack_number(i), STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1,
                 0) != stack_number(i)) {
            (void)fputs("the address for the threads' stacks is taken\n", stderr);
            abort();
        }
    }
    are_mapped = true;
}

static void add_to_fingerprint(uint64_t word)
{
    scheduler.result.fingerprint = (scheduler.result.fingerprint ^ word) * UINT64_C(0x100000001b3);
}

unsigned draw(unsigned sides)
{
    const unsigned number = roll(&scheduler.choices, sides);
    add_to_fingerprint(number);
    return number;
}

unsigned this_thread(void)
{
    return (unsigned)(scheduler.running - scheduler.threads);
}

static void run_thread(void);

/* swapcontext would make a system call at each switch, so a context only starts a thread. */
__attribute__((noinline, no_sanitize_address)) static void jump_to(coroutine *next)
{
    static ucontext_t start;
    if (next->has_started)
        __builtin_longjmp(next->registers, 1);
    next->has_started = true;
    (void)getcontext(&start);
    start.uc_stack = (stack_t){.ss_sp = (void *)next->stack, .ss_size = next->stack_size};
    makecontext(&start, run_thread, 0);
    (void)setcontext(&start);
}

__attribute__((noinline)) static void switch_to(coroutine *next)
{
    coroutine *const self = scheduler.running;
    const int own_errno = errno;
    scheduler.running = next;
    START_SWITCH(next->stack, next->stack_size);
    if (__builtin_setjmp(self->registers) == 0)
        jump_to(next);
    FINISH_SWITCH(NULL, NULL);
    errno = own_errno;
}

void fail_schedule(const char *format, ...)
{
    static char message[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    scheduler.result.failure = message;
    switch_to(&scheduler.outside);
    abort();
}

void on_each_switch(void (*hook)(bool is_held_up))
{
    scheduler.at_switch = hook;
}

/* Runs any thread that may go on. If there is none, it runs the one whose turn would come first. */
static void reschedule(void)
{
    coroutine *ready[MOST_THREADS];
    unsigned count = 0;
    coroutine *soonest = NULL;
    for (coroutine *t = scheduler.threads; t != scheduler.threads + MOST_THREADS; t++) {
        if (t->body && t->runs_from <= scheduler.steps)
            ready[count++] = t;
        if (t->body && t->runs_from < (soonest ? soonest->runs_from : NEVER))
            soonest = t;
    }
    if (!soonest)
        fail_schedule("deadlock: every thread waits");
    if (scheduler.at_switch && this_thread() != 0)
        scheduler.at_switch(scheduler.running->runs_from > scheduler.steps);
    coroutine *const next = count != 0 ? ready[draw(count)] : soonest;
    next->runs_from = 0;
    add_to_fingerprint(scheduler.steps);
    if (next != scheduler.running)
        switch_to(next);
}

static uint64_t after_a_while(void)
{
    return scheduler.steps + (UINT64_C(4) << draw(12));
}

static void take_step(void)
{
    if (++scheduler.steps > MOST_STEPS)
        fail_schedule("deadlock: the threads spin or time out without end");
}

/* Most races need only one thread to stop at one point, while the others make whole calls
 * undisturbed. Many switches seldom come to that, so some schedules have just a stall or two. */
static void switch_sparingly(unsigned odds)
{
    enum { LONG_STALL = 2000, LONGEST_RUN = 4096 /* so that a thread that spins gives way */ };
    if (scheduler.stalls_left != 0 && chance(odds)) {
        scheduler.stalls_left--;
        scheduler.running->runs_from = scheduler.steps + LONG_STALL;
        reschedule();
    } else if (scheduler.steps % LONGEST_RUN == 0) {
        reschedule();
    }
}

/* A stalled thread stays where it is for long enough that others can make whole calls. */
static void switch_by_odds(unsigned odds)
{
    take_step();
    if (scheduler.workers_left == 0)
        return;
    if (scheduler.is_sparing) {
        switch_sparingly(odds);
        return;
    }
    if (!chance(odds))
        return;
    if (chance(scheduler.stall_odds))
        scheduler.running->runs_from = after_a_while();
    reschedule();
}

void switch_point(void)
{
    switch_by_odds(scheduler.switch_odds);
}

void switch_after(event_kind event)
{
    switch_by_odds(scheduler.event_odds[event]);
}

bool wait_on(const void *object, bool may_time_out)
{
    coroutine *const self = scheduler.running;
    take_step();
    self->awaited = object;
    self->runs_from = may_time_out ? after_a_while() : NEVER;
    reschedule();
    const bool was_woken = !self->awaited;
    self->awaited = NULL;
    return was_woken;
}

void wake_all(const void *object)
{
    for (coroutine *t = scheduler.threads; t != scheduler.threads + MOST_THREADS; t++) {
        if (t->awaited == object) {
            t->awaited = NULL;
            t->runs_from = 0;
        }
    }
}

static void run_thread(void)
{
    coroutine *const self = scheduler.running;
    const bool is_first = self == scheduler.threads;
    FINISH_SWITCH(is_first ? &scheduler.outside.stack : NULL,
                  is_first ? &scheduler.outside.stack_size : NULL);
    self->body();
    self->body = NULL;
    if (is_first)
        switch_to(&scheduler.outside);
    if (--scheduler.workers_left == 0)
        wake_all(&scheduler.workers_left);
    reschedule();
}

static void add_thread(unsigned number, thread_body body)
{
    char *const stack = stack_number((scheduler.first_stack + number) % STACKS);
    UNPOISON(stack, STACK_SIZE); /* the last thread on it never returned */
    scheduler.threads[number] = (coroutine){.body = body, .stack = stack, .stack_size = STACK_SIZE};
}

void run_workers(const thread_body *bodies, unsigned count)
{
    CHECK(this_thread() == 0 && count != 0 && count <= MOST_WORKERS);
    for (unsigned i = 0; i < count; i++)
        add_thread(i + 1, bodies[i]);
    scheduler.workers_left = count;
    (void)wait_on(&scheduler.workers_left, false);
}

/* Neighbouring seeds would otherwise begin with related draws. */
static uint64_t scramble(uint64_t seed)
{
    for (int round = 0; round < 3; round++)
        seed = (seed ^ seed >> 29U) * UINT64_C(0x9e3779b97f4a7c15);
    return seed;
}

static void draw_strategy(void)
{
    enum { ALL = EVENT_KINDS, NONE };
    static const unsigned FAVOURED[] = {
        HAS_STORED, HAS_STORED, HAS_SUBTRACTED, HAS_SUBTRACTED, HAS_CHANGED, HAS_READ_TIME, ALL,
        ALL,        NONE};
    scheduler.is_sparing = !chance(3);
    scheduler.stalls_left = 1 + draw(2);
    scheduler.stall_odds = 1U << draw(4);
    scheduler.switch_odds = scheduler.is_sparing ? 256 : 2U << draw(7);
    const unsigned favoured = DRAW_FROM(FAVOURED);
    for (unsigned event = 0; event < EVENT_KINDS; event++) {
        const bool is_favoured = favoured == event || favoured == ALL;
        const unsigned odds = 2U << draw(event == HAS_SUBTRACTED ? 1 : 3);
        scheduler.event_odds[event] = is_favoured ? odds : scheduler.switch_odds;
    }
    if (scheduler.is_sparing && favoured == NONE)
        scheduler.switch_odds = 8U << draw(4);
}

schedule_result run_schedule(uint64_t seed, thread_body body)
{
    map_stacks();
    for (unsigned i = 0; i < MOST_THREADS; i++)
        scheduler.threads[i] = (coroutine){0};
    scheduler.outside.has_started = true;
    scheduler.running = &scheduler.outside;
    scheduler.workers_left = 0;
    scheduler.at_switch = NULL;
    scheduler.steps = 0;
    scheduler.choices = (dice){.state = scramble(seed)};
    scheduler.result = (schedule_result){NULL, 0};
    scheduler.first_stack = draw(STACKS);
    draw_strategy();
    add_thread(0, body);
    switch_to(scheduler.threads);
    return scheduler.result;
}
