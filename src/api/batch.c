/*
 * Batches: the single calls in order, in runs.
 *
 * A run's keys are hashed first, and in a large cache the memory that they will touch is fetched,
 * so that their cache misses overlap instead of adding up. A run stays in a shard for as long as
 * its keys do.
 */
#include "core/store.h"

enum { RUN = 64 };

typedef struct {
    const telru_item *items;
    size_t length;
    uint32_t hashes[RUN];
} batch_run;

static ALWAYS_INLINE hashed_key run_key(const batch_run *run, size_t i, bool words)
{
    return (hashed_key){run->items[i].key, words ? sizeof(uint64_t) : run->items[i].key_len,
                        run->hashes[i]};
}

/* Among keys of mixed lengths, a run of words would be too short to gain anything. */
static bool starts_with_words(const telru_item *items, size_t count)
{
    bool words = true;
    for (size_t i = 0; i < count && i < 4; i++)
        words = words && items[i].key_len == sizeof(uint64_t);
    return words;
}

/* A run stops short of a null or huge key, or with `words` of any key of another length. */
static ALWAYS_INLINE void start_run(cache_call *call, batch_run *run, const telru_item *items,
                                    size_t count, bool words)
{
    size_t length = 0;
    for (; length != count && length != RUN; length++) {
        const telru_item *const item = &items[length];
        if (!item->key ||
            (words ? item->key_len != sizeof(uint64_t) : item->key_len > TELRU_MAX_KEY_LEN))
            break;
        const uint32_t hash =
            hash_key(call, item->key, words ? sizeof(uint64_t) : item->key_len).hash;
        index_prefetch_bucket(
            &call->cache->shards[is_sharded(call) ? shard_for(call->cache, hash) : 0].index, hash);
        run->hashes[length] = hash;
    }
    run->items = items;
    run->length = length;
    /* A chain may be followed only under its lock, so several shards get just their buckets. */
    if (is_sharded(call) || !call_enter(call, 0) || call->shard->used.count < FITS_PROCESSOR_CACHE)
        return;
    for (size_t i = 0; i < length; i++)
        index_prefetch_chain(&call->shard->index, run->hashes[i]);
}

/* Each item gets its own reading of a precise clock, as a single call would. */
static ALWAYS_INLINE bool enter_for_item(cache_call *call, uint32_t hash)
{
    if (call->time == TIME_PRECISE)
        call->time = TIME_UNREAD;
    if (call->in_shard &&
        (!is_sharded(call) || call->shard == &call->cache->shards[shard_for(call->cache, hash)]))
        return true;
    call_unlock(call);
    call->busy = false;
    return call_enter_for(call, hash);
}

/* Returns the number of items done, and adds to `hits`. */
static ALWAYS_INLINE size_t ref_run(telru_cache *cache, telru_item *items, size_t count,
                                    bool *found, size_t *hits, feature_set path, bool words)
{
    cache_call call;
    batch_run run;
    (void)call_begin(&call, cache, CALL_LOOKS_UP, path);
    start_run(&call, &run, items, count, words);
    /* A put usually follows a miss, and victims can only be found one from another. */
    const bool fetches_victims = call.in_shard && !is_adaptive(&call) && !keeps_held(&call) &&
                                 call.shard->used.count >= FITS_PROCESSOR_CACHE;
    list_link *victim = fetches_victims ? list_oldest(&call.shard->queues[QUEUE_MAIN]) : NULL;
    size_t run_hits = 0;
    for (size_t i = 0; i < run.length; i++) {
        const hashed_key key = run_key(&run, i, words);
        const bool entered = enter_for_item(&call, key.hash);
        entry *const e = entered ? shard_find_to_use(&call, &key) : NULL;
        if (entered)
            shard_use(&call, e);
        if (!e && victim)
            victim = prefetch_victim(&call, QUEUE_MAIN, victim);
        items[i].value = e ? e->node.value : NULL;
        if (found)
            found[i] = e != NULL;
        run_hits += e != NULL;
    }
    call_unlock(&call);
    *hits += run_hits;
    return run.length;
}

