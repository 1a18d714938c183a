/* Making space in a buffer that lends no pointers, so that its entries can move. */
#ifndef TELRU_MOVING_H
#define TELRU_MOVING_H

#include "features/in_buffer.h"

/* The `take_space` of a shared cache's shards. They have no callbacks and no handles. */
telru_status telru_take_space_by_moving(cache_call *call, size_t size, space_use use,
                                        const needed_entries *needed, void **block);

#endif
