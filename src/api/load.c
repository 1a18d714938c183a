/*
 * Get-or-load.
 *
 * The first thread to miss a key leads its load: it lists the load in the key's shard, and runs the
 * loader unlocked. Later ones find it there and wait. The waiters of the whole cache are on one
 * list, so a thread can see that its wait would close a cycle. A refresh ahead is a load led by a
 * thread that hit.
 */
#include "api/hot.h"
#include "core/held.h"
#include "core/sweep.h"
#include "core/tables.h"

#undef telru_get_or_load /* programs built with release 1.0 call the function of that name */

typedef int (*loader)(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *arg);

typedef struct {
    telru_status status;
    int error;   /* what the loader returned */
    entry *held; /* for whoever gets this result; NULL on failure */
} load_result;

/* It lives on the waiting thread's stack. */
typedef struct load_waiter {
    struct load_waiter *next;
    uintptr_t thread;
    const running_load *load; /* NULL once it has ended */
    load_result result;
} load_waiter;

/* Follows who waits for whom, from the load's leader. No cycle is ever let in, so this ends. */
static bool waits_for(const telru_cache *cache, const running_load *load, uintptr_t thread)
{
    while (load->thread != thread) {
        const load_waiter *waiter = cache->waiters;
        while (waiter && waiter->thread != load->thread)
            waiter = waiter->next;
        if (!waiter)
            return false;
        load = waiter->load;
    }
    return true;
}

/* Unlocks the shard. */
static load_result join_load(cache_call *call, running_load *load)
{
    telru_cache *const cache = call->cache;
    load_waiter self = {NULL, telru_thread_id(), load, {TELRU_BUSY, 0, NULL}};
    if (!cache->options.thread_safe) { /* then the load is this thread's own */
        telru_call_unlock(call);
        return self.result;
    }
    telru_monitor_lock(&cache->monitor);
    const bool cycle = waits_for(cache, load, self.thread);
    if (!cycle) {
        self.next = cache->waiters;
        cache->waiters = &self; /* the leader takes it off */
        load->waiters++;
    }
    telru_call_unlock(call);
    while (!cycle && self.load)
        telru_monitor_wait(&cache->monitor, 0);
    telru_monitor_unlock(&cache->monitor);
    return self.result;
}

static void wake_waiters(telru_cache *cache, const running_load *load, load_result result)
{
    telru_monitor_lock(&cache->monitor);
    for (load_waiter **link = &cache->waiters; *link;) {
        load_waiter *const waiter = *link;
        if (waiter->load == load) {
            *link = waiter->next;
            waiter->load = NULL;
            waiter->result = result;
        } else {
            link = &waiter->next;
        }
    }
    telru_monitor_broadcast(&cache->monitor);
    telru_monitor_unlock(&cache->monitor);
}

static void unlist_load(cache_shard *shard, const running_load *load)
{
    running_load **link = &shard->running_loads;
    while (*link && *link != load)
        link = &(*link)->next;
    if (*link)
        *link = load->next;
}

/* The key's entry, if the loader gave its value again. Whoever stored that pointer, it has been
 * given once and is released once. */
static entry *hold_same_value(const cache_call *call, const hashed_key *key, const put_request *put)
{
    entry *const e = telru_shard_find(call, key);
    return telru_hold(call, e && telru_holds_same_value(call, e, put) ? e : NULL);
}

/* Stores the value, if it may. Returns the cache's entry for it, with a handle; or NULL. The load
 * stays listed meanwhile, since this may leave the shard to wait. */
static entry *store_loaded(cache_call *call, running_load *load, const hashed_key *key,
                           const put_request *put, bool is_wanted)
{
    /* Held first, or a put that fails with or_remove would release the value. */
    entry *same = hold_same_value(call, key, put);
    while (is_wanted && !load->invalidated && !(same && entry_has_left(same))) {
        const put_result result = telru_store(call, key, put, GENERAL_PATH);
        if (result.stored && !same)
            return telru_hold(call, telru_shard_find(call, key));
        is_wanted = result.needs_other_shards;
        if (is_wanted) {
            telru_wait_for_wide_lock(call, key->hash);
            same = same ? same : hold_same_value(call, key, put);
        } else {
            load->reason = TELRU_EVICTED; /* its own removal is no rival's */
        }
    }
    return same;
}

/* Returns the value's entry, held for the leader and each waiter. If the value is not stored, an
 * entry outside the cache carries it: the load's own, or one with room for the copy. */
