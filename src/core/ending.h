/* The end of a call that may have removed entries. */
#ifndef TELRU_ENDING_H
#define TELRU_ENDING_H

#include "call/call.h"

/* Unlocks, and drops the handles that the call's callbacks have released. It comes before any of
 * the user's code that may change the cache. All that the call may do afterwards is to end. */
void telru_step_outside(cache_call *call);

/* Does that, then runs the deleter for the entries that left, and frees those. Last of all it does
 * the call's share of compaction. */
void telru_end_call(cache_call *call);

#endif
