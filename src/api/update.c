/* The calls that change a present entry in one step: update and touch. */
#include "call/callback.h"
#include "call/locking.h"
#include "call/sizing.h"
#include "core/ending.h"
#include "core/put.h"
#include "core/shard.h"

typedef telru_action (*update_step)(const telru_item *present, void **value, telru_put_options *how,
                                    void *arg);

/* Once its step has run, an update cannot leave its shard to wait. So one that may need room from
 * other shards takes the wide lock first. A shard that is not empty, and weighs as much as any one
 * entry may, can always make the room itself, unless its entries may be held. */
static bool may_need_other_shards(const cache_call *call)
{
    const telru_options *const options = &call->cache->options;
    const amount used = call->shard->used;
    return has_other_shards(call) &&
           (used.count == 0 || options->keep_held ||
            (options->max_weight != 0 && used.weight < call->cache->heaviest));
}

static telru_status store_update(cache_call *call, const hashed_key *key, const void *value,
                                 const padded_put_options *padded)
{
    if (!padded_is_storable(padded))
        return TELRU_INVALID;
    const put_request put = {value, padded->how.value_size, &padded->how};
    entry *const old = telru_find_for_put(call, key);
    /* Only weights that add up to more than UINT64_MAX can need the wide lock unforeseen. */
    if (!telru_try_lock_for_put(call, key, old, &put))
        return TELRU_BUSY;
    return telru_store_or_remove(call, key, old, &put).status;
}

telru_status telru_update(telru_cache *cache, const void *key, size_t key_len, update_step step,
                          void *arg)
{
    cache_call call;
    hashed_key hashed;
    telru_status status =
        step ? telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, GENERAL_PATH)
             : TELRU_INVALID;
    if (status != TELRU_OK)
        return status;
    if (may_need_other_shards(&call) && !telru_try_wide_lock(&call))
        telru_wait_for_wide_lock(&call, hashed.hash);
    const entry *const e = telru_shard_find_live(&call, &hashed);
    const telru_item present = e ? entry_item(e) : (telru_item){NULL, 0, NULL};
    void *value = present.value;
    padded_put_options padded = {DEFAULT_PUT, {0}};
    padded.how.keep_deadline = true;
    if (e) {
        padded.how.weight = telru_given_weight(&call, e);
        padded.how.value_size = telru_value_size_of(&call, e);
    }
    telru_callback_begin(&call, call.shard);
    const telru_action action = step(e ? &present : NULL, &value, &padded.how, arg);
    telru_callback_end(&call, call.shard);
    if (action == TELRU_STORE)
        status = store_update(&call, &hashed, value, &padded);
    else if (action == TELRU_DROP)
        status = telru_shard_remove_key(&call, &hashed);
    else if (action != TELRU_LEAVE)
        status = TELRU_INVALID;
    telru_end_call(&call);
    return status;
}

telru_status telru_touch(telru_cache *cache, const void *key, size_t key_len, uint64_t ttl_ms)
{
    cache_call call;
    hashed_key hashed;
    telru_status status =
        telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    entry *const e = telru_shard_find_live(&call, &hashed);
    if (!supports_lifetime(&cache->options, ttl_ms))
        status = TELRU_UNSUPPORTED;
    else
        status = e ? telru_touch_entry(&call, e, ttl_ms) : TELRU_MISSING;
    telru_end_call(&call);
    return status;
}
