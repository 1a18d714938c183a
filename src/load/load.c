/*
 * Loads.
 *
 * The first caller to miss a key opens its load, and later ones join it. A refresh is a load that
 * was opened on a hit. Whoever ends a load stores its value and tells the waiters. A get-or-load is
 * all of that in one call, with the loader run in between and the load kept on its stack.
 */
#include "call/blocks.h"
#include "call/locking.h"
#include "call/tables.h"
#include "core/ending.h"
#include "core/held.h"
#include "core/put.h"
#include "core/shard.h"
#include "fast/hot.h"
#include "features/in_buffer.h"
#include "features/lifetime.h"
#include "features/load_table.h"
#include "load/waiters.h"

#undef telru_get_or_load /* programs built with release 1.0 call the function of that name */

typedef int (*loader)(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *arg);

/* A timer's TIMER_RETRY is one of these two, or else the second plus the time at which the pause
 * after a refresh ends. A new lifetime starts with the first. */
enum { NOT_REFRESHED, REFRESH_OPENED };

static bool is_due_for_refresh(cache_call *call, const entry *e)
{
    const uint64_t window = call->cache->options.refresh_ahead_ms;
    const expiry_set *const expiry = &call->shard->expiry;
    if (!uses(call, USES_DEADLINES) || window == 0 || call->outer)
        return false;
    const expiry_times times = expiry_of(expiry, e);
    const uint64_t left = telru_time_until(call, times.limit);
    if (times.limit == TELRU_FOREVER || left > window || left > times.refresh_window)
        return false;
    const uint64_t retry = timer_detail_or(expiry, entry_timer(e), TIMER_RETRY, NOT_REFRESHED);
    return retry <= REFRESH_OPENED || retry - REFRESH_OPENED <= telru_time_now(call, TIME_PRECISE);
}

/* The TIMER_RETRY of the key's entry, or NULL if it has none. */
static uint64_t *retry_of(const cache_call *call, const hashed_key *key)
{
    const entry *const e = uses(call, USES_DEADLINES) && call->cache->options.refresh_retry_ms != 0
                               ? telru_shard_find(call, key)
                               : NULL;
    return e && entry_timer(e) != 0
               ? timer_detail_at(&call->shard->expiry, entry_timer(e), TIMER_RETRY)
               : NULL;
}

/* Called when a refresh ends. One that has stored its value was unlisted by that put. One that a
 * removal has overruled may still have its entry, as after a remove_if that did not match it, or a
 * flush that was refused. */
static void pause_refreshes(cache_call *call, const telru_load *load)
{
    const hashed_key key = load_key(load);
    uint64_t *const retry = retry_of(call, &key);
    const bool was_removed = load->reason == TELRU_REMOVED || load->reason == TELRU_FLUSHED;
    if (retry && (load->is_listed || (was_removed && *retry != NOT_REFRESHED)))
        *retry = saturating_sum(saturating_sum(telru_time_now(call, TIME_PRECISE), REFRESH_OPENED),
                                call->cache->options.refresh_retry_ms);
}

/* What a caller finds when it looks for its key. On a miss or a refresh the call is still in the
 * shard, and otherwise it has ended. */
typedef struct {
    load_result result; /* TELRU_OK with a hold, TELRU_MISSING, or a failure */
    bool refreshes;
    hashed_key key;
} first_look;

static bool wants_refresh(cache_call *call, const entry *e, const hashed_key *key)
{
    return e && is_due_for_refresh(call, e) && !find_load(call, call->shard, key);
}

/* A hit that cannot be due for a refresh takes the hot call, which leaves a miss to be counted
 * here. A user's hash is not run twice. */
static first_look look_for(cache_call *call, const telru_cache *cache, const void *key,
                           size_t key_len)
{
    entry *held = NULL;
    hashed_key hashed = {"", 0, 0};
    telru_status status = cache && cache->options.refresh_ahead_ms == 0 && !cache->options.hash
                              ? telru_find_in_any(cache, key, key_len, NULL, &held, COUNTS_HITS)
                              : TELRU_MISSING;
    if (status != TELRU_MISSING)
        return (first_look){{status, 0, held}, false, hashed};
    status = telru_open_key(call, &hashed, cache, key, key_len, holding_intent(cache, GENERAL_PATH),
                            GENERAL_PATH);
    if (status != TELRU_OK)
        return (first_look){{status, 0, NULL}, false, hashed};
    entry *e = telru_shard_find_to_use(call, &hashed, true);
    bool refreshes = wants_refresh(call, e, &hashed);
    if (is_reader(call) && (!e || refreshes)) {
        telru_stop_sharing(call, hashed.hash);
        e = telru_shard_find_live(call, &hashed);
        refreshes = wants_refresh(call, e, &hashed);
    }
    status = telru_answer_lookup(call, e, NULL, &held, COUNTS_ALL);
    refreshes = refreshes && status == TELRU_OK;
    if (!e && call->outer)
        status = TELRU_BUSY;
    if (status != TELRU_MISSING && !refreshes)
        telru_unlock(call);
    return (first_look){{status, 0, held}, refreshes, hashed};
}

