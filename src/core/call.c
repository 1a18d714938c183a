#include "core/call.h"

_Static_assert(TELRU_MAX_SHARDS <= sizeof(shard_set) * CHAR_BIT, "a shard_set holds every shard");

void telru_update_plain(telru_cache *cache)
{
    const telru_options *const options = &cache->options;
    const cache_shard *const shard = cache->shards;
    if (!options->thread_safe)
        cache->plain = !options->hash && !options->before_remove && options->max_weight == 0 &&
                       options->default_ttl_ms == 0 && shard->capacity != 0 &&
                       shard->terms.count == 0 && !shard->loads && shard->callback_thread == 0 &&
                       !cache->destroying;
}

/* Memory follows the entries held. A table that cannot shrink now still works. */
static void shrink_tables(cache_shard *shard, const telru_allocator *allocator)
{
    const size_t entries = shard->size > shard->reserved ? shard->size : shard->reserved;
    if (index_is_oversized(&shard->index, entries))
        (void)telru_index_fit(&shard->index, allocator, entries * 2);
    if (terms_are_oversized(&shard->terms, entries))
        (void)telru_terms_fit(&shard->terms, allocator, entries * 2);
}

void telru_leave_shards(telru_cache *cache, shard_set shards, call_intent intent)
{
    for (; shards != 0; shards &= shards - 1) {
        cache_shard *const shard = &cache->shards[lowest_bit(shards)];
        if (intent == CALL_CHANGES) {
            shrink_tables(shard, &cache->options.allocator);
            telru_update_plain(cache);
        }
        if (cache->options.thread_safe)
            telru_unlock(&shard->lock);
    }
}

/* Relaxed order is enough: a thread looks only for a mark that it has made itself. */
void telru_mark_callback(telru_cache *cache, cache_shard *shard, bool running)
{
    atomic_store_explicit(&shard->callback_thread, running ? telru_thread_id() : 0,
                          memory_order_relaxed);
    atomic_fetch_add_explicit(&cache->callbacks, running ? 1 : SIZE_MAX, memory_order_relaxed);
    telru_update_plain(cache);
}

cache_shard *telru_find_outer(telru_cache *cache)
{
    const uintptr_t self = telru_thread_id();
    for (size_t i = 0; i < cache->options.shards; i++) {
        if (atomic_load_explicit(&cache->shards[i].callback_thread, memory_order_relaxed) == self)
            return &cache->shards[i];
    }
    return NULL;
}

void telru_release_departed(telru_cache *cache, entry *first)
{
    const telru_options *const options = &cache->options;
    while (first) {
        entry *const e = first;
        first = entry_next(e);
        const telru_item item = entry_item(e);
        if (options->deleter)
            options->deleter(&item, e->reason, options->context);
        cache_call call = {.cache = cache, .plain = !options->thread_safe};
        (void)call_enter_for(&call, node_key(&e->node).hash);
        call_discard(&call, e);
        call_unlock(&call);
    }
}

static bool enter_next(cache_call *call)
{
    const size_t next = call->shard ? (size_t)(call->shard - call->cache->shards) + 1 : 0;
    return next < shard_count(call->cache) && call_enter(call, next);
}

bool telru_next_shard(cache_call *call)
{
    const shard_set before = call->entered;
    const bool more = enter_next(call);
    telru_leave_shards(call->cache, before, call->intent);
    call->entered &= ~before;
    return more;
}

telru_status telru_open_all(cache_call *call, const telru_cache *cache, call_intent intent)
{
    const telru_status status = call_begin(call, cache, intent, false);
    if (status != TELRU_OK)
        return status;
    for (bool more = true; more;)
        more = enter_next(call);
    if (call->busy)
        call_unlock(call);
    return call->busy ? TELRU_BUSY : TELRU_OK;
}
