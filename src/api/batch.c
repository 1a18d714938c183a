/* Batches: the single calls in order, in runs. A key that cannot start a run goes by itself. */
#include "core/evict.h"
#include "fast/hot.h"
#include "fast/runs.h"
#include "features/compact.h"

size_t telru_ref_many(telru_cache *cache, telru_item *items, size_t count, bool *found)
{
    size_t hits = 0;
    for (size_t done = 0; items && done < count;) {
        telru_item *const item = &items[done];
        const size_t run =
            telru_ref_run_in_any(cache, item, count - done, found ? &found[done] : NULL, &hits);
        done += run;
        if (run != 0)
            continue;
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
    const cache_call call = call_on(cache, CALL_CHANGES, GENERAL_PATH);
    const bool prefetches =
        !uses(&call, USES_CUSTOM_KEYS) && count > 1 && telru_size(cache) >= FITS_PROCESSOR_CACHE;
    size_t done = 0;
    for (size_t fetched = 0; status == TELRU_OK && done < count; done += status == TELRU_OK) {
        const telru_item *const item = &items[done];
        if (prefetches && fetched <= done)
            fetched = done + telru_prefetch_run(cache, item, count - done);
        /* The later items may be borrowed from the cache, so no entry moves until the batch ends.
         */
        status = uses(&call, USES_COMPACT)
                     ? telru_put_generally(cache, item->key, item->key_len, item->value, 0,
                                           &DEFAULT_PUT, false)
                     : telru_put(cache, item->key, item->key_len, item->value);
    }
    if (done != 0 && wants_compaction(&call))
        telru_compact_some(cache, done * LEAST_EFFORT);
    if (stored)
        *stored = done;
    return status;
}
