#include "load/waiters.h"

#include "call/locking.h"

/* It lives on the blocked thread's stack. Those of the whole cache are on one list, so a thread can
 * see that its wait would close a cycle. */
typedef struct blocked_caller {
    struct blocked_caller *next;
    uintptr_t thread;
    const telru_load *load; /* NULL once it has ended */
    load_result result;
} blocked_caller;

/* What the private part of a telru_waiter holds. */
typedef struct {
    list_link link;
    const telru_cache *cache; /* NULL unless it is waiting */
} waiter_state;

_Static_assert(sizeof(waiter_state) <= sizeof(((telru_waiter *)0)->private_pointers),
               "a waiter has room for its state");

static waiter_state *state_of(const telru_waiter *waiter)
{
    return unconst(waiter->private_pointers);
}

static void lock_waiters(telru_cache *cache)
{
    if (is_thread_safe(cache))
        telru_monitor_lock(&cache->monitor);
}

static void unlock_waiters(telru_cache *cache)
{
    if (is_thread_safe(cache))
        telru_monitor_unlock(&cache->monitor);
}

/* Follows who waits for whom, from the load's thread. No cycle is ever let in, so this ends. */
static bool waits_for(const telru_cache *cache, const telru_load *load, uintptr_t thread)
{
    while (load->thread != thread) {
        const blocked_caller *caller = cache->blocked;
        while (caller && caller->thread != load->thread)
            caller = caller->next;
        if (!caller)
            return false;
        load = caller->load;
    }
    return true;
}

load_result telru_block_on_load(cache_call *call, telru_load *load)
{
    telru_cache *const cache = call->cache;
    blocked_caller self = {NULL, telru_thread_id(), load, {TELRU_BUSY, 0, NULL}};
    ASSERT(load->is_listed && load->thread != 0);
    lock_waiters(cache);
    /* Without thread_safe, the load is this thread's own. */
    const bool blocks = is_thread_safe(cache) && !waits_for(cache, load, self.thread);
    if (blocks) {
        self.next = cache->blocked;
        cache->blocked = &self; /* the load's thread takes it off */
        load->is_joined = true;
    }
    telru_unlock(call);
    while (blocks && self.load)
        telru_monitor_wait(&cache->monitor, 0);
    unlock_waiters(cache);
    return self.result;
}

void telru_add_waiter(const cache_call *call, telru_load *load, telru_waiter *waiter)
{
    ASSERT(is_alone(call, call->shard) && load->is_listed);
    load->is_joined = true;
    lock_waiters(call->cache);
    state_of(waiter)->cache = call->cache;
    list_insert(&load->waiters, &state_of(waiter)->link);
    unlock_waiters(call->cache);
}

bool telru_is_waiting(const telru_waiter *waiter)
{
    return state_of(waiter)->cache != NULL;
}

static void remove_waiter(const telru_waiter *waiter)
{
    list_remove(&state_of(waiter)->link);
    *state_of(waiter) = (waiter_state){{NULL, NULL}, NULL};
}

bool telru_stop_waiting(telru_cache *cache, telru_waiter *waiter)
{
    if (!cache || !waiter)
        return false;
    lock_waiters(cache);
    const bool was_waiting = state_of(waiter)->cache == cache;
    if (was_waiting)
        remove_waiter(waiter);
    unlock_waiters(cache);
    return was_waiting;
}

/* The same result with a hold of its own. The caller's hold makes that safe outside the shard. */
static load_result share_result(load_result result)
{
    if (result.held && entry_other_holders(result.held) >= MOST_HANDLES + MOST_HANDLES / 2)
        return (load_result){TELRU_BUSY, 0, NULL};
    if (result.held)
        (void)entry_add_holders(result.held, 1);
    return result;
}

static void wake_blocked_callers(telru_cache *cache, const telru_load *load, load_result result)
{
    bool has_woken = false;
    for (blocked_caller **link = &cache->blocked; *link;) {
        blocked_caller *const caller = *link;
        if (caller->load == load) {
            *link = caller->next;
            caller->load = NULL;
            caller->result = share_result(result);
            has_woken = true;
        } else {
            link = &caller->next;
        }
    }
    if (has_woken)
        telru_monitor_broadcast(&cache->monitor);
}

/* Each waiter stays on the list until its turn, so an earlier one's callback can still stop it. */
void telru_tell_waiters(telru_load *load, load_result result, bool gives_its_hold)
{
    telru_cache *const cache = load->cache;
    ASSERT(!load->is_listed);
    for (bool has_more = load->is_joined, is_first = true; has_more; is_first = false) {
        lock_waiters(cache);
        if (is_first)
            wake_blocked_callers(cache, load, result);
        char *const oldest = (char *)list_oldest(&load->waiters);
        telru_waiter *const waiter =
            oldest != (char *)&load->waiters
                ? (void *)(oldest - offsetof(telru_waiter, private_pointers))
                : NULL;
        void (*const done)(telru_waiter *, telru_status, int, telru_handle *) =
            waiter ? waiter->done : NULL;
        if (waiter)
            remove_waiter(waiter);
        has_more = list_oldest(&load->waiters) != &load->waiters;
        unlock_waiters(cache);
        if (!waiter)
            break;
        const bool takes_the_hold = gives_its_hold && !has_more;
        const load_result own = takes_the_hold ? result : share_result(result);
        gives_its_hold = gives_its_hold && !takes_the_hold;
        done(waiter, own.status, own.error, own.held);
    }
    if (gives_its_hold)
        telru_release(cache, result.held);
}
