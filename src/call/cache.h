/*
 * What a cache is made of.
 *
 * A shard's entries are each in its index and in exactly one of its queues. The shards share the
 * limits on count and weight.
 *
 * Only the holder of `wide_lock` may wait for a shard's lock while it holds another, and nobody
 * waits for `wide_lock` inside a shard. A shard's `repair_lock`, the memory's lock and the monitors
 * come last.
 */
#ifndef TELRU_CACHE_H
#define TELRU_CACHE_H

#include "memory/memory.h"
#include "parts/expiry.h"
#include "parts/ghosts.h"
#include "parts/index.h"

/* What a cache uses, which picks the code that serves it: see fast/hot.c. */
enum {
    USES_DEADLINES = 1 << 0,
    USES_PENDING = 1 << 1, /* set while the index resizes, a load is open or puts are refused */
    USES_ADAPTIVE = 1 << 2,
    USES_COPIES = 1 << 3,
    USES_BYTE_COUNTS = 1 << 4,
    USES_IDLE = 1 << 5,
    USES_COMPACT = 1 << 6,
    USES_LOCKS = 1 << 7,
    USES_SHARDS = 1 << 8,  /* it stays set after they have merged into one */
    USES_READERS = 1 << 9, /* lookups that run in parallel */
    USES_CUSTOM_KEYS = 1 << 10,
    USES_BEFORE_REMOVE = 1 << 11,
    USES_KEEP_HELD = 1 << 12,
    USES_SOFT_LIMITS = 1 << 13,
    USES_WIPE = 1 << 14,
    USES_PREFER_SMALL = 1 << 15,
    USES_REFRESH_PERCENT = 1 << 16,
    USES_BUFFER = 1 << 17,
    USES_DELETER = 1 << 18,
    MAY_BE_NESTED = 1 << 19,  /* a callback may be running under a lock: see callback.h */
    FIRST_PATH_FLAG = 1 << 20 /* no cache has this bit or a higher one: see call.h */
};

typedef uint32_t feature_set;

/* No cache of this build has these. uses() knows that, so the compiler drops their code. */
enum {
    OMITTED_FEATURES = !HAS_THREADS * (USES_LOCKS | USES_SHARDS | USES_READERS) +
                       !HAS_LIFETIMES * (USES_DEADLINES | USES_IDLE | USES_REFRESH_PERCENT) +
                       !HAS_ADAPTIVE * (USES_ADAPTIVE | USES_PREFER_SMALL) +
                       (HAS_THREADS && !HAS_ADAPTIVE) * USES_READERS +
                       !HAS_PINNING * (USES_KEEP_HELD | USES_SOFT_LIMITS) +
                       !HAS_PAGES * USES_COMPACT
};

typedef struct {
    size_t count;
    uint64_t weight;
} amount;

/* In a thread-safe cache, `lock` guards every field that is not atomic. Each group is a cache line
 * or more, so that few of those pass between processors. */
typedef struct {
    _Alignas(FIELD_GROUP) amount young; /* the entries in the window and the small queue */
    list_link queues[QUEUES];
    /* A lookup writes only to the main queue and these fields, which share its cache line. */
    fast_lock lock;
    uint64_t changes; /* to order or contents; iterators watch it */
    uint64_t hits;
    uint64_t misses;
    uint64_t evictions;

    /* What a put writes besides. */
    amount used;
    spare_blocks spares;
    entry *ATOMIC incoming_spares; /* a few blocks that were freed without the lock */
    ATOMIC uint32_t young_share;   /* the adaptive policy's target: see adaptive.c */
    ATOMIC uint32_t last_ghost;    /* the hash of the key that moved it last */
    size_t window_count;
    /* Puts write only this struct's first fields, so it ends this cache line. */
    expiry_set expiry;

    /* Rarely written. */
    uint64_t last_short_deadline; /* the latest deadline that needs the precise clock */
    reader_slot *slots;           /* NULL unless lookups run in parallel */
    key_index index;
    size_t fitting_from; /* the tables suit any entry count in this range */
    size_t fitting_range;
    bool timers_are_shrinking;
    ghost_table ghosts;

    /* Written by some kinds of call. */
    _Alignas(FIELD_GROUP) uint64_t expirations;
    uint64_t evicted_weight;
    uint64_t rejections;
    uint64_t loads;
    uint64_t load_failures;
    /* Overruled ones count too. A load may end in another shard after a merge, so only the sum
     * over the shards is right, and it must wrap as that sum does. */
    uint64_t open_loads;
    size_t reserved; /* the tables do not shrink below what this many entries need */
    size_t listed_load_count;
    list_link listed_loads; /* see load_table.h */
    fast_lock repair_lock;  /* for a reader that repairs the timers' tree */
    amount held;            /* with keep_held, the entries that have a handle */
    entry *handles_to_drop; /* what the running callback has released: see callback.h */
    entry *released_in_callback;
    amount
        callers_reservation; /* what the outer call has reserved; a callback's reads leave it out */
    /* The thread that is running a callback with the lock held, or 0. Any thread may read it. */
    ATOMIC uintptr_t callback_thread;
} cache_shard;

