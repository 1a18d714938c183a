/* Random calls on a shared cache and on an ordinary copying cache, which must answer alike. */
#ifndef TELRU_TEST_COMPARISON_H
#define TELRU_TEST_COMPARISON_H

#include "dice.h"

/* With `overflows` the shared cache is too small, and what it evicts is checked against the order
 * of the other. Returns the number of entries that have left it for space. */
uint64_t compare_caches(dice chance, int calls, bool overflows);

#endif
