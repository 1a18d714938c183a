/* The shared cache's calls on one key. Each is its namesake, run inside that key's shard. */
#include "parts/growable.h"
#include "shm/shards.h"

/* ---- Changes that win over a load ---- */

static void overrule_key(const telru_shm *shm, shared_shard *shard, const void *key, size_t key_len)
{
    load_slots *const loads = &shard->loads;
    loads->changes++;
    if (UNLIKELY(loads->listed != 0))
        loads->listed &=
            ~slot_bit(telru_slots_find(loads, loads->listed, telru_fingerprint(shm, key, key_len)));
}

/* Whether a put that failed has removed its key instead. */
static bool has_removed_instead(telru_status status, bool or_remove)
{
    return or_remove && (status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY);
}

/* The options of the first release end before or_remove. */
static bool asks_for_removal(const telru_put_options *how)
{
    return how && growable_size(how) >= sizeof *how && how->or_remove;
}

telru_status telru_shm_put(telru_shm *shm, const void *key, size_t key_len, const void *data,
                           size_t size, const telru_put_options *how)
{
    shared_shard *shard;
    telru_status status = telru_enter_for_key(shm, key, key_len, TO_CHANGE, &shard);
    if (status != TELRU_OK)
        return status;
    status = telru_put_copy(shard->cache, key, key_len, data, size, how);
    if (LIKELY(status == TELRU_OK) || has_removed_instead(status, asks_for_removal(how)))
        overrule_key(shm, shard, key, key_len);
    return leave_shard(shard, status);
}

telru_status telru_shm_remove(telru_shm *shm, const void *key, size_t key_len)
{
    shared_shard *shard;
    telru_status status = telru_enter_for_key(shm, key, key_len, TO_CHANGE, &shard);
    if (status != TELRU_OK)
        return status;
    status = telru_remove(shard->cache, key, key_len);
    if (status == TELRU_OK || status == TELRU_MISSING)
        overrule_key(shm, shard, key, key_len);
    return leave_shard(shard, status);
}

/* A user's step, and what it has asked for. */
typedef struct {
    telru_action (*step)(const telru_item *present, void **value, telru_put_options *how,
                         void *arg);
    void *arg;
    telru_action action;
    bool or_remove;
} watched_step;

static telru_action watch_step(const telru_item *present, void **value, telru_put_options *how,
                               void *arg)
{
    watched_step *const watched = arg;
    watched->action = watched->step(present, value, how, watched->arg);
    watched->or_remove = how->or_remove;
    return watched->action;
}

telru_status telru_shm_update(telru_shm *shm, const void *key, size_t key_len,
                              telru_action (*step)(const telru_item *present, void **value,
                                                   telru_put_options *how, void *arg),
                              void *arg)
{
    shared_shard *shard;
    telru_status status = telru_enter_for_key(shm, key, key_len, TO_CHANGE, &shard);
    if (status != TELRU_OK)
        return status;
    watched_step watched = {step, arg, TELRU_LEAVE, false};
    telru_mark_step(shm, shard, true);
    status = telru_update(shard->cache, key, key_len, step ? watch_step : NULL, &watched);
    telru_mark_step(shm, shard, false);
    if (watched.action == TELRU_DROP ||
        (watched.action == TELRU_STORE &&
         (status == TELRU_OK || has_removed_instead(status, watched.or_remove))))
        overrule_key(shm, shard, key, key_len);
    return leave_shard(shard, status);
}

typedef struct {
    int64_t sum; /* it starts as what is to be added */
    uint64_t ttl_ms;
    telru_status refusal;
} counter_step;

/* An update keeps a present key's deadline, so the lifetime goes only to a new one. */
static telru_action add_to_counter(const telru_item *present, void **value, telru_put_options *how,
                                   void *arg)
{
    counter_step *const counter = arg;
    int64_t count = 0;
    if (present && how->value_size != sizeof count) {
        counter->refusal = TELRU_INVALID;
        return TELRU_LEAVE;
    }
    if (present)
        memcpy(&count, present->value, sizeof count);
    if (count > 0 ? counter->sum > INT64_MAX - count : counter->sum < INT64_MIN - count) {
        counter->refusal = TELRU_TOO_LARGE;
        return TELRU_LEAVE;
    }
    counter->sum += count;
    *value = &counter->sum;
    how->value_size = sizeof count;
    how->ttl_ms = counter->ttl_ms;
    return TELRU_STORE;
}

telru_status telru_shm_increment(telru_shm *shm, const void *key, size_t key_len, int64_t by,
                                 uint64_t ttl_ms, int64_t *result)
{
    counter_step counter = {by, ttl_ms, TELRU_OK};
    telru_status status = telru_shm_update(shm, key, key_len, add_to_counter, &counter);
    status = status == TELRU_OK ? counter.refusal : status;
    if (status == TELRU_OK && result)
        *result = counter.sum;
    return status;
}

/* ---- Calls that leave loads alone ---- */

telru_status telru_shm_get(telru_shm *shm, const void *key, size_t key_len, void *buffer,
                           size_t room, size_t *size)
{
    shared_shard *shard;
    const telru_status status = telru_enter_for_key(shm, key, key_len, TO_CHANGE, &shard);
    if (status != TELRU_OK)
        return status;
    return leave_shard(shard, telru_get_copy(shard->cache, key, key_len, buffer, room, size));
}

telru_status telru_shm_touch(telru_shm *shm, const void *key, size_t key_len, uint64_t ttl_ms)
{
    shared_shard *shard;
    const telru_status status = telru_enter_for_key(shm, key, key_len, TO_CHANGE, &shard);
    if (status != TELRU_OK)
        return status;
    return leave_shard(shard, telru_touch(shard->cache, key, key_len, ttl_ms));
}

telru_status telru_shm_time_left(telru_shm *shm, const void *key, size_t key_len, uint64_t *ms)
{
    shared_shard *shard;
    const telru_status status = telru_enter_for_key(shm, key, key_len, TO_READ, &shard);
    if (status != TELRU_OK)
        return status;
    return leave_shard(shard, telru_time_left(shard->cache, key, key_len, ms));
}
