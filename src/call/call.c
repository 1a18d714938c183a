#include "call/call.h"

static cache_shard *find_outer(telru_cache *cache)
{
    const uintptr_t self = telru_thread_id();
    for (size_t i = 0; i < (HAS_THREADS ? cache->options.shards : 1); i++) {
        if (LOAD_RELAXED(&cache->shards[i].callback_thread) == self)
            return &cache->shards[i];
    }
    return NULL;
}

telru_status telru_begin_call(cache_call *call, const telru_cache *cache, call_intent intent,
                              feature_set path)
{
    *call = call_on(cache, intent, path);
    if (path == GENERAL_PATH && !cache)
        return TELRU_INVALID;
    if (UNLIKELY(call->features >= ONE_CALLBACK))
        call->outer = find_outer(call->cache);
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
