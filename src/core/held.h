/* Handles, and the entries that keep_held keeps from eviction while they have one. */
#ifndef TELRU_HELD_H
#define TELRU_HELD_H

#include "core/evict.h"

static inline bool is_kept(const cache_call *call, const entry *e)
{
    return uses(call, USES_KEEP_HELD) && entry_other_holders(e) != 0;
}

/* With keep_held a handle changes the shard's totals, so a reader cannot take one. */
static inline call_intent holding_intent(const telru_cache *cache, feature_set path)
{
    return features_of(cache) & path & USES_KEEP_HELD ? CALL_READS : CALL_LOOKS_UP;
}

/* Adds a handle to an entry that is in the shard, and returns it. NULL gives NULL. */
entry *telru_hold(const cache_call *call, entry *e);

/* Records a lookup that found `e`, or NULL, and gives a handle to it. */
telru_status telru_hold_found(cache_call *call, entry *e, entry **out);

/* With keep_held, lets go of a handle. The call must have begun, and hold no lock of its own. */
void telru_release_kept(cache_call *call, entry *e);

/* Follows each callback. */
void telru_take_over_postponed(cache_call *call);

/* Finishes what a call took over, once no lock is held. Returns the chain of `departed` entries,
 * with those that have now lost their last holder. */
entry *telru_release_postponed(telru_cache *cache, entry *first, entry *departed);

/* What eviction cannot free in the shard: `spared`, which may be NULL, and the held entries. That
 * counts those too which have expired, and so could go. */
amount telru_kept_in_shard(const cache_call *call, const entry *spared);

/* Whether evictions could bring the whole cache down to `most`. Every shard must be locked. */
bool telru_can_shrink_to(cache_call *call, const entry *spared, amount most);

/* Tells whether evictions could make this much room. It evicts nothing. */
room_result telru_check_room(cache_call *call, const entry *spared, amount need);

#endif
