/* libFuzzer's entry: its bytes make a trial's choices, and one allocation may fail. */
#include "collection_trial.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static trial t;
    t = (trial){.dice = {.bytes = bytes, .left = size}};
    t.seed = roll(&t.dice, 256);
    t.accounts.fail_at = roll(&t.dice, 256);
    t.accounts.for_good = one_in(&t.dice, 4);
    (one_in(&t.dice, 8) ? run_collection_trial : run_trial)(&t, SIZE_MAX);
    return 0;
}
