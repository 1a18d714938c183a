/*
 * Restoring a cache.
 *
 * The file has the newest entry first, and each is added as the oldest. So it is read as a stream,
 * and what does not fit is what was oldest.
 */
#include "call/blocks.h"
#include "call/budget.h"
#include "call/callback.h"
#include "call/locking.h"
#include "core/ending.h"
#include "core/put.h"
#include "core/shard.h"
#include "features/lifetime.h"
#include "features/load_table.h"
#include "file/snapshot.h"
#include "os/file.h"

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
        r->started = telru_time_now(call, TIME_PRECISE);
        const uint64_t wall = telru_wall_clock_ms();
        r->elapsed = wall > r->saved_at ? wall - r->saved_at : 0;
    }
    if (time_left <= r->elapsed)
        return false;
    const uint64_t span = time_left - r->elapsed;
    *deadline = span < TELRU_FOREVER - r->started ? r->started + span : TELRU_FOREVER;
    return *deadline >
               telru_time_now(call, span < SHORT_LIFETIME_MS ? TIME_PRECISE : TIME_COARSE) ||
           *deadline == TELRU_FOREVER;
}

/* What adding a record would take. */
typedef struct {
    entry *old; /* an expired entry under its key, which it replaces; or NULL */
    uint64_t weight;
    uint64_t deadline;
    amount need;
} addition;

/* Whether the record is to be added. Without a key, whether it could be. */
static bool plan_addition(restoration *r, cache_call *call, const hashed_key *key,
                          const saved_record *record, addition *plan)
{
    telru_put_options how = DEFAULT_PUT;
    how.weight = record->weight;
    const put_request put = {"", record->value_size, &how};
    if (telru_weigh_put(call, record->key_len, &put, &plan->weight) != TELRU_OK ||
        !restored_deadline(r, call, record->time_left, &plan->deadline))
        return false;
    if (!key)
        return true;
    plan->old = telru_shard_find(call, key);
    plan->need = plan->old ? extra_room(plan->old, plan->weight) : (amount){1, plan->weight};
    return (!plan->old || telru_is_expired(call, call->shard, plan->old)) &&
           !find_load(call, call->shard, key) && telru_budget_fits(call, plan->need);
}

/* A record that is passed over is no failure. */
static telru_status add_as_oldest(restoration *r, cache_call *call, const hashed_key *key,
                                  const saved_record *record, const void *value)
{
    addition plan;
    if (!plan_addition(r, call, key, record, &plan))
        return TELRU_OK;
    const expiry_times times = telru_times_from_now(call, plan.deadline);
    entry *const e = telru_reserve_timer(call, plan.old, times)
                         ? telru_new_entry(call, key, value, record->value_size)
                         : NULL;
    if (!e)
        return TELRU_NO_MEMORY;
    e->node.weight = plan.weight;
    if ((plan.old && telru_is_refused(call, call->shard, plan.old, TELRU_EXPIRED)) ||
        !telru_budget_reserve(call, plan.need, call->cache->limit)) {
        telru_discard_entry(call, e);
        return TELRU_OK;
    }
    if (plan.old)
        telru_shard_drop(call, call->shard, plan.old, TELRU_EXPIRED);
    telru_shard_link(call, call->shard, e,
                     (entry_place){list_oldest(&call->shard->queues[QUEUE_MAIN]), QUEUE_MAIN},
                     times);
    return TELRU_OK;
}

/* Records are added a few at a time, so that their cache misses overlap. */
enum { RUN_RECORDS = 32, RUN_BYTES = 16384 };

typedef struct {
    size_t count;
    saved_record records[RUN_RECORDS];
    unsigned char *bytes; /* each record's key and value, in turn */
    size_t used;
} record_run;

typedef enum { FETCH_BUCKETS, FETCH_CHAINS, ADD_ENTRIES } run_pass;

/* A custom hash may read a key as a word, so each record starts where a stored key could. */
static size_t space_in_run(const saved_record *record)
{
    return (record->key_len + record->value_size + 7) / 8 * 8;
}

static telru_status pass_over(restoration *r, const record_run *run, run_pass pass)
{
    telru_status status = TELRU_OK;
    const unsigned char *bytes = run->bytes;
    for (const saved_record *record = run->records;
         record != run->records + run->count && status == TELRU_OK; record++) {
        cache_call call;
        hashed_key key;
        status = telru_open_key(&call, &key, r->cache, bytes, record->key_len,
                                pass == ADD_ENTRIES ? CALL_CHANGES : CALL_READS, GENERAL_PATH);
        if (status != TELRU_OK)
            break;
        if (pass == FETCH_BUCKETS)
            index_prefetch_bucket(&call.shard->index, key.hash);
        else if (pass == FETCH_CHAINS)
            index_prefetch_chain(&call.shard->index, key.hash);
        else
            status = add_as_oldest(r, &call, &key, record, bytes + record->key_len);
        telru_end_call(&call);
        bytes += space_in_run(record);
    }
    return status;
}

