/* Random calls on a collection and on a plain array, compared after each. */
#ifndef TELRU_TEST_COLLECTION_TRIAL_H
#define TELRU_TEST_COLLECTION_TRIAL_H

#include "trial.h"

/* Uses the trial's dice, seed and accounts. */
void run_collection_trial(trial *t, size_t steps);

/* Runs either kind of trial, on a fuzzer's bytes. They also choose an allocation to fail. */
static inline void run_from_bytes(trial *t, const uint8_t *bytes, size_t size)
{
    *t = (trial){.dice = {.bytes = bytes, .left = size}};
    t->seed = roll(&t->dice, 256);
    t->accounts.fail_at = roll(&t->dice, 256);
    t->accounts.for_good = one_in(&t->dice, 4);
    t->is_in_buffer = one_in(&t->dice, 3);
    (one_in(&t->dice, 8) ? run_collection_trial : run_trial)(t, size);
}

#endif
