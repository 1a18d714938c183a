/* Emptying a shard. */
#ifndef TELRU_FLUSH_H
#define TELRU_FLUSH_H

#include "core/call.h"

/* Removes every entry, most recently used first, until one is refused. */
telru_status telru_shard_empty(cache_call *call, cache_shard *shard, telru_reason reason);

/* Empties a large cache whose callbacks do not see that, by freeing its heap whole. Every shard
 * must be locked. If something else still needs the heap, it removes only some entries. */
void telru_empty_heap(cache_call *call);

#endif
