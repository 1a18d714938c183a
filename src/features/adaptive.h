/* The adaptive policy's part in a shard's order. Exact LRU is the main queue alone. */
#ifndef TELRU_ADAPTIVE_H
#define TELRU_ADAPTIVE_H

#include "call/cache.h"

enum { WHOLE_SHARE = 1 << 30, FIRST_YOUNG_SHARE = WHOLE_SHARE / 10 };

/* What the queues share out: the shard's count or its weight, whichever limit binds. */
typedef enum { BY_COUNT, BY_WEIGHT, BY_WEIGHT_PREFERRING_SMALL } queue_measure;

/* Counts an entry into, or out of, its queue. */
void telru_adaptive_count(cache_shard *shard, const entry *e, bool joins);

/* These two follow a lookup, which may run beside others. */
void telru_adaptive_use(entry *e, bool beside_readers);
void telru_adaptive_miss(cache_shard *shard, uint32_t hash);

/* The queue for a key that is about to be added. `fits` if nothing must be evicted for it. */
queue_name telru_adaptive_admit(cache_shard *shard, const entry *e, bool fits,
                                queue_measure measure);

/* Called once a put has added a new key. */
void telru_adaptive_trim_window(cache_shard *shard);

/* The entry to evict, other than `spared`, for one that is to join `destination`; or NULL. */
entry *telru_adaptive_victim(cache_shard *shard, const entry *spared, queue_name destination,
                             queue_measure measure);
void telru_adaptive_evicted(cache_shard *shard, memory_source *source, queue_name queue,
                            uint32_t hash);

#endif
