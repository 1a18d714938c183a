/*
 * Restoring a cache.
 *
 * The file has the newest entry first, and each is added as the oldest. So it is read as a stream,
 * and what does not fit is what was oldest.
 */
#include "file/restore.h"

#include "call/blocks.h"
#include "call/budget.h"
#include "call/locking.h"
#include "call/sizing.h"
#include "core/ending.h"
#include "core/put.h"
#include "core/shard.h"
#include "features/in_buffer.h"
#include "features/lifetime.h"
#include "features/load_table.h"
#include "file/refusal.h"
#include "os/file.h"

#include <errno.h>

/* The lifetime that a record has left now, or 0. The cache's clock and the wall clock are read
 * together, and only once a deadline is met. */
static uint64_t lifetime_left(restoration *r, cache_call *call, uint64_t time_left)
{
    if (time_left == TELRU_FOREVER)
        return TELRU_FOREVER;
    if (!r->has_started) {
        r->has_started = true;
        r->started = telru_time_now(call, TIME_PRECISE);
        const uint64_t wall = telru_wall_clock_ms();
        r->elapsed = wall > r->saved_at ? wall - r->saved_at : 0;
    }
    if (time_left <= r->elapsed)
        return 0;
    const uint64_t deadline = saturating_sum(r->started, time_left - r->elapsed);
    if (deadline == TELRU_FOREVER)
        return TELRU_FOREVER;
    /* The put will count from the same reading of the same clock. */
    uint64_t now = telru_time_now(call, TIME_COARSE);
    if (deadline < saturating_sum(now, SHORT_LIFETIME_MS + COARSE_MARGIN_MS))
        now = telru_time_now(call, TIME_PRECISE);
    return deadline > now ? deadline - now : 0;
}

/* What adding a record would take. */
typedef struct {
    entry *old; /* an expired entry under its key, which it replaces; or NULL */
    telru_put_options how;
    amount need;
} addition;

/* Otherwise each record would evict the one before it, which is newer. */
static bool buffer_has_room(cache_call *call, const saved_record *record, uint64_t ttl_ms)
{
    const block_heap *const heap = call->cache->buffer->heap;
    const expiry_set *const expiry = &call->shard->expiry;
    const bool needs_page =
        (ttl_ms != TELRU_FOREVER || uses(call, USES_IDLE)) && expiry->first_free == 0;
    const size_t payload = telru_payload_needed(call, record->key_len, record->value_size);
    return heap->mapped - heap->used >= block_size_for(sizeof(entry) + payload) +
                                            (needs_page ? 2 * expiry_page_size(expiry) : 0);
}

/* Whether the record is to be added. Without a key, whether it could be. */
static bool plan_addition(restoration *r, cache_call *call, const hashed_key *key,
                          const saved_record *record, addition *plan)
{
    plan->how = DEFAULT_PUT;
    plan->how.weight = record->weight;
    const put_request put = {"", record->value_size, &plan->how};
    uint64_t weight = 0;
    if (telru_weigh_put(call, record->key_len, &put, &weight) != TELRU_OK)
        return false;
    plan->how.ttl_ms = lifetime_left(r, call, record->time_left);
    if (plan->how.ttl_ms == 0 || !key)
        return plan->how.ttl_ms != 0;
    plan->old = telru_shard_find(call, key);
    plan->need = plan->old ? extra_room(plan->old, weight) : (amount){1, weight};
    return (!plan->old || telru_is_expired(call, call->shard, plan->old)) &&
           !find_load(call, call->shard, key) && telru_budget_fits(call, plan->need) &&
           (!uses(call, USES_BUFFER) || buffer_has_room(call, record, plan->how.ttl_ms));
}

static void make_oldest(const cache_call *call, entry *e)
{
    telru_shard_requeue(call, call->shard, e, QUEUE_MAIN);
    list_remove(&e->node.link);
    list_insert(list_oldest(&call->shard->queues[QUEUE_MAIN]), &e->node.link);
    entry_add_to_state(e, 0U - entry_hits(e));
}

/* The room is reserved first, so the put evicts nothing. A record that is passed over is no
 * failure, and none counts as a rejection. */
static telru_status add_as_oldest(restoration *r, cache_call *call, const hashed_key *key,
                                  const saved_record *record, const void *value)
{
    addition plan;
    if (!plan_addition(r, call, key, record, &plan) ||
        !telru_budget_reserve(call, plan.need, call->cache->limit))
        return TELRU_OK;
    const uint64_t rejections = call->shard->rejections;
    const put_result result = telru_store_or_remove(
        call, key, plan.old, &(put_request){value, record->value_size, &plan.how});
    call->shard->rejections = rejections;
    if (result.stored)
        make_oldest(call, result.stored);
    return result.status == TELRU_NO_MEMORY ? TELRU_NO_MEMORY : TELRU_OK;
}

telru_status telru_restore_record(restoration *r, telru_cache *cache, const saved_record *record,
                                  const unsigned char *bytes)
{
    cache_call call;
    hashed_key key;
    telru_status status =
        telru_open_key(&call, &key, cache, bytes, record->key_len, CALL_CHANGES, GENERAL_PATH);
    if (status != TELRU_OK)
        return status;
    status = add_as_oldest(r, &call, &key, record, bytes + record->key_len);
    telru_end_call(&call);
    return status;
}

/* Records are added a few at a time, so that their cache misses overlap. */
enum { RUN_RECORDS = 32, RUN_BYTES = 16384 };

typedef struct {
    size_t count;
    saved_record records[RUN_RECORDS];
    unsigned char *bytes; /* each record's key and value, in turn */
    size_t used;
} record_run;

