/* What a cache is made of. */
#ifndef TELRU_STATE_H
#define TELRU_STATE_H

#include "pool.h"

#include <stdatomic.h>

/* Entries in one exact order of use. In a thread-safe cache, `lock` guards every field. */
typedef struct {
    os_lock lock;
    list_link order;
    uint64_t changes; /* to order or contents; iterators watch it */
    key_index index;
    size_t capacity;
    spare_block spare;
    /* The thread that is running a callback with the lock held, or 0. Any thread may read it. */
    _Atomic uintptr_t callback_thread;
} cache_shard;

struct telru_cache {
    bool plain; /* see call.h; never written in a thread-safe cache */
    bool destroying;
    hash_seed seed;
    telru_options options;
    _Atomic size_t capacity; /* written with every shard's lock held */
    entry_pool pool;
    cache_shard shards[1];
};

#endif
