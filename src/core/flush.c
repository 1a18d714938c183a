#include "core/flush.h"

#include "call/blocks.h"
#include "core/shard.h"

static telru_status empty_in_order(cache_call *call, cache_shard *shard, telru_reason reason)
{
    entry *next = telru_order_step(shard, order_start(shard, TELRU_MRU_FIRST), TELRU_MRU_FIRST);
    telru_status status = TELRU_OK;
    while (next && status == TELRU_OK) {
        entry *const e = next;
        next = telru_order_step(shard, &e->node.link, TELRU_MRU_FIRST);
        status = telru_shard_remove(call, shard, e, reason);
    }
    return status;
}

/* No callback may need the entries. */
static void drop_and_free(cache_call *call, cache_shard *shard, entry *const *entries, size_t count,
                          telru_reason reason)
{
    for (size_t i = 0; i < count; i++)
        telru_prefetch_neighbours(shard, entries[i]);
    for (size_t i = 0; i < count; i++)
        telru_shard_drop(call, shard, entries[i], reason);
    telru_call_discard_chain(call, call->first_to_delete);
    call->first_to_delete = call->last_to_delete = NULL;
}

/* If no callback can see the order, that of the index is far quicker: its cache misses overlap.
 * That needs an index without loads. A cache that is being destroyed is never read again, so its
 * entries need only be freed. */
telru_status telru_shard_empty(cache_call *call, cache_shard *shard, telru_reason reason)
{
    const telru_options *const options = &call->cache->options;
    if (PREFERS_SIZE || options->deleter || (options->before_remove && reason != TELRU_DESTROYED) ||
        shard->listed_load_count != 0)
        return empty_in_order(call, shard, reason);
    entry *entries[LISTED_AT_ONCE];
    index_cursor cursor = {0};
    for (size_t count; shard->used.count != 0 &&
                       (count = telru_index_list(&shard->index, &cursor, entries)) != 0;) {
        for (size_t i = 0; reason == TELRU_DESTROYED && i < count; i++) {
            telru_wipe_entry(call, entries[i]);
            telru_memory_free(&call->cache->memory, entries[i]);
        }
        if (reason != TELRU_DESTROYED)
            drop_and_free(call, shard, entries, count, reason);
    }
    return TELRU_OK;
}
