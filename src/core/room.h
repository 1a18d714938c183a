/* Making room under the limits: how many entries go, and from which shards. */
#ifndef TELRU_ROOM_H
#define TELRU_ROOM_H

#include "core/evict.h"

typedef enum { OWN_SHARD, PREFERABLY_OTHER_SHARDS, OTHER_SHARDS } room_source;

/* These three are a put's steps, in order. Each spares `old`, the entry being replaced, or NULL.
 *
 * The first tells where the room will come from, and changes nothing that a user can see. Unless it
 * says OTHER_SHARDS, the put can finish without the wide lock whatever other threads do. */
room_source telru_source_of_room(cache_call *call, amount need, const entry *old);

/* With keep_held, tells whether evictions could make the room. It evicts nothing. */
bool telru_held_entries_leave_room(cache_call *call, amount need, const entry *old);

/* Evicts until the need fits, and reserves that room for an entry that is to join `destination`. */
room_result telru_make_room(cache_call *call, amount need, const entry *old,
                            queue_name destination);

/* Does the same for a replace. That seldom has to evict, so the lean variants share the code. */
room_result telru_make_extra_room(cache_call *call, amount need, const entry *old);

/* Evicts one entry, from whichever of the shards that the call has locked can best afford it. */
room_result telru_evict_from_any(cache_call *call, const entry *spared);

/* Whether evictions could bring the whole cache down to `most`. Every shard must be locked. */
bool telru_can_shrink_to(cache_call *call, const entry *spared, amount most);

#endif