/* The load's entry is made first, so that no loaded pointer is lost for want of memory. A buffer
 * that evicts for it does not free an entry that the loader's `arg` points into. */
static telru_status open_load(cache_call *call, telru_load *load, const first_look *look,
                              uintptr_t thread, const void *arg)
{
    *load = (telru_load){.cache = call->cache,
                         .hash = look->key.hash,
                         .thread = thread,
                         .is_refresh = look->refreshes,
                         .reason = TELRU_EVICTED};
    const telru_status status = telru_make_entry(call, &look->key, &(put_request){arg, 0, NULL},
                                                 look->result.held, &load->e);
    if (status != TELRU_OK)
        return status;
    entry_set_load(load->e, load);
    list_init(&load->waiters);
    overrule_load(call, call->shard, find_load(call, call->shard, &look->key), TELRU_REPLACED);
    telru_list_load(call->cache, call->shard, load);
    call->shard->open_loads++;
    if (call->shard->listed_load_count > call->shard->index.capacity ||
        index_is_resizing(&call->shard->index))
        telru_fit_tables(call->cache, call->shard, false);
    uint64_t *const retry = look->refreshes ? retry_of(call, &look->key) : NULL;
    if (retry)
        *retry = REFRESH_OPENED;
    return TELRU_OK;
}

/* A handle to `old`, if the put gives its value again; or NULL. */
static entry *hold_if_same(const cache_call *call, entry *old, const put_request *put)
{
    return telru_holds_same_value(call, old, put) ? telru_hold(call, old) : NULL;
}

/* Stores the value, if it may. Returns the cache's entry for it, with a handle; or NULL.
 *
 * An entry that already has the value is held before anything can remove it. Another thread could
 * do that during a wait for the wide lock, and so could or_remove. */
static entry *store_loaded(cache_call *call, telru_load *load, const put_request *put,
                           bool is_wanted)
{
    const hashed_key key = load_key(load);
    entry *same = hold_if_same(call, telru_shard_find(call, &key), put);
    if (!is_wanted || !load->is_listed)
        return same;
    entry *const old = telru_lock_for_put(call, &key, put);
    same = same ? same : hold_if_same(call, old, put);
    if (!load->is_listed || (same && entry_has_left(same)))
        return same;
    const put_result result = telru_store_or_remove(call, &key, old, put);
    call->shard->rejections += result.status == TELRU_UNSUPPORTED;
    load->reason = TELRU_EVICTED; /* the load was not overruled, though its put unlisted it */
    return same ? same : telru_hold(call, result.stored);
}

/* If the value is not stored, an entry outside the cache carries it: the load's own, or one with
 * room for the copy. */
static load_result hold_loaded(cache_call *call, telru_load *load, const put_request *put,
                               bool is_wanted)
{
    load_result result = {TELRU_OK, 0, store_loaded(call, load, put, is_wanted)};
    if (result.held)
        return result;
    const hashed_key key = load_key(load);
    if (uses(call, USES_COPIES))
        result.status = telru_carry_value(call, &key, put, &result.held);
    else
        result.held = load->e;
    if (result.held)
        entry_mark_left(result.held, load->reason);
    return result;
}

/* Counts a load that has ended, and unlists it if it is still listed. */
static void unlist_ended_load(cache_call *call, telru_load *load, bool has_failed)
{
    cache_shard *const shard = call->shard;
    shard->loads++;
    shard->load_failures += has_failed;
    shard->open_loads--;
    if (load->is_refresh)
        pause_refreshes(call, load);
    if (load->is_listed)
        telru_unlist_load(call->cache, shard, load, load->reason);
}

/* Ends a load with a value, or with NULL and an error. The call must be in its shard, and stays
 * there. The result is held once. */
