/*
 * One cache for forked workers, built on the public calls.
 *
 *   the shared mapping:  | shard 0: lock, counts | shard 1 ... | buffer 0 | buffer 1 | ...
 *
 * A forked process has the mapping, the library and the user's clock at the same addresses, so the
 * pointers inside a buffer hold in all of them. A worker that dies in a shard may leave its buffer
 * in any state. The next to take the lock reads none of it, and creates the cache there anew.
 */
#include <telru/shm.h>

#include "os/sharing.h"
#include "parts/growable.h"
#include "parts/key.h"

#include <stdlib.h>

enum { DEFAULT_SHARDS = 16, SMALLEST_SHARD = 256 * 1024 };

/* The statistics that count up, and that a reset must not take back. */
static const size_t COUNTERS[] = {
    offsetof(telru_stats, hits),       offsetof(telru_stats, misses),
    offsetof(telru_stats, evictions),  offsetof(telru_stats, expirations),
    offsetof(telru_stats, rejections), offsetof(telru_stats, evicted_weight)};

enum { COUNTER_COUNT = sizeof COUNTERS / sizeof *COUNTERS };

/* `lock` guards the rest. The counts are atomic so that a kill cannot leave one half written. */
typedef struct {
    _Alignas(CACHE_LINE) robust_lock lock;
    telru_cache *cache;
    ATOMIC uint64_t resets;
    ATOMIC uint64_t before_reset[COUNTER_COUNT]; /* what had been reported by the last reset */
    ATOMIC uint64_t reported[COUNTER_COUNT];
} shared_shard;

/* Each process has a copy of its own. */
struct telru_shm {
    shared_shard *shards; /* the start of the mapping */
    size_t shard_count;
    size_t shard_bytes;
    key_seed seed;
    ATOMIC uint32_t stepping;                    /* a bit for each shard in which a step runs */
    ATOMIC uintptr_t steppers[TELRU_MAX_SHARDS]; /* the thread that runs it, or 0 */
    telru_options options;                       /* of each shard's cache */
};

/* ---- The shards ---- */

/* Where a shard's buffer starts in the mapping. One past the last gives the mapping's size. */
static size_t buffer_offset(const telru_shm *shm, size_t position)
{
    const size_t stride = (shm->shard_bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return shm->shard_count * sizeof(shared_shard) + position * stride;
}

static void *buffer_of(const telru_shm *shm, const shared_shard *shard)
{
    return (char *)shm->shards + buffer_offset(shm, (size_t)(shard - shm->shards));
}

static telru_status start_cache(const telru_shm *shm, shared_shard *shard)
{
    return telru_create_in(&shard->cache, buffer_of(shm, shard), shm->shard_bytes, TELRU_UNLIMITED,
                           &shm->options);
}

/* Every step may be repeated, since this worker may be killed too. */
static NEVER_INLINE void reset_shard(const telru_shm *shm, shared_shard *shard)
{
    (void)FETCH_ADD(&shard->resets, 1, relaxed);
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        STORE_RELAXED(&shard->before_reset[i], LOAD_RELAXED(&shard->reported[i]));
    if (shm->options.wipe)
        wipe_bytes(buffer_of(shm, shard), shm->shard_bytes);
    (void)start_cache(shm, shard); /* it worked the first time, and needs nothing but the buffer */
    telru_robust_mended(&shard->lock);
}

/* Returns false if this thread holds the lock already. */
static bool take_shard(const telru_shm *shm, shared_shard *shard)
{
    const robust_result result = telru_robust_take(&shard->lock);
    if (UNLIKELY(result == ROBUST_HOLDER_DIED))
        reset_shard(shm, shard);
    return result != ROBUST_HELD_BY_CALLER;
}

/* may_enter() has made sure that this thread holds no shard's lock. */
static shared_shard *enter_shard(const telru_shm *shm, size_t position)
{
    shared_shard *const shard = &shm->shards[position];
    (void)take_shard(shm, shard);
    return shard;
}

static telru_status leave_shard(shared_shard *shard, telru_status status)
{
    telru_robust_release(&shard->lock);
    return status;
}

/* The first shard's cache gives the verdict on a key that may not be read. */
static shared_shard *enter_shard_for(const telru_shm *shm, const void *key, size_t key_len)
{
    const uint32_t hash = key && key_len != 0 && key_len <= TELRU_MAX_KEY_LEN
                              ? key_hash(&shm->seed, key, key_len)
                              : 0;
    return enter_shard(shm, (size_t)((uint64_t)hash * shm->shard_count >> 32U));
}

/* ---- Calls from a step ---- */

/* The shard's lock keeps other threads from changing this bit, so adding to the set is enough. */
static void mark_step(telru_shm *shm, const shared_shard *shard, bool is_running)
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
        if (!take_shard(shm, shard))
            return true;
        mark_step(shm, shard, false);
        telru_robust_release(&shard->lock);
    }
    return false;
}

