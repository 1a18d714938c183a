/* libFuzzer's entry: a trial that takes its choices from the input. */
#include "collection_trial.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    static trial t;
    run_from_bytes(&t, bytes, size);
    return 0;
}
