#include "shm/shards.h"

#include "buffer/layout.h"
#include "buffer/moving.h"

/* ---- The mapping ---- */

static size_t share_of_shard(const telru_shm *shm)
{
    return (size_t)shm->settings.bytes / shared_shard_count(shm);
}

/* Where there are several shards, each is large enough to take its slots from its own share. */
static size_t buffer_size_of(const telru_shm *shm)
{
    return share_of_shard(shm) - (shared_shard_count(shm) > 1 ? sizeof(load_slots) : 0);
}

/* Where a shard's buffer starts, counting from the first shard. One past the last gives the end. */
static size_t buffer_offset(const telru_shm *shm, size_t position)
{
    const size_t stride = (buffer_size_of(shm) + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return shared_shard_count(shm) * sizeof(shared_shard) + position * stride;
}

static void *buffer_of(const telru_shm *shm, const shared_shard *shard)
{
    return (char *)shm->shards + buffer_offset(shm, (size_t)(shard - shm->shards));
}

size_t telru_mapping_size(const telru_shm *shm)
{
    return shm->header_size + buffer_offset(shm, shared_shard_count(shm));
}

size_t telru_largest_shared_entry(const telru_shm *shm)
{
    return largest_in_buffer(share_of_shard(shm));
}

/* ---- A shard's life ---- */

/* Unrelated processes have the library at different addresses. So each puts its own in place of
 * the three that a cache in a buffer keeps, whenever it enters. */
static void adopt_cache(telru_cache *cache)
{
    telru_buffer_adopt_source(&cache->memory.source);
    /* A needless write would take the cache line from other processors. */
    /* cppcheck-suppress duplicateConditionalAssign */
    if (cache->buffer->take_space != telru_take_space_by_moving)
        cache->buffer->take_space = telru_take_space_by_moving;
}

static NEVER_INLINE telru_status start_cache(const telru_shm *shm, shared_shard *shard)
{
    const telru_options options = {.struct_size = sizeof options,
                                   .copy_values = true,
                                   .policy = (telru_policy)shm->settings.policy,
                                   .default_ttl_ms = shm->settings.default_ttl_ms,
                                   .idle_ms = shm->settings.idle_ms,
                                   .hash_seed = shm->settings.hash_seed,
                                   .wipe = shm->settings.wipe != 0,
                                   .clock = shm->clock,
                                   .context = shm->context};
    const telru_status status = telru_create_in(&shard->cache, buffer_of(shm, shard),
                                                buffer_size_of(shm), TELRU_UNLIMITED, &options);
    if (status == TELRU_OK) {
        shard->cache->buffer->largest = telru_largest_shared_entry(shm);
        shard->cache->buffer->take_space = telru_take_space_by_moving;
    }
    return status;
}

telru_status telru_start_shards(const telru_shm *shm)
{
    telru_status status = TELRU_OK;
    for (size_t i = 0; status == TELRU_OK && i < shared_shard_count(shm); i++) {
        shared_shard *const shard = &shm->shards[i];
        status = telru_robust_init(&shard->lock) && telru_slots_init(&shard->loads)
                     ? start_cache(shm, shard)
                     : TELRU_UNSUPPORTED;
    }
    return status;
}

/* Every step may be repeated, since this worker may be killed too. */
static void reset_shard(const telru_shm *shm, shared_shard *shard)
{
    (void)FETCH_ADD(&shard->resets, 1, relaxed);
    for (size_t i = 0; i < CARRIED_COUNTS; i++)
        STORE_RELAXED(&shard->before_reset[i], LOAD_RELAXED(&shard->reported[i]));
    if (shm->settings.wipe)
        wipe_bytes(buffer_of(shm, shard), buffer_size_of(shm));
    (void)start_cache(shm, shard); /* it worked the first time, and needs nothing but the buffer */
    end_changes(shard);
}

/* Takes the result of a try for the shard's lock, and returns whether the caller now has that. */
static NEVER_INLINE bool mend_shard(const telru_shm *shm, shared_shard *shard, robust_result result)
{
    if (result == ROBUST_HOLDER_DIED) {
        if (LOAD_RELAXED(&shard->is_changing))
            reset_shard(shm, shard);
        telru_robust_mended(&shard->lock);
    }
    return result != ROBUST_HELD;
}

bool telru_revive_shards(const telru_shm *shm)
{
    for (size_t i = 0; i < shared_shard_count(shm); i++) {
        shared_shard *const shard = &shm->shards[i];
        if (!mend_shard(shm, shard, telru_robust_take_within(&shard->lock, 0)))
            return false;
        telru_robust_release(&shard->lock);
        (void)telru_slots_init(&shard->loads);
    }
    return true;
}

/* ---- Entering ---- */

/* A holder with this thread's id is a worker in another PID namespace, which will soon let go, or
 * a call that a signal handler has interrupted, which will not. */
static NEVER_INLINE bool insist_on_shard(const telru_shm *shm, shared_shard *shard,
                                         robust_result result)
{
    enum { MOST_NAPS = 5000 };
    for (int naps = 0; result == ROBUST_HELD && naps < MOST_NAPS; naps++) {
        telru_nap();
        result = telru_robust_take(&shard->lock);
    }
    return mend_shard(shm, shard, result);
}

static inline bool lock_shared_shard(const telru_shm *shm, shared_shard *shard, shard_access access)
{
    const robust_result result = telru_robust_take(&shard->lock);
    if (UNLIKELY(result != ROBUST_TAKEN) && !insist_on_shard(shm, shard, result))
        return false;
    if (has_path(shm))
        adopt_cache(shard->cache);
    STORE_RELAXED(&shard->is_changing, access == TO_CHANGE);
    KEEP_WRITES_IN_ORDER();
    return true;
}

bool telru_enter_shared_shard(const telru_shm *shm, shared_shard *shard, shard_access access)
{
    return lock_shared_shard(shm, shard, access);
}

/* The shard's lock keeps other threads from changing this bit, so adding to the set is enough. */
void telru_mark_step(telru_shm *shm, const shared_shard *shard, bool is_running)
{
    const size_t position = (size_t)(shard - shm->shards);
    const uint32_t bit = (uint32_t)1 << position;
    const uint32_t was = LOAD_RELAXED(&shm->stepping) & bit;
    STORE_RELAXED(&shm->steppers[position], is_running ? telru_thread_id() : 0);
    (void)FETCH_ADD(&shm->stepping, (is_running ? bit : 0) - was, relaxed);
}

/* A fork copies the marks of other threads' steps, and a thread of the child may get the id of one
 * of those. So the lock has the last word, and a mark that it proves false is erased. */
static NEVER_INLINE bool is_in_step(telru_shm *shm)
{
    const uintptr_t thread = telru_thread_id();
    for (uint32_t bits = LOAD_RELAXED(&shm->stepping); bits != 0; bits &= bits - 1) {
        const size_t position = lowest_bit(bits);
        shared_shard *const shard = &shm->shards[position];
        if (LOAD_RELAXED(&shm->steppers[position]) != thread)
            continue;
        if (!mend_shard(shm, shard, telru_robust_take(&shard->lock)))
            return true;
        telru_mark_step(shm, shard, false);
        telru_robust_release(&shard->lock);
    }
    return false;
}

/* A step holds a lock, so it must not wait for any: two steps could wait for each other. */
telru_status telru_may_enter(telru_shm *shm)
{
    if (!shm)
        return TELRU_INVALID;
    return UNLIKELY(LOAD_RELAXED(&shm->stepping) != 0) && is_in_step(shm) ? TELRU_BUSY : TELRU_OK;
}

/* Any other key goes to the first shard, whose cache gives the verdict on it. */
static bool has_bytes_to_read(const void *key, size_t key_len)
{
    return key && key_len != 0 && key_len <= TELRU_MAX_KEY_LEN;
}

/* The 32 bits of a key's hash would be too few. */
uint64_t telru_fingerprint(const telru_shm *shm, const void *key, size_t key_len)
{
    uint64_t fingerprint = shm->seed.words[0] + key_len;
    for (size_t at = 0; has_bytes_to_read(key, key_len) && at < key_len; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        memcpy(&word, (const char *)key + at, smaller(key_len - at, sizeof word));
        fingerprint = fold_multiply(fingerprint, shm->seed.words[1] | 1U) + word;
    }
    return fingerprint;
}

telru_status telru_enter_for_key(telru_shm *shm, const void *key, size_t key_len,
                                 shard_access access, shared_shard **out)
{
    const telru_status status = telru_may_enter(shm);
    if (UNLIKELY(status != TELRU_OK))
        return status;
    const uint64_t hash = has_bytes_to_read(key, key_len) ? key_hash(&shm->seed, key, key_len) : 0;
    *out = &shm->shards[hash * shm->settings.shard_count >> 32U];
    return LIKELY(lock_shared_shard(shm, *out, access)) ? TELRU_OK : TELRU_BUSY;
}
