/* A trial of the whole API against the model, which takes its choices from the input. */
#include "target.h"

#include "../model/collection_trial.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static trial t;
    run_from_bytes(&t, bytes, size);
    return 0;
}
