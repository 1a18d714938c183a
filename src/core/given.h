/* A value that comes with its settings, and whose giver wants a handle: in a load or a put. */
#ifndef TELRU_GIVEN_H
#define TELRU_GIVEN_H

#include "core/store.h"

/* Reads `how`, which may be NULL and may have no_store. In a copying cache it gives the value's
 * size. */
telru_status telru_read_put_options(const telru_cache *cache, const void *value,
                                    const telru_put_options *how, telru_put_options *chosen);

/* The key's entry with a handle, if the put gives its value again; or NULL. Whoever stored that
 * pointer, it has been given once and is released once. */
entry *telru_hold_same_value(const cache_call *call, const hashed_key *key, const put_request *put);

/* Makes an entry for a value that is not to be stored. The caller is its one holder. */
telru_status telru_carry_value(const cache_call *call, const hashed_key *key,
                               const put_request *put, entry **out);

#endif
