/* The plain LRU cache, and which calls it serves. */
#ifndef TELRU_PLAIN_H
#define TELRU_PLAIN_H

#include "call/call.h"

/* The commonest key is a word. Its length is a constant in some lean variants. */
enum { WORD = sizeof(uint64_t) };

/* Whether the cache has no features but these, and the key is one that may be read. A cache is not
 * plain while its table moves, a load is open, or a callback runs under the lock. */
static inline bool is_plain_call(const telru_cache *cache, feature_set allowed, const void *key,
                                 size_t key_len)
{
    return HAS_LEAN_VARIANTS && (features_of(cache) & ~allowed) == 0 && key &&
           (LIKELY(key_len == WORD) || key_len <= TELRU_MAX_KEY_LEN);
}

/* Returns the key's entry, which is now the newest; or NULL. */
entry *telru_plain_get(telru_cache *cache, const void *key, size_t key_len);

/* These return false if they decline. `copies` is whether the cache has copy_values, in which case
 * the value is `size` bytes that may be read. */
bool telru_plain_put(telru_cache *cache, const void *key, size_t key_len, const void *value,
                     size_t size, bool copies);
bool telru_plain_put_quickly(telru_cache *cache, const void *key, size_t key_len, const void *value,
                             size_t size, bool copies);

#endif
