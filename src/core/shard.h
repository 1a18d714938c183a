/*
 * One shard: finding an entry, adding it and taking it out. Only fast/plain.c has ways of its own.
 * A function that takes no shard works on the shard that its call has entered.
 */
#ifndef TELRU_SHARD_H
#define TELRU_SHARD_H

#include "call/budget.h"
#include "features/lifetime.h"

/* Where a new entry goes: next older than `after`, which is in `queue`. */
typedef struct {
    list_link *after;
    queue_name queue;
} entry_place;

static inline entry_place newest_place(cache_shard *shard, queue_name queue)
{
    return (entry_place){&shard->queues[queue], queue};
}

/* A traversal starts from this link. */
static inline list_link *order_start(cache_shard *shard, telru_order order)
{
    return &shard->queues[order == TELRU_MRU_FIRST ? 0 : QUEUES - 1];
}

entry *telru_shard_find(const cache_call *call, const hashed_key *key); /* expired or not */
entry *telru_shard_find_live(cache_call *call, const hashed_key *key);

/* Finds a live entry for telru_shard_use(), which records a lookup that found `e`, or NULL. Without
 * `is_use` it only finds it. */
entry *telru_shard_find_to_use(cache_call *call, const hashed_key *key, bool is_use);
void telru_shard_use(cache_call *call, entry *e);

void telru_shard_promote(const cache_call *call, entry *e);

/* Makes the entry the newest of a queue. */
void telru_shard_requeue(const cache_call *call, cache_shard *shard, entry *e, queue_name queue);

/* The next entry after `link`, which may be a queue's own; or NULL. The second skips the expired.
 */
entry *telru_order_step(cache_shard *shard, const list_link *link, telru_order order);
entry *telru_shard_step(cache_call *call, cache_shard *shard, const list_link *link,
                        telru_order order);

/* Adds the entry to the index, the order and the expiry. Its room must have been reserved. */
void telru_shard_link(cache_call *call, cache_shard *shard, entry *e, entry_place place,
                      expiry_times times);

/* Fetches what unlinking the entry will write to. */
void telru_prefetch_neighbours(const cache_shard *shard, const entry *e);

/* Undoes telru_shard_link(). The cache's hold passes to the caller. */
void telru_shard_unlink(cache_call *call, cache_shard *shard, entry *e);

/* Adds an entry that leaves to the statistics. telru_shard_retire() does that itself. */
void telru_count_departure(cache_shard *shard, const entry *e, telru_reason reason);

/* Ends the cache's hold on an entry that is in no shard. Its last holder releases its value. That
 * may be another thread, at once, so the caller must not read the entry or its key again. */
void telru_shard_retire(cache_call *call, cache_shard *shard, entry *e, telru_reason reason);

/* These unlink and retire an entry. The second asks before_remove first. */
void telru_shard_drop(cache_call *call, cache_shard *shard, entry *e, telru_reason reason);
telru_status telru_shard_remove(cache_call *call, cache_shard *shard, entry *e,
                                telru_reason reason);

/* Every removal on request starts here, with the entry that it has met or NULL. Returns it if it is
 * live. An expired entry stays, to be counted as such, but can never come back to life. */
entry *telru_begin_removal(cache_call *call, cache_shard *shard, entry *e);

/* What telru_remove() does. The key may be borrowed from the entry, since the last step is to drop
 * that. The second is for a caller that has found the key's entry, expired or not, or NULL. */
telru_status telru_shard_remove_key(cache_call *call, const hashed_key *key);
telru_status telru_shard_remove_found(cache_call *call, cache_shard *shard, const hashed_key *key,
                                      entry *found);

#endif