static load_result settle_value(cache_call *call, running_load *load, const hashed_key *key,
                                const void *value, const padded_put_options *padded)
{
    const put_request put = {value, padded->how.value_size, &padded->how};
    entry *e = store_loaded(call, load, key, &put, padded_is_storable(padded));
    if (!e && uses(call, USES_COPIES)) {
        const telru_status status = telru_check_copy(value, put.size);
        e = status == TELRU_OK ? telru_new_entry(call, key, value, put.size) : NULL;
        if (!e)
            return (load_result){status == TELRU_OK ? TELRU_NO_MEMORY : status, 0, NULL};
        entry_mark_left(e, load->reason);
    } else if (!e) {
        e = load->e;
        e->node.value = unconst(value);
        entry_mark_left(e, load->reason);
    }
    if (load->waiters != 0)
        (void)entry_add_holders(e, load->waiters);
    return (load_result){TELRU_OK, 0, e};
}

/* A refresh that fails falls back on the present value. */
static load_result fall_back(cache_call *call, const hashed_key *key, load_result failure)
{
    entry *const e = telru_hold(call, telru_shard_find_live(call, key));
    return e ? (load_result){TELRU_OK, failure.error, e} : failure;
}

/* Unlocks the shard. The load's entry is made first, so that no loaded pointer is lost for want of
 * memory. */
static load_result lead_load(cache_call *call, const hashed_key *key, loader load, void *arg,
                             bool is_refresh)
{
    telru_cache *const cache = call->cache;
    running_load self = {.next = call->shard->running_loads,
                         .e = telru_new_entry(call, key, NULL, 0),
                         .thread = telru_thread_id(),
                         .reason = TELRU_EVICTED};
    load_result result = {TELRU_NO_MEMORY, 0, NULL};
    if (self.e)
        call->shard->running_loads = &self;
    else if (is_refresh)
        result = fall_back(call, key, result);
    telru_note_pending(cache);
    telru_call_unlock(call);
    if (!self.e)
        return result;

    const hashed_key stored_key = entry_key(self.e);
    void *value = NULL;
    padded_put_options padded = {PLAIN_PUT, {0}};
    const int error = load(stored_key.bytes, stored_key.len, &value, &padded.how, arg);

    (void)telru_call_begin(call, cache, CALL_CHANGES, GENERAL_PATH);
    (void)telru_call_enter_for(call, stored_key.hash);
    call->shard->loads++;
    call->shard->load_failures += error != 0;
    const load_result shared = error != 0 ? (load_result){TELRU_LOAD_FAILED, error, NULL}
                                          : settle_value(call, &self, &stored_key, value, &padded);
    unlist_load(call->shard, &self);
    telru_note_pending(cache);
    result = error != 0 && is_refresh ? fall_back(call, &stored_key, shared) : shared;
    if (result.held != self.e)
        telru_call_discard(call, self.e);
    if (self.waiters != 0) {
        telru_call_unlock(call);
        wake_waiters(cache, &self, shared);
    }
    telru_call_end(call);
    return result;
}

static bool is_due_for_refresh(cache_call *call, const entry *e)
{
    const uint64_t window = call->cache->options.refresh_ahead_ms;
    if (window == 0 || call->outer)
        return false;
    const uint64_t limit = expiry_of(&call->shard->expiry, e).limit;
    return limit != TELRU_FOREVER && telru_time_until(call, limit) <= window;
}

static bool wants_refresh(cache_call *call, const entry *e, const hashed_key *key)
{
    return is_due_for_refresh(call, e) && !*telru_find_load(call, key);
}

/* `e` is the key's live entry, or NULL. Unlocks the shard. */
static load_result hold_or_load(cache_call *call, hashed_key hashed, entry *e, loader load,
                                void *arg)
{
    const hashed_key *const key = &hashed;
    bool refreshes = e && wants_refresh(call, e, key);
    if (call->slot && (!e || refreshes)) {
        telru_call_stop_sharing(call, key->hash);
        e = telru_shard_find_live(call, key);
        refreshes = e && wants_refresh(call, e, key);
    }
    if (refreshes) {
        telru_shard_use(call, e);
        return lead_load(call, key, load, arg, true);
    }
    load_result result = {TELRU_OK, 0, NULL};
    result.status = telru_hold_found(call, e, &result.held);
    if (e || call->outer) {
        telru_call_unlock(call);
        return e ? result : (load_result){TELRU_BUSY, 0, NULL};
    }
    running_load *const running = *telru_find_load(call, key);
    return running ? join_load(call, running) : lead_load(call, key, load, arg, false);
}

static load_result get_or_load(const telru_cache *cache, const void *key, size_t key_len,
                               loader load, void *arg)
{
    load_result result = {TELRU_MISSING, 0, NULL};
    if (cache && cache->options.refresh_ahead_ms == 0 && !cache->options.hash)
        result.status = telru_acquire_present(cache, key, key_len, &result.held);
    if (result.status != TELRU_MISSING)
        return result;
    cache_call call;
    hashed_key hashed;
    result.status = telru_call_open(&call, &hashed, cache, key, key_len,
                                    holding_intent(cache, GENERAL_PATH), GENERAL_PATH);
    if (result.status != TELRU_OK)
        return result;
    return hold_or_load(&call, hashed, telru_shard_find_to_use(&call, &hashed), load, arg);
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
