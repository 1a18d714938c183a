#include "core/tables.h"

void telru_note_pending(telru_cache *cache)
{
    if (cache->options.thread_safe) /* then every call expects it */
        return;
    const cache_shard *const shard = cache->shards;
    const bool is_pending =
        index_is_resizing(&shard->index) || shard->running_loads || cache->put_refusal != TELRU_OK;
    STORE_RELAXED(&cache->features, (features_of(cache) & ~(feature_set)USES_PENDING) |
                                        (is_pending ? USES_PENDING : 0U));
}

/* Memory follows the entries held. A table that cannot be resized now still works. */
static void start_resizing(const telru_cache *cache, cache_shard *shard)
{
    const telru_allocator *const allocator = &cache->options.allocator;
    const size_t count = shard->used.count;
    const size_t wanted = count * 2 > shard->reserved ? count * 2 : shard->reserved;
    if (count > shard->index.room) {
        /* A small table is cheap, so it skips a size if the capacity calls for a larger one. */
        const bool skips = shard->index.table.count * 4 < shard->index.density.sparse_below &&
                           count * 2 <= cache->limit.count / shard_count(cache);
        (void)telru_index_resize(&shard->index, allocator, skips ? count * 2 : count);
    } else if (wanted < shard->index.half_room) {
        (void)telru_index_resize(&shard->index, allocator, wanted);
        telru_expiry_shrink(&shard->expiry, allocator, wanted + (wanted != 0));
        if (count < shard->ghosts.fewest)
            telru_ghosts_destroy(&shard->ghosts, allocator);
    }
}

NEVER_INLINE void telru_resize_tables(telru_cache *cache, cache_shard *shard, bool fully)
{
    const telru_allocator *const allocator = &cache->options.allocator;
    do {
        if (!index_is_resizing(&shard->index))
            start_resizing(cache, shard);
        if (!index_is_resizing(&shard->index))
            break;
        telru_index_advance(&shard->index, allocator);
    } while (fully);
    const key_index *const index = &shard->index;
    shard->fitting_from = shard->reserved < index->half_room ? index->half_room / 2 : 0;
    shard->fitting_range = index_is_resizing(index) ? 0 : index->room - shard->fitting_from + 1;
    telru_note_pending(cache);
}
