#include "fast/request.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "core/ending.h"
#include "core/evict.h"
#include "core/held.h"
#include "core/put.h"
#include "core/shard.h"

telru_status telru_answer_lookup(cache_call *call, entry *e, void **value, entry **held,
                                 lookup_effect effect)
{
    if (!e) {
        if (effect == COUNTS_ALL)
            telru_shard_use(call, NULL);
        return TELRU_MISSING;
    }
    if (held && UNLIKELY(is_held_too_often(e)))
        return TELRU_BUSY;
    if (effect != COUNTS_NOTHING)
        telru_shard_use(call, e);
    if (value)
        *value = e->node.value;
    if (held)
        *held = telru_hold(call, e);
    return TELRU_OK;
}

telru_status telru_request_find(const telru_cache *cache, const void *key, size_t key_len,
                                void **value, entry **held, lookup_effect effect, feature_set path)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = telru_open_key(&call, &hashed, cache, key, key_len,
                                         held ? holding_intent(cache, path) : CALL_LOOKS_UP, path);
    if (status != TELRU_OK)
        return status;
    entry *const e = telru_shard_find_to_use(&call, &hashed, effect != COUNTS_NOTHING);
    status = telru_answer_lookup(&call, e, value, held, effect);
    telru_unlock(&call);
    return status;
}

telru_status telru_request_copy(const telru_cache *cache, const void *key, size_t key_len,
                                void *buffer, size_t buffer_size, size_t *size, feature_set path)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = telru_open_key(&call, &hashed, cache, key, key_len, CALL_LOOKS_UP, path);
    if (status != TELRU_OK)
        return status;
    entry *const e = telru_shard_find_to_use(&call, &hashed, true);
    if (e) /* the copy goes on beyond the lines that the search has read */
        prefetch_two_lines((const char *)e + (size_t)2 * CACHE_LINE);
    /* Compute the address: loading `node.value` could miss the CPU cache. */
    const unsigned char *const copy = !e ? NULL
                                      : uses(&call, USES_CUSTOM_KEYS)
                                          ? e->node.value
                                          : e->key + copy_offset(key_len);
    const size_t found = e ? copy_size(copy) : 0;
    if (UNLIKELY(found > buffer_size)) {
        status = TELRU_TOO_LARGE;
    } else {
        if (e)
            value_copy(buffer, copy, found);
        telru_shard_use(&call, e);
    }
    telru_unlock(&call);
    if (e && size)
        *size = found;
    return e ? status : TELRU_MISSING;
}

void telru_request_release(const telru_cache *cache, entry *e, feature_set path)
{
    cache_call call;
    (void)telru_begin_call(&call, cache, CALL_READS, path);
    if (uses(&call, USES_KEEP_HELD)) {
        telru_release_kept(&call, e);
    } else if (call.outer) {
        entry_set_next(e, call.outer->released_in_callback);
        call.outer->released_in_callback = e;
    } else {
        telru_dispose_entry(&call, e);
    }
    telru_end_call(&call);
}

NEVER_INLINE telru_status telru_put_generally(const telru_cache *cache, const void *key,
                                              size_t key_len, const void *value, size_t size,
                                              const telru_put_options *how, bool may_compact)
{
    cache_call call;
    hashed_key hashed;
    telru_status status =
        telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    if (!may_compact)
        forbid_compaction(&call);
    const put_request put = {value, size, how};
    entry *const old = telru_lock_for_put(&call, &hashed, &put);
    status = telru_store_or_remove(&call, &hashed, old, &put).status;
    telru_end_call(&call);
    return status;
}

telru_status telru_request_put(const telru_cache *cache, const void *key, size_t key_len,
                               put_request put, feature_set path)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, path);
    if (status != TELRU_OK)
        return status;
    ASSERT(!put.how->or_remove);
    entry *const old = telru_find_for_put(&call, &hashed);
    if (UNLIKELY(telru_source_for_put(&call, &hashed, old, &put) != OWN_SHARD)) {
        telru_unlock(&call);
        return telru_put_generally(cache, key, key_len, put.value, put.size, put.how, true);
    }
    status = telru_store(&call, &hashed, old, &put).status;
    telru_end_call(&call);
    return status;
}

telru_status telru_request_remove(const telru_cache *cache, const void *key, size_t key_len,
                                  feature_set path)
{
    cache_call call;
    hashed_key hashed;
    telru_status status = telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, path);
    if (status != TELRU_OK)
        return status;
    status = telru_shard_remove_key(&call, &hashed);
    telru_end_call(&call);
    return status;
}
