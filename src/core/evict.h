/* Making room: which entry goes, and from which shard. */
#ifndef TELRU_EVICT_H
#define TELRU_EVICT_H

#include "core/shard.h"

enum { FITS_PROCESSOR_CACHE = 4096 }; /* a shard of fewer entries gains nothing by prefetching */

typedef enum {
    ROOM_MADE,
    ROOM_REFUSED,        /* by before_remove */
    ROOM_LACKING,        /* nothing more may be evicted */
    ROOM_IN_OTHER_SHARDS /* the call must take the general path or the wide lock, and try again */
} room_result;

static inline telru_status room_status(room_result result)
{
    return result == ROOM_MADE ? TELRU_OK : result == ROOM_REFUSED ? TELRU_REFUSED : TELRU_BUSY;
}

/* Which of the two limits the adaptive policy is to share out. */
bool telru_is_bound_by_weight(const cache_call *call);

/* Under one exact order every shard would hold about as many entries as any other, whatever their
 * weights. So one that has fallen well below the mean takes its room from the others. */
bool telru_is_starving(cache_call *call);

/* Evicts until the need fits, and reserves that room for an entry that is to join `destination`.
 * It spares `old`, which may be NULL; with a `reason`, it then asks before_remove about that.
 * Only the general path goes to other shards. */
room_result telru_make_room(cache_call *call, amount need, const entry *old,
                            const telru_reason *reason, queue_name destination, feature_set path);

/* Evicts one entry, from the shard that can best afford it. Every shard must be locked. */
room_result telru_evict_from_any(cache_call *call, const entry *spared);

/* Fetches a future victim's bucket, and the victim after it, which it returns. */
list_link *telru_prefetch_victim(const cache_call *call, const cache_shard *shard, queue_name queue,
                                 list_link *victim);

/* Whether evictions could bring the whole cache down to `most`. Every shard must be locked. */
bool telru_can_shrink_to(cache_call *call, const entry *spared, amount most);

#endif
