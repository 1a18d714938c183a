/* Making space in a buffer: which entries go, so that a block of some size can be had. */
#ifndef TELRU_SPACE_H
#define TELRU_SPACE_H

#include "features/in_buffer.h"

/* The `take_space` of a user's buffer, whose entries never move. */
telru_status telru_take_space(cache_call *call, size_t size, space_use use,
                              const needed_entries *needed, void **block);

#endif
