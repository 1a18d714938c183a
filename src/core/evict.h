/* Evicting from one shard: which entry goes next. */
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

/* Does both of those. */
room_result telru_evict_one(cache_call *call, cache_shard *shard, const entry *spared,
                            queue_name destination);

/* The entry that expired first, other than `spared`; or NULL. */
entry *telru_expired_victim(cache_call *call, cache_shard *shard, const entry *spared);

/* After an eviction from a queue, fetches what the next one will need, if the shard is large. */
void telru_prefetch_next_victim(feature_set features, const cache_shard *shard, queue_name queue);

/* Fetches a future victim's bucket, and the victim after it, which it returns. */
list_link *telru_prefetch_victim(feature_set features, const cache_shard *shard, queue_name queue,
                                 list_link *victim);

#endif
