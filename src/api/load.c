/*
 * Handles, and loading, which hands them out.
 *
 * The first thread to miss a key leads its load: it lists the load in the key's shard, and runs the
 * loader unlocked. Later ones find it there and wait. The waiters of the whole cache are on one
 * list, so a thread can see that its wait would close a cycle.
 */
#include "core/store.h"

typedef int (*loader)(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *arg);

/* It lives on the waiting thread's stack. */
typedef struct load_waiter {
    struct load_waiter *next;
    uintptr_t thread;
    const running_load *load; /* NULL once it has ended */
    entry *result;            /* already held for this waiter; NULL for a failure */
} load_waiter;

static ALWAYS_INLINE telru_status hold(cache_call *call, const hashed_key *key, entry **out)
{
    entry *const e = shard_find_live(call, key);
    /* The count's upper half is left to a load's waiters, which cannot be turned away. */
    if (e && UNLIKELY(entry_other_holders(e) >= MOST_HANDLES))
        return TELRU_BUSY;
    shard_use(call, e);
    if (!e)
        return TELRU_MISSING;
    entry_add_holders(e, 1);
    *out = e;
    return TELRU_OK;
}

void *telru_handle_value(const telru_handle *handle)
{
    return handle ? handle->node.value : NULL;
}

void telru_release(telru_cache *cache, telru_handle *handle)
{
    if (!cache || !handle || !entry_drop_holder(handle))
        return;
    cache_call call;
    (void)call_begin(&call, cache, CALL_READS, false);
    entry_set_next(handle, call.outer ? call.outer->deferred : NULL);
    if (call.outer)
        call.outer->deferred = handle;
    else
        telru_release_departed(cache, handle);
}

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

/* Exits the shard. */
static telru_status join_load(cache_call *call, running_load *load, entry **out)
{
    telru_cache *const cache = call->cache;
    if (!cache->options.thread_safe) { /* then the load is this thread's own */
        call_unlock(call);
        return TELRU_BUSY;
    }
    telru_lock(&cache->waiters_lock);
    load_waiter self = {cache->waiters, telru_thread_id(), load, NULL};
    const bool cycle = waits_for(cache, load, self.thread);
    if (!cycle) {
        cache->waiters = &self; /* the leader takes it off */
        load->waiters++;
    }
    call_unlock(call);
    while (!cycle && self.load)
        telru_condition_wait(&cache->load_ended, &cache->waiters_lock);
    telru_unlock(&cache->waiters_lock);
    *out = self.result;
    if (cycle)
        return TELRU_BUSY;
    return self.result ? TELRU_OK : TELRU_LOAD_FAILED;
}

static void wake_waiters(telru_cache *cache, const running_load *load, entry *result)
{
    telru_lock(&cache->waiters_lock);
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
    telru_condition_all(&cache->load_ended);
    telru_unlock(&cache->waiters_lock);
}

/* Stores the loaded value if it may, and returns its entry, held for the leader and each waiter. */
static entry *settle_value(cache_call *call, const running_load *load, const hashed_key *key,
                           const telru_put_options *how)
{
    void *const value = load->e->node.value;
    if (!load->invalidated)
        (void)shard_put(call, key, value, how);
    /* Whoever stored this pointer under the key, it has been given once and is released once. */
    entry *const stored = shard_find(call, key);
    if (stored && stored->node.value == value) {
        entry_add_holders(stored, load->waiters + 1);
        return stored;
    }
    load->e->reason = load->reason;
    entry_add_holders(load->e, load->waiters);
    return load->e;
}

static entry *end_load(telru_cache *cache, running_load *load, bool failed,
                       const telru_put_options *how)
{
    const hashed_key key = node_key(&load->e->node);
    cache_call call = {.cache = cache, .intent = CALL_CHANGES};
    (void)call_enter_for(&call, key.hash);
    for (running_load **link = &call.shard->loads; *link; link = &(*link)->next) {
        if (*link == load) {
            *link = load->next;
            break;
        }
    }
    call.shard->stats.loads++;
    call.shard->stats.load_failures += failed;
    entry *const result = failed ? NULL : settle_value(&call, load, &key, how);
    if (result != load->e)
        call_discard(&call, load->e);
    call_unlock(&call);
    if (load->waiters != 0)
        wake_waiters(cache, load, result);
    call_end(&call);
    return result;
}

/* Exits the shard. The load's entry is made first, so that no loaded value is lost for want of
 * memory: it carries the value to the caller if the cache cannot store it. */
static telru_status lead_load(cache_call *call, const hashed_key *key, loader load, void *arg,
                              entry **out)
{
    running_load self = {.next = call->shard->loads,
                         .e = shard_new_entry(call, key, NULL),
                         .thread = telru_thread_id(),
                         .reason = TELRU_EVICTED};
    if (self.e)
        call->shard->loads = &self;
    call->intent = CALL_CHANGES;
    call_unlock(call);
    if (!self.e)
        return TELRU_NO_MEMORY;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    const bool failed = load(self.e->key, key->len, &self.e->node.value, &how, arg) != 0;
    *out = end_load(call->cache, &self, failed, &how);
    return failed ? TELRU_LOAD_FAILED : TELRU_OK;
}

/* With no loader, a miss is the answer. */
static telru_status hold_or_load(telru_cache *cache, const void *key, size_t key_len, loader load,
                                 void *arg, entry **out)
{
    if (!out)
        return TELRU_INVALID;
    *out = NULL;
    cache_call call;
    hashed_key hashed;
    telru_status status = call_open(&call, &hashed, cache, key, key_len, CALL_READS, false);
    if (status != TELRU_OK)
        return status;
    status = hold(&call, &hashed, out);
    const bool loads = status == TELRU_MISSING && load;
    if (!loads || call.outer) {
        call_unlock(&call);
        return loads ? TELRU_BUSY : status;
    }
    running_load *const running = *shard_find_load(&call, &hashed);
    return running ? join_load(&call, running, out) : lead_load(&call, &hashed, load, arg, out);
}

telru_status telru_acquire(telru_cache *cache, const void *key, size_t key_len, telru_handle **out)
{
    return hold_or_load(cache, key, key_len, NULL, NULL, out);
}

telru_status telru_get_or_load(telru_cache *cache, const void *key, size_t key_len, loader load,
                               void *arg, telru_handle **out)
{
    if (out)
        *out = NULL;
    return load ? hold_or_load(cache, key, key_len, load, arg, out) : TELRU_INVALID;
}
