/*
 * Handles, and the entries that keep_held keeps from eviction while they have one.
 *
 * With keep_held a shard counts its held entries, and sets aside those that eviction meets. So a
 * handle is then released under the shard's lock.
 */
#ifndef TELRU_HELD_H
#define TELRU_HELD_H

#include "call/call.h"

static inline bool is_kept(const cache_call *call, const entry *e)
{
    return uses(call, USES_KEEP_HELD) && entry_other_holders(e) != 0;
}

/* The counter can go to twice this limit, which leaves the rest for a load's waiters. */
static inline bool is_held_too_often(const entry *e)
{
    return entry_other_holders(e) >= MOST_HANDLES;
}

/* With keep_held a handle changes the shard's totals, so a reader cannot take one. */
static inline call_intent holding_intent(const telru_cache *cache, feature_set path)
{
    return HAS_PINNING && (features_of(cache) & path & USES_KEEP_HELD) ? CALL_READS : CALL_LOOKS_UP;
}

/* Adds a handle to an entry that is in the shard, and returns it. NULL gives NULL. */
entry *telru_hold(const cache_call *call, entry *e);

/* With keep_held, lets go of a handle. The call must have begun and hold no lock of its own, and
 * the caller ends it. */
void telru_release_kept(cache_call *call, entry *e);

/* Drops the handles that a call's callbacks have left to it, once no lock is held. Returns the
 * chain `to_delete`, with the entries added that have now lost their last holder. */
entry *telru_drop_handles(telru_cache *cache, entry *first, entry *to_delete);

/* Does the same for a call that has every shard locked. */
void telru_drop_handles_now(cache_call *call);

/* What eviction cannot free in the shard: `spared`, which may be NULL, and the held entries. That
 * includes held entries which have expired, although those could go. */
amount telru_kept_in_shard(const cache_call *call, const cache_shard *shard, const entry *spared);

#endif
