#include "core/flush.h"

#include "call/blocks.h"
#include "core/shard.h"

/* For an entry that nothing can keep. Its timer has been freed already. */
static void drop_untimed(cache_call *call, cache_shard *shard, entry *e, telru_reason reason)
{
    entry_set_position(e, 0, entry_queue(e));
    telru_shard_drop(call, shard, e, reason);
}

static telru_status empty_in_order(cache_call *call, cache_shard *shard, telru_reason reason,
                                   bool asks)
{
    entry *next = telru_order_step(shard, order_start(shard, TELRU_MRU_FIRST), TELRU_MRU_FIRST);
    telru_status status = TELRU_OK;
    while (next && status == TELRU_OK) {
        entry *const e = next;
        next = telru_order_step(shard, &e->node.link, TELRU_MRU_FIRST);
        if (asks || !HAS_LIFETIMES)
            status = telru_shard_remove(call, shard, e, reason);
        else
            drop_untimed(call, shard, e, reason);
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
        drop_untimed(call, shard, entries[i], reason);
    telru_discard_chain(call, call->first_to_delete);
    call->first_to_delete = call->last_to_delete = NULL;
}

/* A cache that is being destroyed is never read again, so its entries need only be freed. */
static void empty_by_index(cache_call *call, cache_shard *shard, telru_reason reason)
{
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
}

/* Unless before_remove is asked, the timers go all at once, which spares the repairs of their tree.
 * If no callback can see the order, that of the index is far quicker, since its cache misses
 * overlap. But the index may have the keys of loads too. */
telru_status telru_shard_empty(cache_call *call, cache_shard *shard, telru_reason reason)
{
    const bool asks = uses(call, USES_BEFORE_REMOVE) && reason != TELRU_DESTROYED;
    if (uses(call, USES_DEADLINES) && !asks && shard->expiry.count != 0)
        telru_expiry_clear(&shard->expiry);
    if (PREFERS_SIZE || asks || uses(call, USES_DELETER) || shard->listed_load_count != 0)
        return empty_in_order(call, shard, reason, asks);
    empty_by_index(call, shard, reason);
    return TELRU_OK;
}
