/* What a fuzz target defines. It aborts on a fault. */
#ifndef TELRU_TEST_TARGET_H
#define TELRU_TEST_TARGET_H

#include <stddef.h>
#include <stdint.h>

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

#endif