/* A step holds a lock, so it must not wait for any: two steps could wait for each other. */
static telru_status may_enter(telru_shm *shm)
{
    if (!shm)
        return TELRU_INVALID;
    return UNLIKELY(LOAD_RELAXED(&shm->stepping) != 0) && is_in_step(shm) ? TELRU_BUSY : TELRU_OK;
}

/* ---- Creation ---- */

static bool sets_other_options(const telru_options *o)
{
    return o->deleter || o->before_remove || o->hash || o->equal || o->allocator.allocate ||
           o->allocator.deallocate || o->allow_zero_capacity || o->max_weight != 0 ||
           o->max_entry_weight != 0 || o->refresh_ahead_ms != 0 || o->refresh_retry_ms != 0 ||
           o->refresh_after_percent != 0 || o->keep_held || o->soft_limits || o->prefer_small;
}

static size_t count_shards(size_t asked, size_t bytes)
{
    size_t count = TELRU_MAX_SHARDS;
    while (count > 1 &&
           (count > (asked != 0 ? asked : DEFAULT_SHARDS) || bytes / count < SMALLEST_SHARD))
        count /= 2;
    return count;
}

static telru_status start_shards(telru_shm *shm)
{
    shm->shards = telru_shared_map(buffer_offset(shm, shm->shard_count));
    telru_status status = shm->shards ? TELRU_OK : TELRU_NO_MEMORY;
    for (size_t i = 0; status == TELRU_OK && i < shm->shard_count; i++)
        status = telru_robust_init(&shm->shards[i].lock) ? start_cache(shm, &shm->shards[i])
                                                         : TELRU_UNSUPPORTED;
    return status;
}

telru_status telru_shm_create(telru_shm **out, size_t bytes, const telru_options *options)
{
    if (!out)
        return TELRU_INVALID;
    *out = NULL;
    telru_options chosen = TELRU_OPTIONS_INIT;
    if (!growable_read(&chosen, OPTIONS_SIZES, options) || sets_other_options(&chosen))
        return TELRU_INVALID;
    const size_t shard_count = count_shards(chosen.shards, bytes);
    chosen.struct_size = sizeof chosen;
    chosen.shards = 0;
    chosen.thread_safe = chosen.count_bytes = chosen.compact = false;
    chosen.copy_values = true;
    /* A buffer of no bytes has the options checked, and then fails for memory. */
    telru_cache *none = NULL;
    telru_status status = telru_create_in(&none, &chosen, 0, TELRU_UNLIMITED, &chosen);
    if (status != TELRU_NO_MEMORY || !HAS_SHARING)
        return status == TELRU_INVALID ? TELRU_INVALID : TELRU_UNSUPPORTED;
    telru_shm *const shm = bytes <= PTRDIFF_MAX ? malloc(sizeof *shm) : NULL;
    if (!shm)
        return TELRU_NO_MEMORY;
    *shm = (telru_shm){
        .shard_count = shard_count, .shard_bytes = bytes / shard_count, .options = chosen};
    telru_choose_seed(&shm->seed, chosen.hash_seed);
    status = start_shards(shm);
    if (status == TELRU_OK)
        *out = shm;
    else
        telru_shm_destroy(shm);
    return status;
}

