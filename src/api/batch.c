/* Batches: the single calls in order, in runs. A key that cannot start a run goes by itself. */
#include "api/hot.h"
#include "core/compact.h"

static bool starts_run(const telru_cache *cache, const telru_item *item)
{
    return cache && item->key && item->key_len <= TELRU_MAX_KEY_LEN;
}

size_t telru_ref_many(telru_cache *cache, telru_item *items, size_t count, bool *found)
{
    size_t hits = 0;
    for (size_t done = 0; items && done < count;) {
        telru_item *const item = &items[done];
        if (starts_run(cache, item)) {
            done += telru_ref_some(cache, item, count - done, found ? &found[done] : NULL, &hits);
            continue;
        }
        item->value = NULL;
        const bool hit = telru_ref(cache, item->key, item->key_len, &item->value) == TELRU_OK;
        if (found)
            found[done] = hit;
        hits += hit;
        done++;
    }
    return hits;
}

telru_status telru_put_many(telru_cache *cache, const telru_item *items, size_t count,
                            size_t *stored)
{
    telru_status status =
        cache && !cache->options.copy_values && (items || count == 0) ? TELRU_OK : TELRU_INVALID;
    size_t done = 0;
    while (status == TELRU_OK && done < count) {
        const telru_item *const item = &items[done];
        if (starts_run(cache, item))
            status = telru_put_some(cache, item, count - done, &done);
        else if (item->key_len == 0)
            status = telru_put_some(cache, &(telru_item){"", 0, item->value}, 1, &done);
        else
            status = telru_put(cache, item->key, item->key_len, item->value); /* which fails */
    }
    const cache_call call = call_on(cache, CALL_CHANGES, GENERAL_PATH);
    if (done != 0 && wants_compaction(&call))
        telru_compact_some(cache, done * sizeof(entry));
    if (stored)
        *stored = done;
    return status;
}
