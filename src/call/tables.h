/* Keeping a shard's index, timers and ghosts at a size that suits its entries. */
#ifndef TELRU_TABLES_H
#define TELRU_TABLES_H

#include "call/call.h"

/* That is so throughout a move of the index, too. */
static inline bool tables_need_fitting(const cache_shard *shard)
{
    return shard->used.count - shard->fitting_from >= shard->fitting_range;
}

/* Grows or shrinks them: by a bounded step, or with `fully` all the way. */
void telru_fit_tables(telru_cache *cache, cache_shard *shard, bool fully);

/* Takes a step if the shard's count calls for one. Each call that may change the count ends so. */
static inline void fit_tables(telru_cache *cache, cache_shard *shard)
{
    if (UNLIKELY(tables_need_fitting(shard)))
        telru_fit_tables(cache, shard, false);
}

/* Called when something that USES_PENDING stands for has begun or ended. */
void telru_note_pending(telru_cache *cache);

#endif
