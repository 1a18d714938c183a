/*
 * Calls for bulk work.
 *
 * A batch is the single calls in order. In a plain cache it first hashes a run of keys and fetches
 * the memory that they will touch, so that their cache misses overlap instead of adding up.
 */
#include "core/shard.h"

enum { RUN = 64 };

static ALWAYS_INLINE cache_call plain_call(telru_cache *cache)
{
    return (cache_call){.cache = cache, .shard = cache->shards, .plain = true};
}

/* Prepares for a run of items, and returns its length. A run stops short of a null or huge key, and
 * is empty unless the cache is plain. */
static size_t prepare(telru_cache *cache, const telru_item *items, size_t count,
                      uint32_t hashes[RUN])
{
    if (!is_plain(cache))
        return 0;
    const cache_call call = plain_call(cache);
    size_t run = 0;
    for (; run < count && run < RUN; run++) {
        const telru_item *const item = &items[run];
        if (is_word(item->key, item->key_len))
            hashes[run] = hash_key(&call, item->key, sizeof(uint64_t)).hash;
        else if (item->key && item->key_len <= TELRU_MAX_KEY_LEN)
            hashes[run] = hash_key(&call, item->key, item->key_len).hash;
        else
            break;
        index_prefetch_bucket(&call.shard->index, hashes[run]);
    }
    for (size_t i = 0; i < run; i++)
        index_prefetch_chain(&call.shard->index, hashes[i]);
    return run;
}

static ALWAYS_INLINE entry *find_item(const cache_call *call, const telru_item *item, uint32_t hash)
{
    if (is_word(item->key, item->key_len))
        return shard_find(call, &(hashed_key){item->key, sizeof(uint64_t), hash});
    return shard_find(call, &(hashed_key){item->key, item->key_len, hash});
}

static size_t ref_run(telru_cache *cache, telru_item *items, size_t run, const uint32_t *hashes,
                      bool *found)
{
    const cache_call call = plain_call(cache);
    list_link *victim = list_oldest(&call.shard->order);
    size_t hits = 0;
    for (size_t i = 0; i < run; i++) {
        entry *const e = find_item(&call, &items[i], hashes[i]);
        shard_use(&call, e);
        if (!e) /* a put usually follows, and victims can only be found one from another */
            victim = prefetch_victim(call.shard, victim);
        items[i].value = e ? e->node.value : NULL;
        if (found)
            found[i] = e != NULL;
        hits += e != NULL;
    }
    return hits;
}

static bool ref_one(telru_cache *cache, telru_item *item, bool *found)
{
    item->value = NULL;
    const bool hit = telru_ref(cache, item->key, item->key_len, &item->value) == TELRU_OK;
    if (found)
        *found = hit;
    return hit;
}

size_t telru_ref_many(telru_cache *cache, telru_item *items, size_t count, bool *found)
{
    size_t hits = 0;
    for (size_t done = 0; items && done < count;) {
        uint32_t hashes[RUN];
        bool *const flags = found ? &found[done] : NULL;
        const size_t run = prepare(cache, &items[done], count - done, hashes);
        hits += run != 0 ? ref_run(cache, &items[done], run, hashes, flags)
                         : ref_one(cache, &items[done], flags);
        done += run != 0 ? run : 1;
    }
    return hits;
}

telru_status telru_put_many(telru_cache *cache, const telru_item *items, size_t count,
                            size_t *stored)
{
    telru_status status = cache && (items || count == 0) ? TELRU_OK : TELRU_INVALID;
    size_t done = 0;
    while (status == TELRU_OK && done < count) {
        if (done % RUN == 0) {
            uint32_t hashes[RUN];
            (void)prepare(cache, &items[done], count - done, hashes);
        }
        status = telru_put(cache, items[done].key, items[done].key_len, items[done].value);
        done += status == TELRU_OK;
    }
    if (stored)
        *stored = done;
    return status;
}

/* Keys spread unevenly, so each of several shards prepares for more than its part. */
static size_t part_to_reserve(const telru_cache *cache, const cache_shard *shard, size_t count)
{
    const size_t shards = shard_count(cache);
    size_t part = (count < TELRU_MAX_ENTRIES ? count : TELRU_MAX_ENTRIES) / shards;
    if (shards > 1 && count != 0)
        part += part / 8 + 64;
    return part < shard->capacity ? part : shard->capacity;
}

static bool grow_tables(const telru_options *options, cache_shard *shard, size_t count)
{
    const bool has_terms =
        options->max_weight != 0 || options->default_ttl_ms != 0 || shard->terms.count != 0;
    return (count <= shard->index.room ||
            telru_index_fit(&shard->index, &options->allocator, count)) &&
           (!has_terms || terms_reserve(&shard->terms, &options->allocator, count));
}

telru_status telru_reserve(telru_cache *cache, size_t count)
{
    cache_call call;
    const telru_status status = telru_open_all(&call, cache, CALL_CHANGES);
    if (status != TELRU_OK)
        return status;
    cache_shard *const end = &cache->shards[shard_count(cache)];
    bool grown = true;
    for (cache_shard *shard = cache->shards; grown && shard != end; shard++)
        grown = grow_tables(&cache->options, shard, part_to_reserve(cache, shard, count));
    for (cache_shard *shard = cache->shards; grown && shard != end; shard++)
        shard->reserved = part_to_reserve(cache, shard, count);
    call_end(&call);
    return grown ? TELRU_OK : TELRU_NO_MEMORY;
}
