/* Emptying a shard. */
#ifndef TELRU_EMPTY_H
#define TELRU_EMPTY_H

#include "core/call.h"

/* Removes every entry, most recently used first, until one is refused. */
telru_status telru_shard_empty(cache_call *call, telru_reason reason);

#endif
