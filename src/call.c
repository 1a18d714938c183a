#include "call.h"

void telru_update_plain(telru_cache *cache)
{
    const telru_options *const options = &cache->options;
    if (!options->thread_safe)
        cache->plain = !options->hash && !options->before_remove && cache->capacity != 0 &&
                       !cache->destroying && cache->shards->callback_thread == 0;
}

void telru_leave_shard(telru_cache *cache, call_intent intent)
{
    cache_shard *const shard = cache->shards;
    if (intent == CALL_CHANGES) {
        if (index_is_oversized(&shard->index, shard->index.count))
            (void)telru_index_fit(&shard->index, &cache->options.allocator, shard->index.count * 2);
        telru_update_plain(cache);
    }
    if (cache->options.thread_safe)
        telru_unlock(&shard->lock);
}

void telru_mark_callback(telru_cache *cache, cache_shard *shard, bool running)
{
    atomic_store_explicit(&shard->callback_thread, running ? telru_thread_id() : 0,
                          memory_order_relaxed);
    telru_update_plain(cache);
}

void telru_release_departed(telru_cache *cache, entry *first)
{
    for (list_link *link = &first->node.link; link;) {
        entry *const e = entry_of_link(link);
        link = link->older;
        const telru_item item = entry_item(e);
        cache->options.deleter(&item, e->reason, cache->options.context);
        cache_call call = {.cache = cache};
        call_enter(&call);
        pool_give(&cache->pool, &call.shard->spare, e);
        call_exit(&call);
    }
}
