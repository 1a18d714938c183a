/*
 * The open loads of a shard, found by their keys. load/load.c opens and ends them.
 *
 * A load is listed from when it opens until it ends or is overruled. The lock of its key's shard
 * guards all of it except its waiters.
 *
 * The entry that holds a listed load's key is in the shard's own index, which even a full buffer
 * has room in. It stands there under the key's hash with one bit flipped. Equal keys hash alike, so
 * a search for an entry never finds a load, nor the other way round.
 */
#ifndef TELRU_LOAD_TABLE_H
#define TELRU_LOAD_TABLE_H

#include "call/call.h"

struct telru_load {
    list_link link; /* among the shard's listed loads */
    telru_cache *cache;
    uint32_t hash;    /* of its key */
    entry *e;         /* it holds the key; while the load is listed, its value is the load */
    uintptr_t thread; /* whose get-or-load runs the loader; 0 if telru_load_begin() opened it */
    bool is_refresh;
    bool is_listed;
    bool is_joined;      /* somebody has waited for it */
    telru_reason reason; /* for the value, if it is not stored */
    list_link waiters;   /* the telru_waiters, which the cache's monitor guards */
};

static inline hashed_key load_key(const telru_load *load)
{
    return (hashed_key){load->e->key, node_key_len(&load->e->node), load->hash};
}

/* These two cannot fail, and do not fit the shard's tables. A merge calls them while it has timers
 * set aside, which that could give back. */
void telru_list_load(telru_cache *cache, cache_shard *shard, telru_load *load);
void telru_unlist_load(telru_cache *cache, cache_shard *shard, telru_load *load,
                       telru_reason reason);

telru_load *telru_look_up_load(const cache_shard *shard, hashed_key key,
                               const telru_options *custom);
void telru_overrule_all_loads(telru_cache *cache, cache_shard *shard, telru_reason reason);
void telru_move_loads(telru_cache *cache, cache_shard *from, cache_shard *into);

static inline telru_load *find_load(const cache_call *call, const cache_shard *shard,
                                    const hashed_key *key)
{
    if (!uses(call, USES_PENDING) || LIKELY(shard->listed_load_count == 0))
        return NULL;
    return telru_look_up_load(shard, *key, custom_equality(call));
}

/* Keeps the load, if there is one, from storing its value. Later callers do not join it. */
static inline void overrule_load(const cache_call *call, cache_shard *shard, telru_load *load,
                                 telru_reason reason)
{
    if (UNLIKELY(load))
        telru_unlist_load(call->cache, shard, load, reason);
}

#endif
