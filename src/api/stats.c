/* The figures that describe a cache. */
#include "call/locking.h"
#include "features/in_buffer.h"
#include "parts/growable.h"

/* Several shards' own counts could add up to more than the limit while entries come and go, so
 * their shared totals are read instead. */
static bool read_used(const telru_cache *cache, amount *used)
{
    cache_call call;
    if (telru_begin_call(&call, cache, CALL_LOOKS_UP, GENERAL_PATH) != TELRU_OK)
        return false;
    if (uses(&call, USES_SHARDS)) {
        *used = (amount){cache->claimed_count, cache->claimed_weight};
        if (call.outer)
            amount_subtract(used, call.outer->callers_reservation.count,
                            call.outer->callers_reservation.weight);
    } else if (telru_enter_shard(&call, 0)) {
        *used = call.shard->used;
        telru_unlock(&call);
    }
    return true;
}

size_t telru_size(const telru_cache *cache)
{
    amount used = {0, 0};
    return read_used(cache, &used) ? used.count : 0;
}

bool telru_is_empty(const telru_cache *cache)
{
    return cache && telru_size(cache) == 0;
}

uint64_t telru_weight(const telru_cache *cache)
{
    amount used = {0, 0};
    return read_used(cache, &used) ? used.weight : 0;
}

static void add_counts(const cache_shard *shard, telru_stats *sum)
{
    sum->hits += shard->hits;
    sum->misses += shard->misses;
    for (size_t i = 0; shard->slots && i < READER_SLOTS; i++) {
        sum->hits += shard->slots[i].hits;
        sum->misses += shard->slots[i].misses;
    }
    sum->evictions += shard->evictions;
    sum->evicted_weight = saturating_sum(sum->evicted_weight, shard->evicted_weight);
    sum->expirations += shard->expirations;
    sum->rejections += shard->rejections;
    sum->loads += shard->loads;
    sum->load_failures += shard->load_failures;
    sum->open_loads += shard->open_loads;
}

telru_status telru_get_stats(const telru_cache *cache, telru_stats *stats)
{
    cache_call call;
    if (!stats || growable_size(stats) == 0 ||
        telru_begin_call(&call, cache, CALL_READS, GENERAL_PATH) != TELRU_OK)
        return TELRU_INVALID;
    telru_stats sum = TELRU_STATS_INIT;
    size_t untouched = 0;
    while (telru_next_shard(&call)) {
        /* The shards that have merged into this one keep what they had counted. */
        for (size_t i = (size_t)(call.shard - cache->shards);
             i < (HAS_THREADS ? cache->options.shards : 1); i += shard_count(cache))
            add_counts(&cache->shards[i], &sum);
        if (call.shard == cache->shards)
            sum.memory = cache->buffer ? buffer_occupied(cache->buffer)
                                       : telru_memory_occupied(&call.cache->memory);
        untouched += telru_index_untouched(&call.shard->index, &cache->memory.source);
    }
    sum.memory -= untouched < sum.memory ? untouched : 0;
    if (call.busy)
        return TELRU_BUSY;
    growable_write(stats, &sum, sizeof sum);
    return TELRU_OK;
}

size_t telru_capacity(const telru_cache *cache)
{
    return cache ? cache->capacity : 0;
}

uint64_t telru_max_weight(const telru_cache *cache)
{
    return cache ? cache->max_weight : 0;
}

size_t telru_shard_count(const telru_cache *cache)
{
    return cache ? shard_count(cache) : 0;
}
