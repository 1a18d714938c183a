/*
 * Restoring a cache.
 *
 * The file has the newest entry first, and each is added as the oldest. So it is read as a stream,
 * and what does not fit is what was oldest.
 */
#include "core/store.h"
#include "os/file.h"
#include "parts/snapshot.h"

#include <errno.h>

typedef struct {
    telru_cache *cache;
    uint64_t elapsed; /* since the save */
    bool has_started;
    uint64_t started; /* by the cache's clock, when `elapsed` was measured */
    uint64_t saved_at;
} restoration;

/* The two clocks are read together, and only once a deadline is met. Returns false if it is past.
 */
static bool restored_deadline(restoration *r, cache_call *call, uint64_t time_left,
                              uint64_t *deadline)
{
    *deadline = TELRU_FOREVER;
    if (time_left == TELRU_FOREVER)
        return true;
    if (!r->has_started) {
        r->has_started = true;
        r->started = telru_call_now(call, TIME_PRECISE);
        const uint64_t wall = telru_wall_clock_ms();
        r->elapsed = wall > r->saved_at ? wall - r->saved_at : 0;
    }
    if (time_left <= r->elapsed)
        return false;
    const uint64_t span = time_left - r->elapsed;
    *deadline = span < TELRU_FOREVER - r->started ? r->started + span : TELRU_FOREVER;
    return *deadline >
               telru_call_now(call, span < SHORT_LIFETIME_MS ? TIME_PRECISE : TIME_COARSE) ||
           *deadline == TELRU_FOREVER;
}

/* An entry that is passed over is no failure. An expired entry under the key is replaced. */
static telru_status add_as_oldest(restoration *r, cache_call *call, const hashed_key *key,
                                  const saved_record *record, const void *value)
{
    telru_put_options how = PLAIN_PUT;
    how.weight = record->weight;
    uint64_t weight = 0;
    uint64_t deadline = 0;
    if (telru_weigh_put(call, key->len, &(put_request){value, record->value_size, &how}, &weight) !=
            TELRU_OK ||
        !restored_deadline(r, call, record->time_left, &deadline))
        return TELRU_OK;
    entry *const old = telru_shard_find(call, key);
    const amount need = old ? extra_room(old, weight) : (amount){1, weight};
    if ((old && !telru_is_expired(call, old)) || *telru_find_load(call, key) ||
        !telru_budget_fits(call, need))
        return TELRU_OK;
    const expiry_times times = telru_times_from_now(call, deadline);
    entry *const e = telru_reserve_timer(call, old, times)
                         ? telru_new_entry(call, key, value, record->value_size)
                         : NULL;
    if (!e)
        return TELRU_NO_MEMORY;
    e->node.weight = weight;
    if ((old && telru_is_refused(call, old, TELRU_EXPIRED)) || !telru_budget_reserve(call, need)) {
        telru_call_discard(call, e);
        return TELRU_OK;
    }
    if (old)
        telru_shard_drop(call, old, TELRU_EXPIRED);
    telru_shard_link(
        call, e, (entry_place){list_oldest(&call->shard->queues[QUEUE_MAIN]), QUEUE_MAIN}, times);
    return TELRU_OK;
}

/* Records are added a few at a time, so that their cache misses overlap. */
enum { RUN_RECORDS = 32, RUN_BYTES = 16384 };

typedef struct {
    size_t count;
    saved_record records[RUN_RECORDS];
    unsigned char *bytes; /* each record's key and value, in turn */
} record_run;

typedef enum { FETCH_BUCKETS, FETCH_CHAINS, ADD_ENTRIES } run_pass;

static telru_status pass_over(restoration *r, const record_run *run, run_pass pass)
{
    telru_status status = TELRU_OK;
    const unsigned char *bytes = run->bytes;
    for (const saved_record *record = run->records;
         record != run->records + run->count && status == TELRU_OK; record++) {
        cache_call call;
        hashed_key key;
        status = telru_call_open(&call, &key, r->cache, bytes, record->key_len,
                                 pass == ADD_ENTRIES ? CALL_CHANGES : CALL_READS, GENERAL_PATH);
        if (status != TELRU_OK)
            break;
        if (pass == FETCH_BUCKETS)
            index_prefetch_bucket(&call.shard->index, key.hash);
        else if (pass == FETCH_CHAINS)
            index_prefetch_chain(&call.shard->index, key.hash);
        else
            status = add_as_oldest(r, &call, &key, record, bytes + record->key_len);
        telru_call_end(&call);
        bytes += record->key_len + record->value_size;
    }
    return status;
}

/* Reads at most `left` records, of at most `longest` bytes each. */
static telru_status read_run(snapshot_stream *in, record_run *run, uint64_t left, size_t longest)
{
    telru_status status = TELRU_OK;
    run->count = 0;
    for (size_t used = 0; status == TELRU_OK && run->count != left && run->count != RUN_RECORDS &&
                          used < RUN_BYTES;) {
        saved_record *const record = &run->records[run->count++];
        status = telru_snapshot_next(in, record);
        if (status == TELRU_OK && record->key_len + record->value_size > longest)
            status = TELRU_BAD_FILE; /* it was written to after the check */
        if (status == TELRU_OK)
            status = telru_snapshot_read(in, record, run->bytes + used);
        used += record->key_len + record->value_size;
    }
    return status;
}

/* Allocates, or frees `block`. A lone shard's allocator is called only under its lock. */
static void *swap_buffer(telru_cache *cache, void *block, size_t size)
{
    cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    (void)telru_call_enter(&call, 0);
    void *const made = block ? NULL : telru_allocate(&cache->options.allocator, size);
    telru_deallocate(&cache->options.allocator, block, size);
    telru_call_end(&call);
    return made;
}

static telru_status restore_file(telru_cache *cache, int descriptor, uint64_t size)
{
    snapshot_stream in;
    snapshot_summary summary;
    telru_status status = telru_snapshot_open(&in, descriptor, size, &summary);
    if (status != TELRU_OK)
        return status;
    record_run run = {.bytes = swap_buffer(cache, NULL, RUN_BYTES + summary.longest)};
    if (!run.bytes)
        return TELRU_NO_MEMORY;
    restoration r = {.cache = cache, .saved_at = summary.saved_at};
    for (uint64_t left = summary.count; left != 0 && status == TELRU_OK; left -= run.count) {
        status = read_run(&in, &run, left, summary.longest);
        for (int pass = FETCH_BUCKETS; pass <= ADD_ENTRIES && status == TELRU_OK; pass++)
            status = pass_over(&r, &run, (run_pass)pass);
    }
    const int cause = errno;
    (void)swap_buffer(cache, run.bytes, RUN_BYTES + summary.longest);
    errno = cause;
    return status;
}

telru_status telru_restore(telru_cache *cache, const char *path)
{
    cache_call call;
    if (!cache || !cache->options.copy_values || !path)
        return TELRU_INVALID;
    if (telru_call_begin(&call, cache, CALL_CHANGES, GENERAL_PATH) != TELRU_OK)
        return TELRU_BUSY;
    const int cancellation = telru_suspend_cancellation();
    uint64_t size = 0;
    const int descriptor = telru_file_open(path, &size);
    telru_status status = errno == ENOENT ? TELRU_MISSING : TELRU_IO_ERROR;
    if (descriptor >= 0) {
        status = restore_file(cache, descriptor, size);
        telru_file_close(descriptor);
    }
    telru_resume_cancellation(cancellation);
    return status;
}
