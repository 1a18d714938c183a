/* A trial of the intrusive cache against its model, which takes its choices from the input. */
#include "../random/fuzz/target.h"
#include "model.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    dice choices = {.bytes = bytes, .left = size};
    ledger accounts = {0};
    if (one_in(&choices, 4)) {
        accounts.fail_at = 1 + roll(&choices, 6);
        accounts.for_good = one_in(&choices, 2);
    }
    run_intrusive_trial(&choices, 1 + size, &accounts);
    return 0;
}
