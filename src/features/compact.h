/* Moving entries, so that the holes between them join and can go back to the system. */
#ifndef TELRU_COMPACT_H
#define TELRU_COMPACT_H

#include "call/call.h"

/* Makes the index, the order and the timers point to `moved`, which is a copy of the entry that was
 * at `from`. The copy may have overwritten that. */
void telru_follow_move(const cache_call *call, const entry *from, entry *moved);

/* Does the compaction that is due from a call. No lock may be held, and the call must have done
 * with its arguments. */
void telru_compact_some(telru_cache *cache, size_t effort);

/* Once a call has removed this part of the entries, compacting all the rest is in proportion. */
enum { LARGE_PART = 16 };

/* Frees the spare blocks, and gives back the pages that are free. With `compacts_all` a cache that
 * may move its entries also does that, in linear time. */
void telru_give_memory_back(telru_cache *cache, bool compacts_all);

#endif
