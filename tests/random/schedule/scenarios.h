/* What the threads of a trial do. */
#ifndef TELRU_TEST_SCENARIOS_H
#define TELRU_TEST_SCENARIOS_H

#include "trial.h"

#include <stddef.h>

extern const scenario RANDOM_CALLS;

/* The delicate hand-overs, which random calls seldom line up. */
extern const scenario HAND_OVERS[];
extern const size_t HAND_OVER_COUNT;

#endif