static load_result close_load(cache_call *call, telru_load *load, const put_request *put,
                              bool is_wanted, int error)
{
    const load_result result = put ? hold_loaded(call, load, put, is_wanted)
                                   : (load_result){TELRU_LOAD_FAILED, error, NULL};
    unlist_ended_load(call, load, !put);
    if (put && result.held && result.held == load->e)
        result.held->node.value = unconst(put->value);
    return result;
}

/* Unlocks. The blocked callers and the waiters hear before any deleter runs. */
static void end_load(cache_call *call, telru_load *load, load_result result, bool gives_its_hold)
{
    if (result.held != load->e)
        telru_discard_entry(call, load->e);
    if (load->is_joined || gives_its_hold) {
        telru_step_outside(call);
        telru_tell_waiters(load, result, gives_its_hold);
    }
    telru_end_call(call);
}

static bool is_load_of(const telru_cache *cache, const telru_load *load)
{
    return load && load->cache == cache;
}

static telru_status enter_for_load(cache_call *call, const telru_cache *cache,
                                   const telru_load *load)
{
    if (!is_load_of(cache, load))
        return TELRU_INVALID;
    const telru_status status = telru_begin_call(call, cache, CALL_CHANGES, GENERAL_PATH);
    if (status == TELRU_OK)
        (void)telru_enter_shard_for(call, load->hash);
    return status;
}

/* Unlocks the shard. A refresh that fails falls back on whatever value is present by then. */
static load_result run_loader(cache_call *call, const first_look *look, loader fetch, void *arg)
{
    telru_cache *const cache = call->cache;
    telru_load load;
    const telru_status status = open_load(call, &load, look, telru_thread_id(), arg);
    telru_step_outside(call);
    cache_call opening = *call; /* it ends last, since the loader may read what it has evicted */
    if (status != TELRU_OK) {
        telru_end_call(&opening);
        return look->refreshes ? look->result : (load_result){status, 0, NULL};
    }
    const hashed_key key = load_key(&load);
    telru_release(cache, look->result.held);

    void *value = NULL;
    padded_put_options padded = {DEFAULT_PUT, {0}};
    const int error = fetch(key.bytes, key.len, &value, &padded.how, arg);

    (void)enter_for_load(call, cache, &load);
    const put_request put = {value, padded.how.value_size, &padded.how};
    const load_result shared =
        close_load(call, &load, error == 0 ? &put : NULL, padded_is_storable(&padded), error);
    entry *const present =
        error != 0 && look->refreshes ? telru_hold(call, telru_shard_find_live(call, &key)) : NULL;
    end_load(call, &load, shared, false);
    telru_end_call(&opening);
    return present ? (load_result){TELRU_OK, error, present} : shared;
}

/* It never waits for a load that telru_load_begin() opened: this thread may be the one to end it.
 */
static load_result get_or_load(const telru_cache *cache, const void *key, size_t key_len,
                               loader fetch, void *arg)
{
    cache_call call;
    const first_look look = look_for(&call, cache, key, key_len);
    if (look.result.status != TELRU_MISSING && !look.refreshes)
        return look.result;
    telru_load *const running = find_load(&call, call.shard, &look.key);
    if (running && running->thread != 0)
        return telru_block_on_load(&call, running);
    return run_loader(&call, &look, fetch, arg);
}

telru_status telru_get_or_load_err(telru_cache *cache, const void *key, size_t key_len, loader load,
                                   void *arg, telru_handle **out, int *error)
{
    const load_result result = load && out ? get_or_load(cache, key, key_len, load, arg)
                                           : (load_result){TELRU_INVALID, 0, NULL};
    if (out)
        *out = result.held;
    if (error)
        *error = result.error;
    return result.status;
}

telru_status telru_get_or_load(telru_cache *cache, const void *key, size_t key_len, loader load,
                               void *arg, telru_handle **out)
{
    return telru_get_or_load_err(cache, key, key_len, load, arg, out, NULL);
}

/* Opens a load that outlasts its call. */
static telru_status begin_load(cache_call *call, const first_look *look, telru_load **out)
{
    memory_source *const source = &call->cache->memory.source;
    void *load = NULL;
    telru_status status = TELRU_NO_MEMORY;
    if (is_too_large_for_buffer(call, look->key.len, 0))
        status = TELRU_TOO_LARGE;
    else if (uses(call, USES_BUFFER))
        status = take_buffer_space(call, sizeof(telru_load), SPACE_FOR_LOAD,
                                   (needed_entries){look->result.held, {look->key.bytes}}, &load);
    else
        load = telru_allocate(source, sizeof(telru_load));
    if (load)
        status = open_load(call, load, look, 0, NULL);
    if (status == TELRU_OK)
        *out = load;
    else
        telru_deallocate(source, load, sizeof(telru_load));
    return status;
}

