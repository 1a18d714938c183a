/* The calls that remove entries on request: by key, by a test, or all of them. */
#include "call/blocks.h"
#include "call/callback.h"
#include "call/locking.h"
#include "call/tables.h"
#include "core/ending.h"
#include "core/flush.h"
#include "core/shard.h"
#include "fast/hot.h"
#include "features/adaptive.h"
#include "features/compact.h"
#include "features/load_table.h"

telru_status telru_remove(telru_cache *cache, const void *key, size_t key_len)
{
    return telru_remove_in_any(cache, key, key_len);
}

telru_status telru_remove_str(telru_cache *cache, const char *key)
{
    return key ? telru_remove(cache, key, strlen(key)) : TELRU_INVALID;
}

static telru_status hand_back(cache_call *call, const hashed_key *key, void **value)
{
    entry *const e = telru_begin_removal(call, call->shard, telru_shard_find(call, key));
    if (e && entry_other_holders(e) != 0)
        return TELRU_BUSY;
    overrule_load(call, call->shard, find_load(call, call->shard, key), TELRU_REMOVED);
    if (!e)
        return TELRU_MISSING;
    if (value)
        *value = e->node.value;
    telru_shard_unlink(call, call->shard, e);
    entry_mark_left(e, TELRU_REMOVED);
    telru_discard_entry(call, e);
    return TELRU_OK;
}

telru_status telru_take(telru_cache *cache, const void *key, size_t key_len, void **value)
{
    if (cache && cache->options.copy_values)
        return TELRU_INVALID;
    cache_call call;
    hashed_key hashed;
    telru_status status =
        telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    status = hand_back(&call, &hashed, value);
    telru_end_call(&call);
    return status;
}

typedef bool (*item_test)(const telru_item *item, void *arg);

/* Adds to `removed`. Returns whether before_remove let every match go. */
static bool remove_matches(cache_call *call, item_test match, void *arg, size_t *removed)
{
    bool all_went = true;
    cache_shard *const shard = call->shard;
    entry *next = telru_order_step(shard, order_start(shard, TELRU_MRU_FIRST), TELRU_MRU_FIRST);
    while (next) {
        entry *const e = next;
        next = telru_order_step(shard, &e->node.link, TELRU_MRU_FIRST);
        if (!telru_begin_removal(call, shard, e))
            continue;
        const telru_item item = entry_item(e);
        telru_callback_begin(call, shard);
        const bool matches = match(&item, arg);
        telru_callback_end(call, shard);
        if (matches && telru_shard_remove(call, shard, e, TELRU_REMOVED) == TELRU_OK)
            ++*removed;
        else if (matches)
            all_went = false;
    }
    return all_went;
}

telru_status telru_remove_if(telru_cache *cache, item_test match, void *arg, size_t *removed)
{
    cache_call call = {0};
    size_t count = 0;
    telru_status status =
        match ? telru_begin_call(&call, cache, CALL_CHANGES, GENERAL_PATH) : TELRU_INVALID;
    const bool began = status == TELRU_OK;
    while (began && telru_next_shard(&call)) {
        telru_overrule_all_loads(cache, call.shard, TELRU_REMOVED);
        if (!remove_matches(&call, match, arg, &count))
            status = TELRU_REFUSED;
        telru_fit_tables(cache, call.shard, true);
    }
    if (removed)
        *removed = count;
    if (began)
        telru_end_call(&call);
    /* One pass of compaction is not enough after so many have left at once. */
    if (uses(&call, USES_COMPACT) && count > telru_size(cache) / LARGE_PART)
        telru_give_memory_back(cache, true);
    return status;
}

/* Frees what an emptied cache keeps for reuse. Blocks come back only once the deleter has run, so
 * this is a call of its own. */
static void free_leftovers(telru_cache *cache)
{
    memory_source *const source = &cache->memory.source;
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    while (telru_next_shard(&call)) {
        cache_shard *const shard = call.shard;
        if (uses(&call, USES_ADAPTIVE))
            telru_ghosts_destroy(&shard->ghosts, source);
        shard->young_share = FIRST_YOUNG_SHARE;
        if (uses(&call, USES_DEADLINES) && shard->reserved == 0)
            (void)telru_expiry_shrink(&shard->expiry, source, shard->expiry.count, SIZE_MAX);
    }
    telru_give_memory_back(cache, true);
}

telru_status telru_flush(telru_cache *cache)
{
    cache_call call;
    telru_status status = telru_begin_call(&call, cache, CALL_CHANGES, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    while (telru_next_shard(&call)) {
        telru_overrule_all_loads(cache, call.shard, TELRU_FLUSHED);
        if (status == TELRU_OK)
            status = telru_shard_empty(&call, call.shard, TELRU_FLUSHED);
        telru_fit_tables(cache, call.shard, true);
    }
    telru_end_call(&call);
    if (status == TELRU_OK)
        free_leftovers(cache);
    return status;
}