static size_t ref_some(telru_cache *cache, telru_item *items, size_t count, bool *found,
                       size_t *hits)
{
    const feature_set features = features_of(cache);
    if (!cache || !items->key || items->key_len > TELRU_MAX_KEY_LEN) {
        items->value = NULL;
        const bool hit = telru_ref(cache, items->key, items->key_len, &items->value) == TELRU_OK;
        if (found)
            *found = hit;
        *hits += hit;
        return 1;
    }
    if (features == BARE_PATH && starts_with_words(items, count))
        return ref_run(cache, items, count, found, hits, BARE_PATH, true);
    if (features == BARE_PATH)
        return ref_run(cache, items, count, found, hits, BARE_PATH, false);
    if (path_serves(COMMON_PATH, features) && starts_with_words(items, count))
        return ref_run(cache, items, count, found, hits, COMMON_PATH, true);
    if (path_serves(COMMON_PATH, features))
        return ref_run(cache, items, count, found, hits, COMMON_PATH, false);
    return ref_run(cache, items, count, found, hits, FULL_PATH, false);
}

size_t telru_ref_many(telru_cache *cache, telru_item *items, size_t count, bool *found)
{
    size_t hits = 0;
    for (size_t done = 0; items && done < count;)
        done += ref_some(cache, &items[done], count - done, found ? &found[done] : NULL, &hits);
    return hits;
}

/* Adds to `done`. A deleter runs after its own put, and may change what the cache uses. */
static ALWAYS_INLINE telru_status put_run(telru_cache *cache, const telru_item *items, size_t count,
                                          size_t *done, feature_set path, bool words)
{
    cache_call call;
    batch_run run;
    telru_status status = call_begin(&call, cache, CALL_CHANGES, path);
    if (status != TELRU_OK)
        return status;
    start_run(&call, &run, items, count, words);
    size_t i = 0;
    for (; i < run.length && (path != BARE_PATH || features_of(cache) == BARE_PATH); i++) {
        const hashed_key key = run_key(&run, i, words);
        (void)enter_for_item(&call, key.hash);
        status = shard_put(&call, &key, (put_request){items[i].value, 0, &PLAIN_PUT});
        if (status != TELRU_OK)
            break;
        if (call.first_departed || is_sharded(&call) || UNLIKELY(tables_need_tending(call.shard))) {
            call_end(&call);
            call.time = TIME_UNREAD;
        }
    }
    call_end(&call);
    *done += i;
    return status;
}

static telru_status put_some(telru_cache *cache, const telru_item *items, size_t count,
                             size_t *done)
{
    const feature_set features = features_of(cache);
    if (!items->key || items->key_len > TELRU_MAX_KEY_LEN) {
        const telru_status status = telru_put(cache, items->key, items->key_len, items->value);
        *done += status == TELRU_OK;
        return status;
    }
    if (features == BARE_PATH && starts_with_words(items, count))
        return put_run(cache, items, count, done, BARE_PATH, true);
    if (features == BARE_PATH)
        return put_run(cache, items, count, done, BARE_PATH, false);
    if (path_serves(COMMON_PATH, features) && starts_with_words(items, count))
        return put_run(cache, items, count, done, COMMON_PATH, true);
    if (path_serves(COMMON_PATH, features))
        return put_run(cache, items, count, done, COMMON_PATH, false);
    return put_run(cache, items, count, done, FULL_PATH, false);
}

telru_status telru_put_many(telru_cache *cache, const telru_item *items, size_t count,
                            size_t *stored)
{
    telru_status status =
        cache && !cache->options.copy_values && (items || count == 0) ? TELRU_OK : TELRU_INVALID;
    size_t done = 0;
    while (status == TELRU_OK && done < count)
        status = put_some(cache, &items[done], count - done, &done);
    if (stored)
        *stored = done;
    return status;
}
