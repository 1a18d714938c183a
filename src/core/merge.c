#include "core/merge.h"

#include "call/blocks.h"
#include "core/shard.h"
#include "features/load_table.h"

static void move_to_shard(cache_call *call, entry *e, cache_shard *from, cache_shard *into,
                          list_link *after)
{
    const queue_name queue = entry_queue(e);
    if (entry_timer(e) != 0)
        telru_expiry_move(&from->expiry, &into->expiry, e);
    const uint32_t timer = entry_timer(e);
    entry_set_position(e, 0, queue);
    telru_shard_unlink(call, from, e);
    telru_shard_link(call, into, e, (entry_place){after, queue}, NEVER_EXPIRES);
    entry_set_position(e, timer, queue);
}

static size_t queue_length(const list_link *queue)
{
    size_t length = 0;
    for (const list_link *link = list_newest(queue); link != queue; link = link->older)
        length++;
    return length;
}

/* Deals one queue's entries evenly among the other's, so that each shard's newest stay newest. */
static void merge_queue(cache_call *call, cache_shard *from, cache_shard *into, queue_name queue)
{
    const uint64_t joining = queue_length(&from->queues[queue]);
    const uint64_t staying = queue_length(&into->queues[queue]);
    list_link *after = &into->queues[queue];
    for (uint64_t moved = 0, passed = 0; moved < joining; moved++) {
        for (; passed < staying && passed * joining <= moved * staying; passed++)
            after = after->older;
        entry *const e = entry_of_link(list_newest(&from->queues[queue]));
        move_to_shard(call, e, from, into, after);
        after = &e->node.link;
    }
}

void telru_merge_shard(cache_call *call, cache_shard *from, cache_shard *into)
{
    for (int queue = 0; queue < QUEUES; queue++)
        merge_queue(call, from, into, (queue_name)queue);
    telru_move_loads(call->cache, from, into);
    into->changes += from->changes + 1;
    into->reserved += from->reserved;
    if (into->last_short_deadline < from->last_short_deadline)
        into->last_short_deadline = from->last_short_deadline;
    from->reserved = 0;
    telru_drop_spare_blocks(call->cache, from);
    (void)telru_expiry_shrink(&from->expiry, &call->cache->memory.source, 0, SIZE_MAX);
    telru_ghosts_destroy(&from->ghosts, &call->cache->memory.source);
}

bool telru_reserve_for_merge(telru_cache *cache, cache_limits limits)
{
    const size_t most = cache->options.soft_limits ? SIZE_MAX : limits.capacity;
    for (size_t first = 0; limits.shards < shard_count(cache) && first < limits.shards; first++) {
        size_t timers = 0;
        for (size_t i = first; i < shard_count(cache); i += limits.shards)
            timers += cache->shards[i].expiry.count;
        if (!telru_expiry_reserve(&cache->shards[first].expiry, &cache->memory.source,
                                  timers < most ? timers : most, true))
            return false;
    }
    return true;
}
