/*
 * Limits, and the calls that evict to meet them.
 *
 * When a limit falls too low for the shards, they merge. Until they have, the shards that will
 * become one are a group: the positions `first`, `first + stride`, and so on.
 */
#include "api/limits.h"

enum { SMALLEST_PART = 32 };

typedef struct {
    size_t first;
    size_t stride;
} shard_group;

typedef struct {
    size_t size;
    uint64_t weight;
    size_t records;
} group_total;

static bool is_too_thin(uint64_t limit, size_t shards)
{
    return limit != 0 && limit / shards < SMALLEST_PART;
}

cache_bounds telru_fit_shards(cache_bounds bounds)
{
    size_t shards = TELRU_MAX_SHARDS;
    while (shards > 1 && (shards > bounds.shards || is_too_thin(bounds.capacity, shards) ||
                          is_too_thin(bounds.max_weight, shards)))
        shards /= 2;
    bounds.shards = shards;
    return bounds;
}

static uint64_t part_of(uint64_t whole, size_t shards, size_t position)
{
    return whole / shards + (position < whole % shards);
}

static size_t capacity_part(cache_bounds bounds, size_t position)
{
    const size_t whole = bounds.capacity < TELRU_MAX_ENTRIES ? bounds.capacity : TELRU_MAX_ENTRIES;
    return (size_t)part_of(whole, bounds.shards, position);
}

static uint64_t weight_part(cache_bounds bounds, size_t position)
{
    return part_of(bounds.max_weight != 0 ? bounds.max_weight : UINT64_MAX, bounds.shards,
                   position);
}

void telru_apply_bounds(telru_cache *cache, cache_bounds bounds)
{
    cache->capacity = bounds.capacity;
    cache->options.max_weight = bounds.max_weight;
    cache->shard_count = bounds.shards;
    for (size_t i = 0; i < bounds.shards; i++) {
        cache_shard *const shard = &cache->shards[i];
        shard->capacity = capacity_part(bounds, i);
        shard->max_weight = weight_part(bounds, i);
        if (shard->reserved > shard->capacity)
            shard->reserved = shard->capacity;
    }
}

static group_total total_of(const telru_cache *cache, shard_group group)
{
    group_total total = {0, 0, 0};
    for (size_t i = group.first; i < shard_count(cache); i += group.stride) {
        total.size += cache->shards[i].size;
        total.weight += shard_weight(&cache->shards[i]);
        total.records += cache->shards[i].terms.count;
    }
    return total;
}

/* Takes the victim from a shard that has an expired entry, or else from the fullest. */
static telru_status evict_from(cache_call *call, shard_group group)
{
    cache_shard *chosen = &call->cache->shards[group.first];
    for (size_t i = group.first; i < shard_count(call->cache); i += group.stride) {
        call->shard = &call->cache->shards[i];
        if (shard_expired(call))
            return shard_evict(call, NULL);
        if (call->shard->size > chosen->size)
            chosen = call->shard;
    }
    call->shard = chosen;
    return chosen->size != 0 ? shard_evict(call, NULL) : TELRU_MISSING;
}

telru_status telru_evict(telru_cache *cache)
{
    cache_call call;
    telru_status status = telru_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    status = evict_from(&call, (shard_group){0, 1});
    call_end(&call);
    return status;
}

static telru_status evict_to_fit(cache_call *call, cache_bounds bounds, size_t position)
{
    const shard_group group = {position, bounds.shards};
    telru_status status = TELRU_OK;
    while (status == TELRU_OK) {
        const group_total total = total_of(call->cache, group);
        if (total.size <= capacity_part(bounds, position) &&
            total.weight <= weight_part(bounds, position))
            break;
        status = evict_from(call, group);
    }
    return status;
}

/* The entries of `from` keep their order, and become the newest of `into`. */
static void merge(cache_call *call, cache_shard *from, cache_shard *into)
{
    while (from->size != 0) {
        entry *const e = entry_of_link(list_oldest(&from->order));
        const entry_terms terms = terms_of(&from->terms, e);
        call->shard = from;
        shard_unlink(call, e);
        call->shard = into;
        shard_link(call, &into->order, e, node_key(&e->node).hash, terms);
    }
    while (from->loads) {
        running_load *const load = from->loads;
        from->loads = load->next;
        load->next = into->loads;
        into->loads = load;
    }
    add_stats(&into->stats, &from->stats);
    into->changes += from->changes + 1;
    into->reserved += from->reserved;
    from->reserved = 0;
    pool_drop_spare(&call->cache->pool, &from->spare);
}

static telru_status rebound(cache_call *call, cache_bounds bounds)
{
    telru_cache *const cache = call->cache;
    for (size_t i = 0; i < bounds.shards; i++) {
        const size_t records = total_of(cache, (shard_group){i, bounds.shards}).records;
        const size_t capacity = capacity_part(bounds, i);
        if (!terms_reserve(&cache->shards[i].terms, &cache->options.allocator,
                           records < capacity ? records : capacity))
            return TELRU_NO_MEMORY;
    }
    for (size_t i = 0; i < bounds.shards; i++) {
        const telru_status status = evict_to_fit(call, bounds, i);
        if (status != TELRU_OK)
            return status;
    }
    for (size_t i = bounds.shards; i < shard_count(cache); i++)
        merge(call, &cache->shards[i], &cache->shards[i & (bounds.shards - 1)]);
    telru_apply_bounds(cache, bounds);
    return TELRU_OK;
}

/* A limit that is NULL stays as it is. */
static telru_status set_limits(telru_cache *cache, const size_t *capacity,
                               const uint64_t *max_weight)
{
    cache_call call;
    telru_status status = telru_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    const cache_bounds bounds = {capacity ? *capacity : cache->capacity,
                                 max_weight ? *max_weight : cache->options.max_weight,
                                 shard_count(cache)};
    status = rebound(&call, telru_fit_shards(bounds));
    call_end(&call);
    return status;
}

telru_status telru_resize(telru_cache *cache, size_t capacity)
{
    if (!cache || (capacity == 0 && !cache->options.allow_zero_capacity))
        return TELRU_INVALID;
    return set_limits(cache, &capacity, NULL);
}

telru_status telru_set_max_weight(telru_cache *cache, uint64_t max_weight)
{
    return set_limits(cache, NULL, &max_weight);
}
