/* What a save and a restore both demand of their arguments. */
#ifndef TELRU_REFUSAL_H
#define TELRU_REFUSAL_H

#include "call/call.h"

/* Begins the call, or says why it is refused. A callback holds a lock, so it may not use a file. */
static inline telru_status begin_file_call(cache_call *call, const telru_cache *cache,
                                           const char *path)
{
    if (!cache || !cache->options.copy_values || !path)
        return TELRU_INVALID;
    if (!HAS_FILES || cache->buffer)
        return TELRU_UNSUPPORTED;
    return telru_begin_call(call, cache, CALL_CHANGES, GENERAL_PATH);
}

#endif