/* A cache with several shards has one of these for each, after its shards: see callback.h. */
typedef struct {
    _Alignas(FIELD_GROUP)
        ATOMIC uint32_t shards; /* a bit for each in which the group runs a callback */
} callback_group;

enum { THREAD_GROUPS = 256 };

struct telru_cache {
    ATOMIC feature_set features;
    key_seed seed;
    /* These, and options.max_weight, are written with every shard's lock held. */
    telru_status put_refusal; /* what every put gets, unless it is TELRU_OK */
    amount limit;
    uint64_t heaviest; /* that one entry may be */
    ATOMIC size_t capacity;
    ATOMIC uint64_t max_weight; /* a copy that may be read without a lock */
    ATOMIC size_t shard_count;  /* in use; a power of two that only falls */

    telru_options options;           /* `shards` is the length of the array below */
    ATOMIC uint8_t *preferred_slots; /* the reader slot that each group of threads tries first */
    void *block;                     /* the allocation that this struct is aligned within */

    /* It starts with flags that every put reads. They end this cache line, and its lock is on the
     * next. */
    entry_memory memory;

    /* With several shards, what their entries and the running calls have claimed: see budget.c. */
    _Alignas(FIELD_GROUP) ATOMIC size_t claimed_count;
    ATOMIC uint64_t claimed_weight;

    struct cache_buffer *buffer; /* NULL unless it lives in one: see buffer/layout.h */
    fast_lock wide_lock;
    os_monitor lock_monitor;
    os_monitor monitor; /* guards the next three, and every telru_waiter that is waiting */
    struct blocked_caller *blocked; /* the threads that wait for a load */
    size_t sweeps;                  /* calls that are going from shard to shard */
    size_t mergers; /* calls that may merge shards, and so keep sweeps from starting */
    cache_shard shards[];
};

static inline bool is_thread_safe(const telru_cache *cache)
{
    return HAS_THREADS && cache->options.thread_safe;
}

/* Whether a cache with these options can give an entry such a lifetime. */
static inline bool supports_lifetime(const telru_options *options, uint64_t ms)
{
    return HAS_CLOCK || (HAS_LIFETIMES && options->clock) || ms == 0 || ms == TELRU_FOREVER;
}

static inline size_t shard_count(const telru_cache *cache)
{
    return HAS_THREADS ? LOAD_RELAXED(&cache->shard_count) : 1;
}

/* The index uses the hash's low bits. Halving the count sends shard i to i % count. */
static inline size_t shard_for(const telru_cache *cache, uint32_t hash)
{
    return hash / (UINT32_MAX / TELRU_MAX_SHARDS + 1) & (shard_count(cache) - 1);
}

static inline cache_shard *shard_of(telru_cache *cache, const entry *e)
{
    return &cache->shards[shard_for(cache, node_hash(&e->node))];
}

static inline bool is_within(amount part, amount whole)
{
    return part.count <= whole.count && part.weight <= whole.weight;
}

static inline void amount_add(amount *sum, size_t count, uint64_t weight)
{
    sum->count += count;
    sum->weight += weight;
}

static inline void amount_subtract(amount *sum, size_t count, uint64_t weight)
{
    ASSERT(count <= sum->count && weight <= sum->weight);
    sum->count -= count;
    sum->weight -= weight;
}

#endif
