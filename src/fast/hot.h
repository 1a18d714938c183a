/* The everyday calls, each through the quickest code that serves the cache: see hot.c. */
#ifndef TELRU_HOT_H
#define TELRU_HOT_H

#include "fast/plain.h"
#include "fast/request.h"

/* No step of a lookup asks for these. */
enum {
    UNSEEN_BY_LOOKUPS = USES_DELETER | USES_BEFORE_REMOVE | USES_BYTE_COUNTS | USES_COMPACT |
                        USES_WIPE | USES_PREFER_SMALL | USES_REFRESH_PERCENT | USES_SOFT_LIMITS |
                        USES_BUFFER
};

static inline bool is_plain_lookup(const telru_cache *cache, const void *key, size_t key_len)
{
    return is_plain_call(cache, UNSEEN_BY_LOOKUPS | USES_COPIES, key, key_len);
}

/* The public calls of these names, for a plain cache. A put that the plain cache declines goes on
 * to the functions below. */
void *telru_get_word(telru_cache *cache, const void *key);
void *telru_get_bytes(telru_cache *cache, const void *key, size_t key_len);
telru_status telru_ref_word(telru_cache *cache, const void *key, void **value);
telru_status telru_ref_bytes(telru_cache *cache, const void *key, size_t key_len, void **value);
telru_status telru_put_word(telru_cache *cache, const void *key, const void *value);
telru_status telru_put_bytes(telru_cache *cache, const void *key, size_t key_len,
                             const void *value);
telru_status telru_put_copy_word(telru_cache *cache, const void *key, const void *data,
                                 size_t size);
telru_status telru_put_copy_bytes(telru_cache *cache, const void *key, size_t key_len,
                                  const void *data, size_t size);

/* The requests of request.h and runs.h, for any cache. The first is a find that counts all and
 * gives a value. A put's settings must have been checked; those of a copy may be NULL. */
telru_status telru_ref_in_any(const telru_cache *cache, const void *key, size_t key_len,
                              void **value);
telru_status telru_find_in_any(const telru_cache *cache, const void *key, size_t key_len,
                               void **value, entry **held, lookup_effect effect);
telru_status telru_get_copy_in_any(const telru_cache *cache, const void *key, size_t key_len,
                                   void *buffer, size_t buffer_size, size_t *size);
void telru_release_in_any(const telru_cache *cache, entry *e);
telru_status telru_put_in_any(const telru_cache *cache, const void *key, size_t key_len,
                              const void *value, const telru_put_options *how);
telru_status telru_put_copy_in_any(const telru_cache *cache, const void *key, size_t key_len,
                                   const void *data, size_t size, const telru_put_options *how);
telru_status telru_remove_in_any(const telru_cache *cache, const void *key, size_t key_len);
size_t telru_ref_run_in_any(telru_cache *cache, telru_item *items, size_t count, bool *found,
                            size_t *hits);

#endif
