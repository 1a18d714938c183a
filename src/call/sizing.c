#include "call/sizing.h"

/* What a cache spends on an entry beyond its block: a bucket or two, and its share of the holes.
 * A build that prefers size has a denser table. */
enum { ENTRY_OVERHEAD = PREFERS_SIZE ? 24 : 36 };

size_t telru_payload_needed(const cache_call *call, size_t key_len, size_t value_size)
{
    return entry_payload(key_len, value_size, uses(call, USES_COPIES)) +
           (uses(call, USES_KEEP_HELD) ? sizeof(void *) : 0); /* see callback.h */
}

uint64_t telru_bytes_charged(const cache_call *call, size_t key_len, size_t value_size)
{
    if (!uses(call, USES_BYTE_COUNTS))
        return 0;
    const bool is_timed = call->cache->options.default_ttl_ms != 0 || uses(call, USES_IDLE);
    return (uint64_t)block_size_for(sizeof(entry) +
                                    telru_payload_needed(call, key_len, value_size)) +
           ENTRY_OVERHEAD + (is_timed ? sizeof(expiry_timer) : 0);
}

/* It does not follow the entry's value, which for a load's key is the load. */
size_t telru_value_size_of(const cache_call *call, const entry *e)
{
    return uses(call, USES_COPIES) ? copy_size(e->key + copy_offset(node_key_len(&e->node))) : 0;
}

size_t telru_payload_of(const cache_call *call, const entry *e)
{
    return telru_payload_needed(call, node_key_len(&e->node), telru_value_size_of(call, e));
}

uint64_t telru_given_weight(const cache_call *call, const entry *e)
{
    return e->node.weight -
           telru_bytes_charged(call, node_key_len(&e->node), telru_value_size_of(call, e));
}
