/* A put into the shard that a call has entered. */
#ifndef TELRU_PUT_H
#define TELRU_PUT_H

#include "core/shard.h"
#include "parts/growable.h"

typedef struct {
    const void *value; /* in a copying cache, the bytes to copy */
    size_t size;       /* their number */
    const telru_put_options *how;
} put_request;

typedef struct {
    telru_status status;
    bool needs_other_shards; /* then the status is TELRU_BUSY: see ROOM_IN_OTHER_SHARDS */
    entry *stored;           /* NULL on failure */
} put_result;

/* What a loader or an update fills in. The padding is for one that was built with a later header.
 */
typedef struct {
    telru_put_options how;
    uint8_t later[128];
} padded_put_options;

static const telru_put_options PLAIN_PUT = TELRU_PUT_OPTIONS_INIT;

/* Whether a put may use it: it sets neither no_store nor a field that this release lacks. */
static inline bool is_storable(const telru_put_options *how)
{
    return !how->no_store && is_all_zero(how->reserved, sizeof how->reserved);
}

static inline bool padded_is_storable(const padded_put_options *padded)
{
    return is_storable(&padded->how) && is_all_zero(padded->later, sizeof padded->later);
}

/* What replacing `old` with an entry of this weight adds to the cache. */
static inline amount extra_room(const entry *old, uint64_t weight)
{
    return (amount){0, weight > old->node.weight ? weight - old->node.weight : 0};
}

telru_status telru_check_copy(const void *data, size_t size);

/* Checks that the cache could hold such an entry, and gives its whole weight. */
telru_status telru_weigh_put(const cache_call *call, size_t key_len, const put_request *put,
                             uint64_t *weight);

/* True if the put only refreshes `e`: it gives no new value. */
bool telru_holds_same_value(const cache_call *call, const entry *e, const put_request *put);

/* These never leave the shard. The second is the first's one copy for the general path. */
put_result telru_store(cache_call *call, const hashed_key *key, const put_request *put,
                       feature_set path);
put_result telru_store_generally(cache_call *call, const hashed_key *key, const put_request *put);

/* Leaves the shard if it must wait for the wide lock. */
put_result telru_store_waiting(cache_call *call, const hashed_key *key, const put_request *put);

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
