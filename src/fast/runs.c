#include "fast/runs.h"

#include "call/locking.h"
#include "core/evict.h"
#include "core/shard.h"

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
            victim = telru_prefetch_victim(call.features, call.shard, QUEUE_MAIN, victim);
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
