#include "call/callback.h"

#include "call/blocks.h"
#include "call/budget.h"
#include "call/sizing.h"

static unsigned char *link_to_drop(const cache_call *call, entry *e)
{
    return e->key + telru_payload_of(call, e) - sizeof(void *);
}

entry *telru_pop_handle_to_drop(const cache_call *call, entry **chain)
{
    entry *const e = *chain;
    memcpy(chain, link_to_drop(call, e), sizeof(void *));
    return e;
}

static void push_handle_to_drop(const cache_call *call, entry **chain, entry *e)
{
    memcpy(link_to_drop(call, e), chain, sizeof(void *));
    *chain = e;
}

/* If the entry is on such a chain already, that handle outlasts this one, which can simply go. */
void telru_leave_handle_to_drop(const cache_call *call, entry *e)
{
    uint32_t state = LOAD_RELAXED(&e->state);
    uint32_t wanted;
    do {
        wanted = state & HAS_HANDLE_TO_DROP ? state - ONE_HOLDER : state | HAS_HANDLE_TO_DROP;
    } while (!COMPARE_AND_SWAP(&e->state, &state, wanted, seq_cst));
    if (!(state & HAS_HANDLE_TO_DROP))
        push_handle_to_drop(call, &call->outer->handles_to_drop, e);
}

/* Relaxed order is enough: a thread looks only for a mark that it has made itself. */
static void mark_callback(const cache_call *call, cache_shard *shard, bool running)
{
    telru_cache *const cache = call->cache;
    ASSERT(is_alone(call, shard) && running == (LOAD_RELAXED(&shard->callback_thread) == 0));
    const uintptr_t thread = running ? telru_thread_id() : LOAD_RELAXED(&shard->callback_thread);
    STORE_RELAXED(&shard->callback_thread, running ? thread : 0);
    const feature_set features = features_of(cache);
    if (uses(call, USES_SHARDS)) {
        const uint32_t bit = UINT32_C(1) << (shard - cache->shards);
        (void)FETCH_ADD(group_callbacks(cache, thread), running ? bit : 0U - bit, relaxed);
    }
    /* With shards no other feature ever changes, so threads that race here store the same. */
    if (!uses(call, USES_SHARDS) || !(features & MAY_BE_NESTED))
        STORE_RELAXED(&cache->features,
                      running ? features | MAY_BE_NESTED : features - MAY_BE_NESTED);
}

void telru_callback_begin(cache_call *call, cache_shard *shard)
{
    if (call->outer)
        return;
    if (uses(call, USES_SHARDS) && !call->is_putting) /* other threads can use the room meanwhile */
        telru_cancel_reservation(call);
    shard->callers_reservation = call->reservation;
    mark_callback(call, shard, true);
}

void telru_callback_end(cache_call *call, cache_shard *shard)
{
    if (call->outer)
        return;
    mark_callback(call, shard, false);
    while (uses(call, USES_KEEP_HELD) && shard->handles_to_drop)
        push_handle_to_drop(call, &call->handles_to_drop,
                            telru_pop_handle_to_drop(call, &shard->handles_to_drop));
    while (shard->released_in_callback) {
        entry *const e = shard->released_in_callback;
        shard->released_in_callback = entry_next(e);
        telru_dispose_entry(call, e);
    }
}

bool telru_is_refused(cache_call *call, cache_shard *shard, const entry *e, telru_reason reason)
{
    if (!uses(call, USES_BEFORE_REMOVE) || reason == TELRU_DESTROYED)
        return false;
    const telru_options *const options = &call->cache->options;
    const telru_item item = entry_item(e);
    telru_callback_begin(call, shard);
    const int refusal = options->before_remove(&item, reason, options->context);
    telru_callback_end(call, shard);
    return refusal != 0;
}
