/* The everyday calls on one key, from their beginning to their end. fast/hot.c picks the path. */
#ifndef TELRU_REQUEST_H
#define TELRU_REQUEST_H

#include "core/put.h"

/* Whether a lookup promotes and counts a hit, and whether it counts a miss. */
typedef enum { COUNTS_NOTHING, COUNTS_HITS, COUNTS_ALL } lookup_effect;

/* Gives the value, or a handle to it, through whichever pointer is not NULL. The first is the step
 * of the second that follows the search, which has found `e` or NULL. */
telru_status telru_answer_lookup(cache_call *call, entry *e, void **value, entry **held,
                                 lookup_effect effect);
telru_status telru_request_find(const telru_cache *cache, const void *key, size_t key_len,
                                void **value, entry **held, lookup_effect effect, feature_set path);
telru_status telru_request_copy(const telru_cache *cache, const void *key, size_t key_len,
                                void *buffer, size_t buffer_size, size_t *size, feature_set path);

telru_status telru_request_remove(const telru_cache *cache, const void *key, size_t key_len,
                                  feature_set path);

/* With keep_held this drops a handle. Otherwise it ends an entry whose last hold has been dropped.
 */
void telru_request_release(const telru_cache *cache, entry *e, feature_set path);

/* A put on a lean path, which cannot have or_remove. If it wants other shards it declines before it
 * has changed anything, and the general put does the whole call. */
telru_status telru_request_put(const telru_cache *cache, const void *key, size_t key_len,
                               put_request put, feature_set path);
telru_status telru_put_generally(const telru_cache *cache, const void *key, size_t key_len,
                                 const void *value, size_t size, const telru_put_options *how,
                                 bool may_compact);

#endif
