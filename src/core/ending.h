/* The end of a call that may have removed entries. */
#ifndef TELRU_ENDING_H
#define TELRU_ENDING_H

#include "call/call.h"

/* Unlocks, then runs the deleter for the entries that left, and frees those. Last of all it does
 * the call's share of compaction. */
void telru_end_call(cache_call *call);

#endif
