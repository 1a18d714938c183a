/* The calls on one key: lookup, put and removal. */
#include "shard.h"

/* Word-sized keys, the commonest, get a copy of the plain path in which their length is constant.
 */
static ALWAYS_INLINE bool is_plain_word(const telru_cache *cache, const void *key, size_t key_len)
{
    return LIKELY(cache && cache->plain && key && key_len == sizeof(uint64_t));
}

static ALWAYS_INLINE telru_status ref(telru_cache *cache, const void *key, size_t key_len,
                                      void **value, bool plain)
{
    cache_call call;
    hashed_key hashed;
    const telru_status status = call_open(&call, &hashed, cache, key, key_len, CALL_READS, plain);
    if (status != TELRU_OK)
        return status;
    const entry *const e = shard_use(&call, &hashed);
    if (e && value)
        *value = e->node.value;
    call_exit(&call);
    return e ? TELRU_OK : TELRU_MISSING;
}

static NEVER_INLINE telru_status ref_any(telru_cache *cache, const void *key, size_t key_len,
                                         void **value)
{
    if (cache && cache->plain)
        return ref(cache, key, key_len, value, true);
    return ref(cache, key, key_len, value, false);
}

telru_status telru_ref(telru_cache *cache, const void *key, size_t key_len, void **value)
{
    if (is_plain_word(cache, key, key_len))
        return ref(cache, key, sizeof(uint64_t), value, true);
    return ref_any(cache, key, key_len, value);
}

void *telru_ref_or(telru_cache *cache, const void *key, size_t key_len, void *fallback)
{
    (void)telru_ref(cache, key, key_len, &fallback);
    return fallback;
}

void *telru_get(telru_cache *cache, const void *key, size_t key_len)
{
    return telru_ref_or(cache, key, key_len, NULL);
}

static ALWAYS_INLINE telru_status put(telru_cache *cache, const void *key, size_t key_len,
                                      void *value, bool plain)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = call_open(&call, &hashed, cache, key, key_len, CALL_CHANGES, plain);
    if (status != TELRU_OK)
        return status;
    status = shard_put(&call, &hashed, value);
    call_end(&call);
    return status;
}

static NEVER_INLINE telru_status put_plain(telru_cache *cache, const void *key, size_t key_len,
                                           void *value)
{
    return put(cache, key, key_len, value, true);
}

static NEVER_INLINE telru_status put_any(telru_cache *cache, const void *key, size_t key_len,
                                         void *value)
{
    return put(cache, key, key_len, value, false);
}

telru_status telru_put(telru_cache *cache, const void *key, size_t key_len, void *value)
{
    if (is_plain_word(cache, key, key_len))
        return put(cache, key, sizeof(uint64_t), value, true);
    if (cache && cache->plain)
        return put_plain(cache, key, key_len, value);
    return put_any(cache, key, key_len, value);
}

telru_status telru_peek(const telru_cache *cache, const void *key, size_t key_len, void **value)
{
    cache_call call;
    hashed_key hashed;
    const telru_status status =
        call_open(&call, &hashed, unconst(cache), key, key_len, CALL_READS, false);
    if (status != TELRU_OK)
        return status;
    const entry *const e = shard_find(&call, &hashed);
    if (e && value)
        *value = e->node.value;
    call_exit(&call);
    return e ? TELRU_OK : TELRU_MISSING;
}

bool telru_contains(const telru_cache *cache, const void *key, size_t key_len)
{
    return telru_peek(cache, key, key_len, NULL) == TELRU_OK;
}

telru_status telru_remove(telru_cache *cache, const void *key, size_t key_len)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = call_open(&call, &hashed, cache, key, key_len, CALL_CHANGES, false);
    if (status != TELRU_OK)
        return status;
    entry *const e = shard_find(&call, &hashed);
    status = e ? shard_remove(&call, e, TELRU_REMOVED) : TELRU_MISSING;
    call_end(&call);
    return status;
}

telru_status telru_take(telru_cache *cache, const void *key, size_t key_len, void **value)
{
    cache_call call;
    hashed_key hashed;
    const telru_status status = call_open(&call, &hashed, cache, key, key_len, CALL_CHANGES, false);
    if (status != TELRU_OK)
        return status;
    entry *const e = shard_find(&call, &hashed);
    if (e) {
        if (value)
            *value = e->node.value;
        shard_unlink(call.shard, e);
        pool_give(&cache->pool, &call.shard->spare, e);
    }
    call_exit(&call);
    return e ? TELRU_OK : TELRU_MISSING;
}
