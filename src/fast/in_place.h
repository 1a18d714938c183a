/*
 * Puts that need no new block: a new key takes over its victim's, or a present key's entry gets the
 * new pointer. That is possible in a full cache with no feature but copies, since no callback,
 * timer or other thread can see an entry leave it.
 */
#ifndef TELRU_IN_PLACE_H
#define TELRU_IN_PLACE_H

#include "call/call.h"

static inline bool may_put_in_place(const telru_cache *cache, feature_set path)
{
    return !PREFERS_SIZE && features_of(cache) == path - IS_EXACT_PATH &&
           cache->shards->used.count == cache->limit.count;
}

/* Does the whole of a put without settings, or returns false and has changed nothing. The path is
 * an exact one, with or without USES_COPIES. */
bool telru_put_in_place(const telru_cache *cache, const void *key, size_t key_len,
                        const void *value, size_t size, feature_set path);

#endif
