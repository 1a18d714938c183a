#include "clocks.h"

#include "scheduler.h"
#include "setup.h"

#include <time.h>

enum { START_MS = 1000000, REMEMBERED = 8, AIMS = 4 };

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

/* The time until a deadline that some entry may have; or 0 if none is found to lie ahead. */
static uint64_t aim_at_deadline(void)
{
    for (int aim = 0; aim < AIMS && clocks.reading_count != 0; aim++) {
        const uint64_t start = clocks.readings[draw(remembered_readings())];
        const uint64_t deadline = start + draw_lifetime_in_use();
        if (deadline > clocks.precise)
            return deadline - clocks.precise;
    }
    return 0;
}

static uint64_t draw_span(void)
{
    static const uint64_t SPANS[] = {1, 1, 4, 15};
    const uint64_t left = chance(8) ? 0 : aim_at_deadline();
    if (left == 0)
        return DRAW_FROM(SPANS);
    const uint64_t near[] = {left / 2, left - 1, left, left, left + setup.clock_lag};
    return DRAW_FROM(near);
}

void let_time_pass(void)
{
    clocks.precise += draw_span();
    const uint64_t tick =
        clocks.precise - (chance(2) ? setup.clock_lag : draw(setup.clock_lag + 1));
    if (tick > clocks.coarse)
        clocks.coarse = tick;
}

/* The leaps are few, or nearly every entry would have expired. They favour the moments at which a
 * thread is held up, since what it knows then has the time to go stale. */
static void maybe_leap(bool is_held_up)
{
    if (clocks.leaps_left != 0 && chance(is_held_up ? 2 : setup.leap_odds)) {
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
    switch_after_write();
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
