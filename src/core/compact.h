/* Moving entries, so that the holes between them join and can go back to the system. */
#ifndef TELRU_COMPACT_H
#define TELRU_COMPACT_H

#include "core/call.h"

/* Does the share of compaction that is due from a call which has stored this many bytes. No lock
 * may be held, and the call must have done with its arguments. */
void telru_compact_some(telru_cache *cache, size_t stored);

/* Frees the spare blocks, compacts if the cache may, and gives back the pages that are free. */
void telru_give_memory_back(telru_cache *cache);

#endif
