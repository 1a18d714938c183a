/* The hot calls that other files of api/ are built on. Each picks the copy that serves the cache.
 */
#ifndef TELRU_HOT_H
#define TELRU_HOT_H

#include "core/put.h"

/* telru_acquire(), but a miss is not counted: the caller looks again. */
telru_status telru_acquire_present(const telru_cache *cache, const void *key, size_t key_len,
                                   entry **out);

/* Puts whose arguments have been checked. The second also serves a pointer, with a size of 0. */
telru_status telru_put_checked(const telru_cache *cache, const void *key, size_t key_len,
                               const void *value, const telru_put_options *how);
telru_status telru_put_copy_checked(const telru_cache *cache, const void *key, size_t key_len,
                                    const void *data, size_t size, const telru_put_options *how);

/* The same for a copy that comes without settings. */
telru_status telru_put_plain_copy(const telru_cache *cache, const void *key, size_t key_len,
                                  const void *data, size_t size);

/* One run of a batch of lookups: see fast/request.h. */
size_t telru_ref_some(telru_cache *cache, telru_item *items, size_t count, bool *found,
                      size_t *hits);

#endif
