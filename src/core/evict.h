/* Making room: which entry goes, and from which shard. */
#ifndef TELRU_EVICT_H
#define TELRU_EVICT_H

#include "core/shard.h"
#include "features/adaptive.h"

enum { FITS_PROCESSOR_CACHE = 4096 }; /* a shard of fewer entries gains nothing by prefetching */

typedef enum {
    ROOM_MADE,
    ROOM_REFUSED, /* by before_remove */
    ROOM_LACKING  /* nothing more may be evicted */
} room_result;

typedef enum { OWN_SHARD, PREFERABLY_OTHER_SHARDS, OTHER_SHARDS } room_source;

static inline telru_status room_status(room_result result)
{
    return result == ROOM_MADE ? TELRU_OK : result == ROOM_REFUSED ? TELRU_REFUSED : TELRU_BUSY;
}

/* Which of the two limits the adaptive policy is to share out. */
queue_measure telru_queue_measure(const cache_call *call);

typedef struct {
    entry *e;
    telru_reason reason;
} eviction;

/* Finds an expired entry, or else the policy's victim, and asks before_remove about it. Entries
 * that keep_held keeps move to a queue of their own on the way, so that no later call meets them
 * again. */
room_result telru_choose_victim(cache_call *call, cache_shard *shard, const entry *spared,
                                queue_name destination, eviction *chosen);
void telru_drop_victim(cache_call *call, cache_shard *shard, eviction chosen);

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

/* Does the same for a replace. That seldom has to evict, so the lean copies share the code. */
room_result telru_make_extra_room(cache_call *call, amount need, const entry *old);

/* Evicts one entry, from the shard that can best afford it. Every shard must be locked. */
room_result telru_evict_from_any(cache_call *call, const entry *spared);

/* After an eviction from a queue, fetches what the next one will need, if the shard is large. */
void telru_prefetch_next_victim(const cache_call *call, const cache_shard *shard, queue_name queue);

/* Fetches a future victim's bucket, and the victim after it, which it returns. */
list_link *telru_prefetch_victim(const cache_call *call, const cache_shard *shard, queue_name queue,
                                 list_link *victim);

/* Whether evictions could bring the whole cache down to `most`. Every shard must be locked. */
bool telru_can_shrink_to(cache_call *call, const entry *spared, amount most);

#endif
