/* A cache's life: creation, destruction, and the figures that describe it. */
#include "shard.h"
#include "sized.h"

static bool are_consistent(const telru_options *options, size_t capacity)
{
    return !options->hash == !options->equal && allocator_is_valid(&options->allocator) &&
           (capacity != 0 || options->allow_zero_capacity);
}

telru_status telru_create(telru_cache **out, size_t capacity, const telru_options *options)
{
    if (!out)
        return TELRU_INVALID;
    *out = NULL;
    telru_options chosen = TELRU_OPTIONS_INIT;
    if (!sized_read(&chosen, sizeof chosen, options) || !are_consistent(&chosen, capacity))
        return TELRU_INVALID;
    telru_cache *const cache = telru_allocate(&chosen.allocator, sizeof *cache);
    if (!cache)
        return TELRU_NO_MEMORY;
    *cache = (telru_cache){.options = chosen, .capacity = capacity};
    cache_shard *const shard = cache->shards;
    if (!telru_index_init(&shard->index, &chosen.allocator) ||
        (chosen.thread_safe && !telru_lock_init(&shard->lock))) {
        telru_index_destroy(&shard->index, &chosen.allocator);
        telru_deallocate(&chosen.allocator, cache, sizeof *cache);
        return TELRU_NO_MEMORY;
    }
    list_init(&shard->order);
    shard->capacity = capacity < TELRU_MAX_ENTRIES ? capacity : TELRU_MAX_ENTRIES;
    telru_entropy(cache->seed.words, SEED_WORDS);
    telru_pool_init(&cache->pool, &cache->options.allocator, NULL);
    telru_update_plain(cache);
    *out = cache;
    return TELRU_OK;
}

void telru_destroy(telru_cache *cache)
{
    cache_call call;
    if (call_open_all(&call, cache, CALL_CHANGES) != TELRU_OK)
        return;
    cache->destroying = true;
    (void)shard_empty(&call, TELRU_DESTROYED);
    call_end(&call);
    const telru_allocator allocator = cache->options.allocator;
    pool_drop_spare(&cache->pool, &call.shard->spare);
    telru_pool_trim(&cache->pool);
    telru_index_destroy(&call.shard->index, &allocator);
    if (cache->options.thread_safe)
        telru_lock_destroy(&call.shard->lock);
    telru_deallocate(&allocator, cache, sizeof *cache);
}

size_t telru_size(const telru_cache *cache)
{
    cache_call call;
    if (call_open_all(&call, cache, CALL_READS) != TELRU_OK)
        return 0;
    const size_t size = shard_size(call.shard);
    call_exit(&call);
    return size;
}

size_t telru_capacity(const telru_cache *cache)
{
    return cache ? cache->capacity : 0;
}

bool telru_is_empty(const telru_cache *cache)
{
    return cache && telru_size(cache) == 0;
}
