/*
 * The time, which moves only when the seed says so. That may be at any switch, also inside a call.
 *
 * The system has a precise clock and a coarse one, which is up to setup.clock_lag behind it.
 */
#ifndef TELRU_TEST_CLOCKS_H
#define TELRU_TEST_CLOCKS_H

#include <stdbool.h>
#include <stdint.h>

void reset_clocks(void);

/* The precise time, for the test's own use. */
uint64_t clock_ms(void);

/* The `clock` option. */
uint64_t read_clock(void *context);

/* Moves the time on, mostly to the moment at which some entry may expire. */
void let_time_pass(void);

/* Moves it a part of the way to that moment. */
void let_entries_age(void);

/* Says whether time also passes unasked, as often as the setup says. */
void let_time_run(bool runs);

#endif
