/* An LRU cache of 4-byte keys and values. telru and uthash's own recipe each provide it, so that
 * the same programs measure both. */
#ifndef TELRU_TEST_SMALL_CACHE_H
#define TELRU_TEST_SMALL_CACHE_H

#include <stdbool.h>
#include <stdint.h>

enum { SMALL_CAPACITY = 1000 };

bool small_open(void);
bool small_put(uint32_t key, uint32_t value);
bool small_get(uint32_t key, uint32_t *value);
void small_close(void);

#endif