/* The outputs are written before the shard is unlocked, since `done` may then free their memory. */
telru_status telru_load_begin(telru_cache *cache, const void *key, size_t key_len,
                              telru_waiter *waiter, telru_handle **out, telru_load **load)
{
    if (out)
        *out = NULL;
    if (load)
        *load = NULL;
    if (!out || !load || (waiter && (!waiter->done || telru_is_waiting(waiter))))
        return TELRU_INVALID;
    cache_call call;
    const first_look look = look_for(&call, cache, key, key_len);
    *out = look.result.held;
    if (look.result.status != TELRU_MISSING && !look.refreshes)
        return look.result.status;
    telru_load *joined = find_load(&call, call.shard, &look.key);
    const telru_status status = joined ? TELRU_OK : begin_load(&call, &look, load);
    joined = joined ? joined : *load;
    if (joined && waiter && !look.refreshes)
        telru_add_waiter(&call, joined, waiter);
    telru_end_call(&call);
    return look.refreshes ? TELRU_OK : joined ? TELRU_PENDING : status;
}

static telru_status end_begun_load(telru_cache *cache, telru_load *load, const put_request *put,
                                   int error)
{
    cache_call call;
    const telru_status status = enter_for_load(&call, cache, load);
    if (status != TELRU_OK)
        return status;
    const load_result result = close_load(&call, load, put, put && !put->how->no_store, error);
    end_load(&call, load, result, true);
    telru_deallocate_in_shard(cache, load, sizeof *load);
    return put ? result.status : TELRU_OK;
}

telru_status telru_load_finish(telru_cache *cache, telru_load *load, const void *value,
                               const telru_put_options *how)
{
    telru_put_options chosen;
    if (!is_load_of(cache, load) || telru_read_put_options(cache, value, how, &chosen) != TELRU_OK)
        return TELRU_INVALID;
    if (!supports_lifetime(&cache->options, chosen.ttl_ms))
        return TELRU_UNSUPPORTED;
    return end_begun_load(cache, load, &(put_request){value, chosen.value_size, &chosen}, 0);
}

static void renew_entry(cache_call *call, telru_load *load, entry *e, uint64_t ttl_ms)
{
    const telru_status status = telru_touch_entry(call, e, ttl_ms);
    if (status == TELRU_OK)
        overrule_load(call, call->shard, load, TELRU_REPLACED); /* as its own put would */
    else
        call->shard->rejections += status == TELRU_NO_MEMORY;
}

telru_status telru_load_renew(telru_cache *cache, telru_load *load, telru_handle *handle,
                              uint64_t ttl_ms)
{
    cache_call call;
    const telru_status status = handle ? enter_for_load(&call, cache, load) : TELRU_INVALID;
    if (status != TELRU_OK)
        return status;
    const hashed_key key = load_key(load);
    const bool has_same_key =
        node_hash(&handle->node) == key.hash &&
        key_matches(&key, handle->key, node_key_len(&handle->node), custom_equality(&call));
    if (!has_same_key || !supports_lifetime(&cache->options, ttl_ms)) {
        telru_unlock(&call);
        return has_same_key ? TELRU_UNSUPPORTED : TELRU_INVALID;
    }
    /* A waiter or a deleter may release the caller's hold, so the load takes one of its own. */
    (void)entry_add_holders(handle, 1);
    if (load->is_listed && telru_may_renew(&call, handle))
        renew_entry(&call, load, handle, ttl_ms);
    unlist_ended_load(&call, load, false);
    end_load(&call, load, (load_result){TELRU_OK, 0, handle}, true);
    telru_deallocate_in_shard(cache, load, sizeof *load);
    return TELRU_OK;
}

telru_status telru_load_fail(telru_cache *cache, telru_load *load, int error)
{
    return error != 0 ? end_begun_load(cache, load, NULL, error) : TELRU_INVALID;
}

const void *telru_load_key(const telru_load *load, size_t *key_len)
{
    return telru_handle_key(load ? load->e : NULL, key_len);
}
