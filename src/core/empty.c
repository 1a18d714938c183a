#include "core/empty.h"

#include "core/shard.h"

static telru_status empty_in_order(cache_call *call, telru_reason reason)
{
    cache_shard *const shard = call->shard;
    entry *next = telru_order_step(shard, order_start(shard, TELRU_MRU_FIRST), TELRU_MRU_FIRST);
    telru_status status = TELRU_OK;
    while (next && status == TELRU_OK) {
        entry *const e = next;
        next = telru_order_step(shard, &e->node.link, TELRU_MRU_FIRST);
        status = telru_shard_remove(call, e, reason);
    }
    return status;
}

/* A cache that is being destroyed is never read again, so its entries need only be freed. */
static void drop_and_free(cache_call *call, entry *const *entries, size_t count,
                          telru_reason reason)
{
    if (reason == TELRU_DESTROYED) {
        for (size_t i = 0; i < count; i++)
            telru_memory_free(&call->cache->memory, entries[i]);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        PREFETCH(entries[i]->node.link.newer);
        PREFETCH(entries[i]->node.link.older);
    }
    for (size_t i = 0; i < count; i++)
        telru_shard_drop(call, entries[i], reason);
    telru_call_discard_chain(call, call->first_departed);
    call->first_departed = call->last_departed = NULL;
}

/* If no callback can see the order, that of the index is far quicker: its cache misses overlap. */
telru_status telru_shard_empty(cache_call *call, telru_reason reason)
{
    const telru_options *const options = &call->cache->options;
    if (options->deleter || (options->before_remove && reason != TELRU_DESTROYED))
        return empty_in_order(call, reason);
    entry *entries[LISTED_AT_ONCE];
    index_cursor cursor = {0, NULL};
    for (size_t count; (count = telru_index_list(&call->shard->index, &cursor, entries)) != 0;)
        drop_and_free(call, entries, count, reason);
    return TELRU_OK;
}
