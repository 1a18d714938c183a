/* Random calls on an intrusive cache, each checked against an array in the order of a walk. */
#ifndef TELRU_TEST_INTRUSIVE_MODEL_H
#define TELRU_TEST_INTRUSIVE_MODEL_H

#include "dice.h"
#include "ledger.h"

/* What the trials have met, so that a test can tell that they reach every case. */
typedef enum {
    PUT_AGAIN,
    REPLACED,
    EVICTED,
    REFUSED_FOR_A_PIN,
    REFUSED_WHEN_FULL,
    REFUSED_UNSEEN,
    REFUSED_FOR_MEMORY,
    AWAY_FROM_HOME,
    CHANGED_IN_A_WALK,
    CHANGED_IN_A_FLUSH,
    EVENTS
} event;

extern size_t events[EVENTS];

/* Ends after that many steps, or when a fuzzer's bytes do. It prints a fault and aborts. Some of
 * its caches allocate from the accounts, and all do if those are set to fail. */
void run_intrusive_trial(dice *choices, size_t steps, ledger *accounts);

#endif
