/* The model's one look inside a cache. */
#ifndef TELRU_TEST_INSIDES_H
#define TELRU_TEST_INSIDES_H

#include <telru/telru.h>

/* Replaces an empty cache's random seed, so that a run can be repeated. */
void fix_seed(telru_cache *cache, uint64_t seed);

size_t shard_of_key(const telru_cache *cache, const void *key, size_t key_len);

/* Changes whenever the order, the contents, a weight or a deadline does. */
uint64_t fingerprint(const telru_cache *cache);

/* Describes the first invariant that does not hold, or returns NULL. */
const char *broken_invariant(const telru_cache *cache);

#endif