void telru_shm_destroy(telru_shm *shm)
{
    if (may_enter(shm) != TELRU_OK)
        return;
    if (shm->shards)
        telru_shared_unmap(shm->shards, buffer_offset(shm, shm->shard_count));
    free(shm);
}

/* ---- Calls on one key ---- */

telru_status telru_shm_put(telru_shm *shm, const void *key, size_t key_len, const void *data,
                           size_t size, const telru_put_options *how)
{
    const telru_status status = may_enter(shm);
    if (status != TELRU_OK)
        return status;
    shared_shard *const shard = enter_shard_for(shm, key, key_len);
    return leave_shard(shard, telru_put_copy(shard->cache, key, key_len, data, size, how));
}

telru_status telru_shm_get(telru_shm *shm, const void *key, size_t key_len, void *buffer,
                           size_t room, size_t *size)
{
    const telru_status status = may_enter(shm);
    if (status != TELRU_OK)
        return status;
    shared_shard *const shard = enter_shard_for(shm, key, key_len);
    return leave_shard(shard, telru_get_copy(shard->cache, key, key_len, buffer, room, size));
}

telru_status telru_shm_remove(telru_shm *shm, const void *key, size_t key_len)
{
    const telru_status status = may_enter(shm);
    if (status != TELRU_OK)
        return status;
    shared_shard *const shard = enter_shard_for(shm, key, key_len);
    return leave_shard(shard, telru_remove(shard->cache, key, key_len));
}

telru_status telru_shm_update(telru_shm *shm, const void *key, size_t key_len,
                              telru_action (*step)(const telru_item *present, void **value,
                                                   telru_put_options *how, void *arg),
                              void *arg)
{
    telru_status status = may_enter(shm);
    if (status != TELRU_OK)
        return status;
    shared_shard *const shard = enter_shard_for(shm, key, key_len);
    mark_step(shm, shard, true);
    status = telru_update(shard->cache, key, key_len, step, arg);
    mark_step(shm, shard, false);
    return leave_shard(shard, status);
}

/* ---- Calls on every shard ---- */

telru_status telru_shm_flush(telru_shm *shm)
{
    telru_status status = may_enter(shm);
    for (size_t i = 0; status == TELRU_OK && i < shm->shard_count; i++) {
        shared_shard *const shard = enter_shard(shm, i);
        status = leave_shard(shard, telru_flush(shard->cache));
    }
    return status;
}

size_t telru_shm_size(telru_shm *shm)
{
    if (may_enter(shm) != TELRU_OK)
        return 0;
    size_t size = 0;
    for (size_t i = 0; i < shm->shard_count; i++) {
        shared_shard *const shard = enter_shard(shm, i);
        size += telru_size(shard->cache);
        telru_robust_release(&shard->lock);
    }
    return size;
}

static uint64_t *counter_in(telru_stats *stats, size_t counter)
{
    return (uint64_t *)(void *)((char *)stats + COUNTERS[counter]);
}

static void add_shard_counts(shared_shard *shard, telru_stats *sum)
{
    telru_stats since_reset = TELRU_STATS_INIT;
    (void)telru_get_stats(shard->cache, &since_reset);
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        const uint64_t count =
            saturating_sum(LOAD_RELAXED(&shard->before_reset[i]), *counter_in(&since_reset, i));
        STORE_RELAXED(&shard->reported[i], count);
        *counter_in(sum, i) = saturating_sum(*counter_in(sum, i), count);
    }
    sum->resets += LOAD_RELAXED(&shard->resets);
    sum->memory += sizeof *shard + since_reset.memory;
}

telru_status telru_shm_get_stats(telru_shm *shm, telru_stats *stats)
{
    const telru_status status = stats && growable_size(stats) != 0 ? may_enter(shm) : TELRU_INVALID;
    if (status != TELRU_OK)
        return status;
    telru_stats sum = TELRU_STATS_INIT;
    for (size_t i = 0; i < shm->shard_count; i++) {
        shared_shard *const shard = enter_shard(shm, i);
        add_shard_counts(shard, &sum);
        telru_robust_release(&shard->lock);
    }
    growable_write(stats, &sum, sizeof sum);
    return TELRU_OK;
}
