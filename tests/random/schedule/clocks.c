#include "clocks.h"

#include "scheduler.h"
#include "setup.h"

#include <time.h>

enum { START_MS = 1000000, REMEMBERED = 8 };
#define NO_AIM UINT64_MAX

typedef struct {
    uint64_t precise;
    uint64_t coarse;
    uint64_t readings[REMEMBERED]; /* the last few that differ; every lifetime starts from one */
    unsigned reading_count;
    unsigned leaps_left;
} clock_state;

static clock_state clocks;

void reset_clocks(void)
{
    clocks = (clock_state){.precise = START_MS, .coarse = START_MS};
}

uint64_t clock_ms(void)
{
    return clocks.precise;
}

static unsigned remembered_readings(void)
{
    return clocks.reading_count < REMEMBERED ? clocks.reading_count : REMEMBERED;
}

static void remember(uint64_t reading)
{
    for (unsigned i = 0; i < remembered_readings(); i++) {
        if (clocks.readings[i] == reading)
            return;
    }
    clocks.readings[clocks.reading_count++ % REMEMBERED] = reading;
}

/* The time until the first deadline that may lie ahead for entries of that lifetime; or NO_AIM. */
static uint64_t time_to_deadline(uint64_t lifetime)
{
    uint64_t soonest = NO_AIM;
    for (unsigned i = 0; i < remembered_readings(); i++) {
        const uint64_t deadline = clocks.readings[i] + lifetime;
        if (deadline > clocks.precise && deadline - clocks.precise < soonest)
            soonest = deadline - clocks.precise;
    }
    return soonest;
}

static void advance(uint64_t span)
{
    clocks.precise += span;
    const uint64_t tick =
        clocks.precise - (chance(2) ? setup.clock_lag : draw(setup.clock_lag + 1));
    if (tick > clocks.coarse)
        clocks.coarse = tick;
}

void let_entries_age(void)
{
    const uint64_t left = time_to_deadline(draw_lifetime_in_use());
    advance(left == NO_AIM ? 1 : chance(2) ? left / 2 : left - 1);
}

/* At the deadline the clocks may disagree, and after the lag they agree again. */
void let_time_pass(void)
{
    static const uint64_t SPANS[] = {1, 1, 4, 15};
    const uint64_t left = time_to_deadline(draw_lifetime_in_use());
    if (left == NO_AIM || chance(8))
        advance(DRAW_FROM(SPANS));
    else if (chance(6))
        let_entries_age();
    else
        advance(left + (chance(2) ? setup.clock_lag : 0));
}

/* The leaps are few, or nearly every entry would have expired. They favour the moments at which a
 * thread is held up, since what it knows then has the time to go stale. */
static void maybe_leap(bool is_held_up)
{
    if (clocks.leaps_left != 0 && (is_held_up ? !chance(4) : chance(setup.leap_odds))) {
        clocks.leaps_left--;
        let_time_pass();
    }
}

void let_time_run(bool runs)
{
    clocks.leaps_left = runs ? setup.most_leaps : 0;
    on_each_switch(maybe_leap);
}

static uint64_t take_reading(const uint64_t *clock)
{
    switch_point();
    const uint64_t reading = *clock;
    remember(reading);
    maybe_leap(false);
    switch_after(HAS_READ_TIME);
    return reading;
}

uint64_t read_clock(void *context)
{
    (void)context;
    return take_reading(&clocks.precise);
}

/* NOLINTNEXTLINE(bugprone-reserved-identifier): the linker chooses this name */
int __wrap_clock_gettime(clockid_t clock, struct timespec *now)
{
    const uint64_t ms =
        take_reading(clock == CLOCK_MONOTONIC_COARSE ? &clocks.coarse : &clocks.precise);
    *now = (struct timespec){(time_t)(ms / 1000), (long)(ms % 1000) * 1000000};
    return 0;
}