/* Whether a large record is worth reading further. `key` is NULL until that has been read. */
static bool is_wanted(restoration *r, const saved_record *record, const void *key)
{
    cache_call call;
    addition plan;
    (void)telru_begin_call(&call, r->cache, CALL_READS, GENERAL_PATH);
    const hashed_key hashed =
        key ? telru_hash_key(&call, key, record->key_len) : (hashed_key){"", 0, 0};
    (void)telru_enter_shard_for(&call, hashed.hash);
    const bool wanted = plan_addition(r, &call, key ? &hashed : NULL, record, &plan);
    telru_unlock(&call);
    return wanted;
}

/* Keeps errno. */
static void free_buffer(telru_cache *cache, unsigned char *bytes, size_t size)
{
    const int cause = errno;
    if (bytes && cache->options.wipe)
        wipe_bytes(bytes, size);
    telru_deallocate_in_shard(cache, bytes, size);
    errno = cause;
}

/* A record too large for a run gets memory of its own, part by part, for as long as it is wanted.
 */
static telru_status add_large_record(restoration *r, snapshot_stream *in,
                                     const saved_record *record)
{
    const size_t size = record->key_len + record->value_size;
    if (!is_wanted(r, record, NULL))
        return telru_snapshot_read(in, NULL, size);
    unsigned char *const key = telru_allocate_in_shard(r->cache, record->key_len + 1);
    record_run run = {.count = 1, .records = {*record}};
    telru_status status = key ? telru_snapshot_read(in, key, record->key_len) : TELRU_NO_MEMORY;
    if (status == TELRU_OK && is_wanted(r, record, key)) {
        run.bytes = telru_allocate_in_shard(r->cache, size);
        status = run.bytes ? TELRU_OK : TELRU_NO_MEMORY;
    }
    if (status == TELRU_OK)
        status = telru_snapshot_read(in, run.bytes ? run.bytes + record->key_len : NULL,
                                     record->value_size);
    if (status == TELRU_OK && run.bytes) {
        memcpy(run.bytes, key, record->key_len);
        status = pass_over(r, &run, ADD_ENTRIES);
    }
    free_buffer(r->cache, key, record->key_len + 1);
    free_buffer(r->cache, run.bytes, size);
    return status;
}

static telru_status add_run(restoration *r, record_run *run)
{
    telru_status status = TELRU_OK;
    for (int pass = FETCH_BUCKETS; pass <= ADD_ENTRIES && status == TELRU_OK; pass++)
        status = pass_over(r, run, (run_pass)pass);
    run->count = run->used = 0;
    return status;
}

static telru_status add_next_record(restoration *r, snapshot_stream *in, record_run *run)
{
    saved_record record;
    telru_status status = telru_snapshot_next(in, &record);
    const size_t size = record.key_len + record.value_size;
    if (status == TELRU_OK && (run->count == RUN_RECORDS || size > RUN_BYTES - run->used))
        status = add_run(r, run);
    if (status != TELRU_OK)
        return status;
    if (size > RUN_BYTES)
        return add_large_record(r, in, &record);
    run->records[run->count++] = record;
    unsigned char *const bytes = run->bytes + run->used;
    run->used += space_in_run(&record);
    return telru_snapshot_read(in, bytes, size);
}

static telru_status add_records(telru_cache *cache, snapshot_stream *in,
                                const snapshot_summary *summary)
{
    record_run run = {.bytes = telru_allocate_in_shard(cache, RUN_BYTES)};
    telru_status status = run.bytes ? TELRU_OK : TELRU_NO_MEMORY;
    restoration r = {.cache = cache, .saved_at = summary->saved_at};
    for (uint64_t left = summary->count; left != 0 && status == TELRU_OK; left--)
        status = add_next_record(&r, in, &run);
    if (status == TELRU_OK)
        status = add_run(&r, &run);
    free_buffer(cache, run.bytes, RUN_BYTES);
    return status;
}

static telru_status restore_file(telru_cache *cache, int descriptor, uint64_t size)
{
    snapshot_stream in;
    snapshot_summary summary;
    telru_status status = telru_snapshot_open(&in, descriptor, size, &summary);
    if (status == TELRU_OK && summary.has_lifetimes && !HAS_LIFETIMES)
        status = TELRU_UNSUPPORTED;
    if (status == TELRU_OK)
        status = add_records(cache, &in, &summary);
    if (cache->options.wipe)
        wipe_bytes(in.buffer, sizeof in.buffer);
    return status;
}

telru_status telru_restore(telru_cache *cache, const char *path)
{
    cache_call call;
    if (!cache || !cache->options.copy_values || !path)
        return TELRU_INVALID;
    if (!HAS_FILES || cache->buffer)
        return TELRU_UNSUPPORTED;
    if (telru_begin_call(&call, cache, CALL_CHANGES, GENERAL_PATH) != TELRU_OK)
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