/* A custom hash may read a key as a word, so each record starts where a stored key could. */
static size_t space_in_run(const saved_record *record)
{
    return (record->key_len + record->value_size + 7) / 8 * 8;
}

static void prefetch_run(telru_cache *cache, const record_run *run,
                         void (*prefetch)(const key_index *index, uint32_t hash))
{
    const unsigned char *bytes = run->bytes;
    for (size_t i = 0; i < run->count; bytes += space_in_run(&run->records[i++])) {
        cache_call call;
        hashed_key key;
        if (telru_open_key(&call, &key, cache, bytes, run->records[i].key_len, CALL_READS,
                           GENERAL_PATH) != TELRU_OK)
            return;
        prefetch(&call.shard->index, key.hash);
        telru_end_call(&call);
    }
}

static telru_status add_run(restoration *r, telru_cache *cache, record_run *run)
{
    prefetch_run(cache, run, index_prefetch_bucket);
    prefetch_run(cache, run, index_prefetch_chain);
    telru_status status = TELRU_OK;
    const unsigned char *bytes = run->bytes;
    for (size_t i = 0; i < run->count && status == TELRU_OK; i++) {
        status = telru_restore_record(r, cache, &run->records[i], bytes);
        bytes += space_in_run(&run->records[i]);
    }
    run->count = run->used = 0;
    return status;
}

/* Whether a large record is worth reading further. `key` is NULL until that has been read. */
static bool is_wanted(restoration *r, telru_cache *cache, const saved_record *record,
                      const void *key)
{
    cache_call call;
    addition plan;
    (void)telru_begin_call(&call, cache, CALL_READS, GENERAL_PATH);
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
static telru_status add_large_record(restoration *r, telru_cache *cache, snapshot_stream *in,
                                     const saved_record *record)
{
    const size_t size = record->key_len + record->value_size;
    if (!is_wanted(r, cache, record, NULL))
        return telru_snapshot_read(in, NULL, size);
    unsigned char *const key = telru_allocate_in_shard(cache, record->key_len + 1);
    unsigned char *bytes = NULL;
    telru_status status = key ? telru_snapshot_read(in, key, record->key_len) : TELRU_NO_MEMORY;
    if (status == TELRU_OK && is_wanted(r, cache, record, key)) {
        bytes = telru_allocate_in_shard(cache, size);
        status = bytes ? TELRU_OK : TELRU_NO_MEMORY;
    }
    if (status == TELRU_OK)
        status =
            telru_snapshot_read(in, bytes ? bytes + record->key_len : NULL, record->value_size);
    if (status == TELRU_OK && bytes) {
        memcpy(bytes, key, record->key_len);
        status = telru_restore_record(r, cache, record, bytes);
    }
    free_buffer(cache, key, record->key_len + 1);
    free_buffer(cache, bytes, size);
    return status;
}

static telru_status add_next_record(restoration *r, telru_cache *cache, snapshot_stream *in,
                                    record_run *run)
{
    saved_record record;
    telru_status status = telru_snapshot_next(in, &record);
    const size_t size = record.key_len + record.value_size;
    if (status == TELRU_OK && (run->count == RUN_RECORDS || size > RUN_BYTES - run->used))
        status = add_run(r, cache, run);
    if (status != TELRU_OK)
        return status;
    if (size > RUN_BYTES)
        return add_large_record(r, cache, in, &record);
    run->records[run->count++] = record;
    unsigned char *const bytes = run->bytes + run->used;
    run->used += space_in_run(&record);
    return telru_snapshot_read(in, bytes, size);
}

static telru_status add_records(restoration *r, snapshot_stream *in, uint64_t count, void *cache)
{
    record_run run = {.bytes = telru_allocate_in_shard(cache, RUN_BYTES)};
    telru_status status = run.bytes ? TELRU_OK : TELRU_NO_MEMORY;
    for (; count != 0 && status == TELRU_OK; count--)
        status = add_next_record(r, cache, in, &run);
    if (status == TELRU_OK)
        status = add_run(r, cache, &run);
    free_buffer(cache, run.bytes, RUN_BYTES);
    return status;
}

static telru_status restore_from(int descriptor, uint64_t size, bool wipes, record_reader reader,
                                 void *target)
{
    snapshot_stream in;
    snapshot_summary summary;
    telru_status status = telru_snapshot_open(&in, descriptor, size, &summary);
    if (status == TELRU_OK && summary.has_lifetimes && !HAS_LIFETIMES)
        status = TELRU_UNSUPPORTED;
    if (status == TELRU_OK)
        status = reader(&(restoration){.saved_at = summary.saved_at}, &in, summary.count, target);
    if (wipes)
        wipe_bytes(in.buffer, sizeof in.buffer);
    return status;
}

telru_status telru_restore_file(const char *path, bool wipes, record_reader reader, void *target)
{
    const int cancellation = telru_suspend_cancellation();
    uint64_t size = 0;
    const int descriptor = telru_file_open(path, &size);
    telru_status status = errno == ENOENT ? TELRU_MISSING : TELRU_IO_ERROR;
    if (descriptor >= 0) {
        status = restore_from(descriptor, size, wipes, reader, target);
        telru_file_close(descriptor);
    }
    telru_resume_cancellation(cancellation);
    return status;
}

telru_status telru_restore(telru_cache *cache, const char *path)
{
    cache_call call;
    const telru_status status = begin_file_call(&call, cache, path);
    if (status != TELRU_OK)
        return status;
    return telru_restore_file(path, cache->options.wipe, add_records, cache);
}
