#include "fast/request.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "core/ending.h"
#include "core/evict.h"
#include "core/held.h"
#include "core/put.h"
#include "core/shard.h"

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
    status = !e ? TELRU_MISSING : held && UNLIKELY(is_held_too_often(e)) ? TELRU_BUSY : TELRU_OK;
    if (status == TELRU_OK ? effect != COUNTS_NOTHING
                           : status == TELRU_MISSING && effect == COUNTS_ALL)
        telru_shard_use(&call, e);
    if (status == TELRU_OK && value)
        *value = e->node.value;
    if (status == TELRU_OK && held)
        *held = telru_hold(&call, e);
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

/* A run's keys are hashed first. In a large cache the memory that they will touch is then fetched,
 * so that their cache misses overlap. A run stays in a shard for as long as its keys do. */
enum { RUN = 64 };

typedef struct {
    const telru_item *items;
    size_t length;
    uint32_t hashes[RUN];
} batch_run;

static hashed_key run_key(const batch_run *run, size_t i, bool words)
{
    return (hashed_key){run->items[i].key, words ? sizeof(uint64_t) : run->items[i].key_len,
                        run->hashes[i]};
}

bool telru_starts_with_words(const telru_item *items, size_t count)
{
    bool words = true;
    for (size_t i = 0; i < count && i < 4; i++)
        words = words && items[i].key_len == sizeof(uint64_t);
    return words;
}

static void start_run(cache_call *call, batch_run *run, const telru_item *items, size_t count,
                      bool words)
{
    size_t length = 0;
    for (; length != count && length != RUN; length++) {
        const telru_item *const item = &items[length];
        if (!item->key ||
            (words ? item->key_len != sizeof(uint64_t) : item->key_len > TELRU_MAX_KEY_LEN))
            break;
        const uint32_t hash =
            telru_hash_key(call, item->key, words ? sizeof(uint64_t) : item->key_len).hash;
        index_prefetch_bucket(
            &call->cache->shards[uses(call, USES_SHARDS) ? shard_for(call->cache, hash) : 0].index,
            hash);
        run->hashes[length] = hash;
    }
    run->items = items;
    run->length = length;
    /* A chain may be followed only under its lock, so several shards get just their buckets. */
    if (uses(call, USES_SHARDS) || !telru_enter_shard(call, 0) ||
        call->shard->used.count < FITS_PROCESSOR_CACHE)
        return;
    for (size_t i = 0; i < length; i++)
        index_prefetch_chain(&call->shard->index, run->hashes[i]);
}

/* Each item gets its own reading of a precise clock, as a single call would. */
static bool enter_for_item(cache_call *call, uint32_t hash)
{
    if (call->time.has_precise)
        forget_time(call);
    if (call->in_shard && (!uses(call, USES_SHARDS) ||
                           call->shard == &call->cache->shards[shard_for(call->cache, hash)]))
        return true;
    telru_unlock(call);
    call->busy = false;
    return telru_enter_shard_for(call, hash);
}

size_t telru_ref_run(telru_cache *cache, telru_item *items, size_t count, bool *found, size_t *hits,
                     bool words, feature_set path)
{
    cache_call call;
    batch_run run;
    if (telru_begin_call(&call, cache, CALL_LOOKS_UP, path) != TELRU_OK)
        return 0;
    start_run(&call, &run, items, count, words);
    /* A put usually follows a miss, and victims can only be found one from another. */
    const bool fetches_victims = call.in_shard && !uses(&call, USES_ADAPTIVE) &&
                                 !uses(&call, USES_KEEP_HELD) &&
                                 call.shard->used.count >= FITS_PROCESSOR_CACHE;
    list_link *victim = fetches_victims ? list_oldest(&call.shard->queues[QUEUE_MAIN]) : NULL;
    size_t run_hits = 0;
    for (size_t i = 0; i < run.length; i++) {
        const hashed_key key = run_key(&run, i, words);
        const bool entered = enter_for_item(&call, key.hash);
        entry *const e = entered ? telru_shard_find_to_use(&call, &key, true) : NULL;
        if (entered)
            telru_shard_use(&call, e);
        if (!e && victim)
            victim = telru_prefetch_victim(&call, call.shard, QUEUE_MAIN, victim);
        items[i].value = e ? e->node.value : NULL;
        if (found)
            found[i] = e != NULL;
        run_hits += e != NULL;
    }
    telru_unlock(&call);
    *hits += run_hits;
    return run.length;
}

size_t telru_prefetch_run(const telru_cache *cache, const telru_item *items, size_t count)
{
    cache_call call;
    batch_run run;
    (void)telru_begin_call(&call, cache, CALL_LOOKS_UP, GENERAL_PATH);
    start_run(&call, &run, items, count, false);
    telru_unlock(&call);
    return run.length;
}
