#include "core/given.h"

#include "core/held.h"

telru_status telru_read_put_options(const telru_cache *cache, const void *value,
                                    const telru_put_options *how, telru_put_options *chosen)
{
    *chosen = PLAIN_PUT;
    if (!growable_read(chosen, PUT_OPTIONS_SIZES, how) ||
        !is_all_zero(chosen->reserved, sizeof chosen->reserved))
        return TELRU_INVALID;
    const bool is_malformed = value ? !how : chosen->value_size != 0;
    return cache->options.copy_values && is_malformed ? TELRU_INVALID : TELRU_OK;
}

entry *telru_hold_same_value(const cache_call *call, const hashed_key *key, const put_request *put)
{
    entry *const e = telru_shard_find(call, key);
    return e && telru_holds_same_value(call, e, put) ? telru_hold(call, e) : NULL;
}

telru_status telru_carry_value(const cache_call *call, const hashed_key *key,
                               const put_request *put, entry **out)
{
    const telru_status status =
        uses(call, USES_COPIES) ? telru_check_copy(put->value, put->size) : TELRU_OK;
    if (status != TELRU_OK)
        return status;
    *out = telru_new_entry(call, key, put->value, put->size);
    return *out ? TELRU_OK : TELRU_NO_MEMORY;
}
