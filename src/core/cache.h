/*
 * What a cache is made of.
 *
 * Locks are taken in this order: shards, by rising position; then the waiters' or the pool's.
 */
#ifndef TELRU_STATE_H
#define TELRU_STATE_H

#include "parts/expiry.h"
#include "parts/pool.h"

/* A load whose loader is running. It lives on that thread's stack; its key's shard guards it. */
typedef struct running_load {
    struct running_load *next;
    entry *e; /* holds the key */
    uintptr_t thread;
    uint32_t waiters;
    bool invalidated;    /* it has left the shard's list, and its value will not be stored */
    telru_reason reason; /* for the value, if it is not stored */
} running_load;

/* Entries in one exact order of use. In a thread-safe cache, `lock` guards every field. Those that
 * most calls write come first, so that two cache lines are all that pass between processors. */
typedef struct {
    _Alignas(CACHE_LINE) os_lock lock;
    list_link order;
    uint64_t changes; /* to order or contents; iterators watch it */
    size_t size;
    spare_block spare;
    telru_stats stats;

    key_index index;
    size_t capacity;
    uint64_t max_weight;
    terms_heap terms;
    size_t reserved; /* the tables do not shrink below what this many entries need */
    running_load *loads;
    entry *deferred; /* whose last handles were released by the running callback */
    /* The thread that is running a callback with the lock held, or 0. Any thread may read it. */
    _Atomic uintptr_t callback_thread;
} cache_shard;

struct telru_cache {
    bool plain; /* see call.h; never written in a thread-safe cache */
    bool destroying;
    hash_seed seed;
    telru_options options; /* `shards` is the length of the array below */

    /* These, and options.max_weight, are written with every shard's lock held. */
    _Atomic size_t capacity;
    _Atomic size_t shard_count; /* in use; a power of two that only falls */

    void *block; /* the allocation that this struct is aligned within */
    os_lock waiters_lock;
    os_condition load_ended;
    struct load_waiter *waiters; /* guarded by waiters_lock */

    _Atomic size_t callbacks; /* the shards that have a callback_thread */
    os_lock pool_lock;
    entry_pool pool;
    cache_shard shards[];
};

static inline size_t shard_count(const telru_cache *cache)
{
    return atomic_load_explicit(&cache->shard_count, memory_order_relaxed);
}

/* The index uses the hash's low bits. Halving the count sends shard i to i % count. */
static inline size_t shard_for(const telru_cache *cache, uint32_t hash)
{
    return hash / (UINT32_MAX / TELRU_MAX_SHARDS + 1) & (shard_count(cache) - 1);
}

static inline uint64_t shard_weight(const cache_shard *shard)
{
    return shard->size - shard->terms.count + shard->terms.weight;
}

static inline void add_stats(telru_stats *sum, const telru_stats *part)
{
    sum->hits += part->hits;
    sum->misses += part->misses;
    sum->evictions += part->evictions;
    sum->expirations += part->expirations;
    sum->loads += part->loads;
    sum->load_failures += part->load_failures;
}

#endif
