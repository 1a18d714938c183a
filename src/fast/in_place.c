#include "fast/in_place.h"

#include "call/blocks.h"
#include "call/locking.h"
#include "call/sizing.h"
#include "core/evict.h"
#include "core/put.h"
#include "core/shard.h"

/* Whether no handle can observe the entry, and it weighs what the new one would. */
static bool may_overwrite(const entry *e)
{
    return e->node.weight == DEFAULT_PUT.weight && entry_other_holders(e) == 0;
}

static bool points_into(const entry *e, size_t payload, const void *argument)
{
    return (uintptr_t)argument - (uintptr_t)e->key < payload;
}

static bool replace_pointer(cache_call *call, entry *e, const void *value)
{
    if (uses(call, USES_COPIES) || !may_overwrite(e))
        return false;
    call->shard->changes += e->node.value != value;
    e->node.value = unconst(value);
    telru_shard_promote(call, e);
    return true;
}

/* The arguments are read after the victim has left, so they must not be borrowed from it. */
static bool recycle_victim(cache_call *call, const hashed_key *key, const void *value, size_t size)
{
    cache_shard *const shard = call->shard;
    entry *const e = entry_of_link(list_oldest(&shard->queues[QUEUE_MAIN]));
    const size_t payload = block_payload(e);
    const size_t needed = telru_payload_needed(call, key->len, size);
    if (UNLIKELY(!may_overwrite(e) || payload - needed >= LOOSE_PAYLOAD ||
                 points_into(e, payload, key->bytes) ||
                 (uses(call, USES_COPIES) && points_into(e, payload, value))))
        return false;
    telru_shard_unlink(call, shard, e);
    telru_count_departure(shard, e, TELRU_EVICTED);
    telru_prefetch_next_victim(call, shard, QUEUE_MAIN);
    UNPOISON(e->key, needed);
    (void)telru_fill_entry(call, e, key, value, size);
    telru_shard_link(call, shard, e, newest_place(shard, QUEUE_MAIN), NEVER_EXPIRES);
    return true;
}

/* The count stays as it is and nothing awaits a deleter, so the call has nothing to end. */
bool telru_put_in_place(const telru_cache *cache, const void *key, size_t key_len,
                        const void *value, size_t size, feature_set path)
{
    ASSERT(may_put_in_place(cache, path) && (path & ~(feature_set)USES_COPIES) == IS_EXACT_PATH);
    cache_call call;
    hashed_key hashed;
    uint64_t weight;
    if (telru_open_key(&call, &hashed, cache, key, key_len, CALL_CHANGES, path) != TELRU_OK ||
        telru_weigh_put(&call, key_len, &(put_request){value, size, &DEFAULT_PUT}, &weight) !=
            TELRU_OK)
        return false;
    entry *const old = telru_shard_find(&call, &hashed);
    return UNLIKELY(old) ? replace_pointer(&call, old, value)
                         : recycle_victim(&call, &hashed, value, size);
}
