#include "call/tables.h"

enum { REMOVALS_A_STEP = 8, PAGES_A_STEP = 4 };

void telru_note_pending(telru_cache *cache)
{
    if (is_thread_safe(cache)) /* then every call expects it */
        return;
    const cache_shard *const shard = cache->shards;
    const bool is_pending = tables_need_fitting(shard) || shard->listed_load_count != 0 ||
                            cache->put_refusal != TELRU_OK;
    STORE_RELAXED(&cache->features, (features_of(cache) & ~(feature_set)USES_PENDING) |
                                        (is_pending ? USES_PENDING : 0U));
}

/* The index has the loads too. Sizing it for the larger number alone keeps a few loads from
 * doubling the table of a cache that just fits it. */
static size_t indexed_count(const cache_shard *shard)
{
    return shard->used.count > shard->listed_load_count ? shard->used.count
                                                        : shard->listed_load_count;
}

static size_t capacity_wanted(const cache_shard *shard)
{
    return indexed_count(shard) * 2 > shard->reserved ? indexed_count(shard) * 2 : shard->reserved;
}

/* Memory follows the entries held. A table that cannot be resized now still works. */
static void start_resizing(telru_cache *cache, cache_shard *shard)
{
    memory_source *const source = &cache->memory.source;
    const size_t count = indexed_count(shard);
    const size_t wanted = capacity_wanted(shard);
    if (count > shard->index.capacity) {
        /* A small table is cheap, so it skips a size if the capacity calls for a larger one. */
        const bool skips = !PREFERS_SIZE &&
                           shard->index.table.count * 4 < shard->index.density.sparse_below &&
                           count * 2 <= cache->limit.count / shard_count(cache);
        (void)telru_index_resize(&shard->index, source, skips ? count * 2 : count);
    } else if (wanted < shard->index.half_capacity) {
        shard->timers_are_shrinking |=
            telru_index_resize(&shard->index, source, wanted) && HAS_LIFETIMES;
        if (HAS_ADAPTIVE && count < shard->ghosts.fewest)
            telru_ghosts_destroy(&shard->ghosts, source);
    }
}

/* Returns whether there was work to do. */
static bool take_step(telru_cache *cache, cache_shard *shard)
{
    memory_source *const source = &cache->memory.source;
    if (!index_is_resizing(&shard->index))
        start_resizing(cache, shard);
    if (!index_is_resizing(&shard->index) && !shard->timers_are_shrinking)
        return false;
    if (index_is_resizing(&shard->index))
        telru_index_advance(&shard->index, source);
    const size_t timers = capacity_wanted(shard) + (capacity_wanted(shard) != 0);
    if (HAS_LIFETIMES && shard->timers_are_shrinking)
        shard->timers_are_shrinking =
            !telru_expiry_shrink(&shard->expiry, source, timers, PAGES_A_STEP);
    return true;
}

/* A call that has removed many entries takes many steps, so that the tables keep pace. */
NEVER_INLINE void telru_fit_tables(telru_cache *cache, cache_shard *shard, bool fully)
{
    if (cache->buffer) { /* its tables were set aside when it was created */
        shard->fitting_range = SIZE_MAX;
        telru_note_pending(cache);
        return;
    }
    const size_t count = shard->used.count;
    const size_t removed = shard->fitting_from > count ? shard->fitting_from - count : 0;
    for (size_t steps = fully ? SIZE_MAX : 1 + removed / REMOVALS_A_STEP;
         steps != 0 && take_step(cache, shard);)
        steps--;
    const key_index *const index = &shard->index;
    if (index_is_resizing(index) || shard->timers_are_shrinking) {
        shard->fitting_from = count;
        shard->fitting_range = 0;
    } else {
        shard->fitting_from = shard->reserved < index->half_capacity ? index->half_capacity / 2 : 0;
        shard->fitting_range = index->capacity - shard->fitting_from + 1;
    }
    telru_note_pending(cache);
}
