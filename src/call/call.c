#include "call/call.h"

NEVER_INLINE cache_shard *telru_find_outer(const telru_cache *cache)
{
    const bool has_groups = has_feature(features_of(cache), USES_SHARDS);
    const uintptr_t thread = telru_thread_id();
    for (uint32_t bits = has_groups ? LOAD_RELAXED(group_callbacks(cache, thread)) : 1; bits != 0;
         bits &= bits - 1) {
        const cache_shard *const shard = &cache->shards[has_groups ? lowest_bit(bits) : 0];
        if (LOAD_RELAXED(&shard->callback_thread) == thread)
            return unconst(shard);
    }
    return NULL;
}

telru_status telru_begin_call(cache_call *call, const telru_cache *cache, call_intent intent,
                              feature_set path)
{
    *call = call_on(cache, intent, path);
    if (path == GENERAL_PATH && !cache)
        return TELRU_INVALID;
    if (UNLIKELY(uses(call, MAY_BE_NESTED)))
        call->outer = telru_find_outer(cache);
    return call->outer && intent == CALL_CHANGES ? TELRU_BUSY : TELRU_OK;
}

hashed_key telru_hash_key(const cache_call *call, const void *key, size_t key_len)
{
    const telru_cache *const cache = call->cache;
    if (!uses(call, USES_CUSTOM_KEYS))
        return (hashed_key){key, key_len, key_hash(&cache->seed, key, key_len)};
    /* The user's hash may be weak, so it is only the input to ours. */
    const uint64_t theirs = cache->options.hash(key, key_len, cache->options.context);
    return (hashed_key){key, key_len, key_hash(&cache->seed, &theirs, sizeof theirs)};
}
