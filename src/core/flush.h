/* Emptying a shard. */
#ifndef TELRU_FLUSH_H
#define TELRU_FLUSH_H

#include "call/call.h"

/* Removes every entry, most recently used first, until one is refused. */
telru_status telru_shard_empty(cache_call *call, cache_shard *shard, telru_reason reason);

#endif
