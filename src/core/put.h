/* A put into the shard that a call has entered. */
#ifndef TELRU_PUT_H
#define TELRU_PUT_H

#include "core/room.h"
#include "parts/growable.h"

typedef struct {
    const void *value; /* in a copying cache, the bytes to copy */
    size_t size;       /* their number */
    const telru_put_options *how;
} put_request;

typedef struct {
    telru_status status;
    entry *stored; /* NULL on failure */
} put_result;

/* What a loader or an update fills in. The padding is for one that was built with a later header.
 */
typedef struct {
    telru_put_options how;
    uint8_t later[128];
} padded_put_options;

static const telru_put_options DEFAULT_PUT = TELRU_PUT_OPTIONS_INIT;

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

/* True if `e`, which may be NULL, already has the put's value. That pointer has been given once and
 * is released once, so no second entry may be made for it: a put refreshes `e`, and a caller that
 * wants a handle gets one to `e`. */
bool telru_holds_same_value(const cache_call *call, const entry *e, const put_request *put);

/* Makes an entry that is in no shard yet. A cache in a buffer evicts for it, though not `spared`.
 */
telru_status telru_make_entry(cache_call *call, const hashed_key *key, const put_request *put,
                              const entry *spared, entry **out);

/* Finds the entry that a put would replace, expired or not. */
entry *telru_find_for_put(const cache_call *call, const hashed_key *key);

/* Tells where the put's room will come from: see telru_source_of_room(). */
room_source telru_source_for_put(cache_call *call, const hashed_key *key, const entry *old,
                                 const put_request *put);

/* Takes the wide lock if the put wants it and it is free. False if the put cannot do without it. */
bool telru_try_lock_for_put(cache_call *call, const hashed_key *key, const entry *old,
                            const put_request *put);

/* Takes the locks that the put needs, and returns the entry that it would replace. If it has to
 * wait for the wide lock it leaves the shard meanwhile, so the caller must not rely on what it saw
 * before.
 */
entry *telru_lock_for_put(cache_call *call, const hashed_key *key, const put_request *put);

/* Stores the value, for a call that has the locks it needs. The lean variants inline the first.
 * Every other caller uses the second, which also honours or_remove. */
put_result telru_store(cache_call *call, const hashed_key *key, entry *old, const put_request *put);
put_result telru_store_or_remove(cache_call *call, const hashed_key *key, entry *old,
                                 const put_request *put);

/* Reads `how`, which may be NULL and may have no_store. In a copying cache it gives the value's
 * size. */
telru_status telru_read_put_options(const telru_cache *cache, const void *value,
                                    const telru_put_options *how, telru_put_options *chosen);

/* Makes an entry for a value that is not to be stored. The caller is its one holder. */
telru_status telru_carry_value(cache_call *call, const hashed_key *key, const put_request *put,
                               entry **out);

/* Promotes an entry that is in the shard, and restarts its lifetime. */
telru_status telru_touch_entry(cache_call *call, entry *e, uint64_t ttl_ms);

#endif
