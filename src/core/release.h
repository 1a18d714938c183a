/* The end of a call that may have removed entries. */
#ifndef TELRU_RELEASE_H
#define TELRU_RELEASE_H

#include "call/call.h"

/* Unlocks, then runs the deleter for the entries that left, and frees those. Last of all it does
 * the call's share of compaction. */
void telru_call_end(cache_call *call);

#endif
