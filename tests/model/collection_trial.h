/* Random calls on a collection and on a plain array, compared after each. */
#ifndef TELRU_TEST_COLLECTION_TRIAL_H
#define TELRU_TEST_COLLECTION_TRIAL_H

#include "trial.h"

/* Uses the trial's dice, seed and accounts. */
void run_collection_trial(trial *t, size_t steps);

#endif
