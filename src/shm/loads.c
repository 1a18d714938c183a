/*
 * The shared cache's get-or-load.
 *
 * A loader's result reaches its waiters only through the cache. So a waiter looks again whenever it
 * wakes, and if it finds neither the value nor a load, it is the next loader.
 */
#include "core/put.h"
#include "shm/shards.h"

#include <stdlib.h>

typedef struct {
    telru_shm *shm;
    shared_shard *shard;
    const void *key;
    size_t key_len;
    void *buffer;
    size_t room;
    size_t *size;
    uint64_t fingerprint;
    uint64_t worker;
    unsigned slot; /* of the load that it runs or waits for, or NO_LOAD_SLOT */
} shared_request;

/* The value may lie in the caller's buffer already. */
static telru_status hand_over(const shared_request *r, const void *value, size_t size)
{
    if (r->size)
        *r->size = size;
    if (size > r->room)
        return TELRU_TOO_LARGE;
    if (size != 0)
        memmove(r->buffer, value, size);
    return TELRU_OK;
}

/* ---- Loaders that wait for each other ---- */

/* Tells a load from all that run at about the same time, and shows where it is. It is never 0. */
static uint32_t name_of_load(size_t shard, const load_slot *slot)
{
    return (slot->number * TELRU_MAX_SHARDS + (uint32_t)shard) * 2 + 1;
}

/* Writes into each load that this worker is running, and returns whether there is any. */
static bool announce_wait(const shared_request *r, uint32_t awaited)
{
    bool is_loader = false;
    for (size_t i = 0; i < shared_shard_count(r->shm); i++) {
        load_slots *const loads = &r->shm->shards[i].loads;
        for (uint32_t bits = loads->open; bits != 0; bits &= bits - 1) {
            load_slot *const slot = &loads->slots[lowest_bit(bits)];
            if (slot->worker == r->worker) {
                slot->awaited = awaited;
                is_loader = true;
            }
        }
    }
    return is_loader;
}

/* Each worker announces its wait before it looks, so the last to close a circle always sees it. */
static bool leads_back_to_caller(const shared_request *r, uint32_t name)
{
    for (unsigned steps = 0; name != 0 && steps < TELRU_MAX_SHARDS * LOAD_SLOTS; steps++) {
        const size_t shard = name / 2 % TELRU_MAX_SHARDS;
        const load_slot *const slot =
            &r->shm->shards[shard].loads.slots[name / 2 / TELRU_MAX_SHARDS % LOAD_SLOTS];
        const uint32_t next = slot->awaited;
        const uint64_t worker = slot->worker;
        if (worker == 0 || name_of_load(shard, slot) != name) /* that load has ended */
            return false;
        if (worker == r->worker)
            return true;
        name = next;
    }
    return false;
}

/* A load that has been overruled counts too. Otherwise its loader could recurse without end. */
static bool is_loading_own_key(const shared_request *r)
{
    const load_slots *const loads = &r->shard->loads;
    for (uint32_t bits = loads->open; bits != 0; bits &= bits - 1) {
        const load_slot *const slot = &loads->slots[lowest_bit(bits)];
        if (slot->fingerprint == r->fingerprint && slot->worker == r->worker)
            return true;
    }
    return false;
}

/* ---- A miss ---- */

/* TELRU_MISSING if the caller is to load the key, and TELRU_PENDING if it is to wait. A loader
 * never waits for a free slot, since every slot may belong to a loader that does the same. */
static telru_status open_or_join(shared_request *r)
{
    load_slots *const loads = &r->shard->loads;
    telru_slots_drop_dead(loads);
    if (is_loading_own_key(r))
        return TELRU_BUSY;
    r->slot = telru_slots_find(loads, loads->listed, r->fingerprint);
    if (r->slot != NO_LOAD_SLOT) {
        const uint32_t name =
            name_of_load((size_t)(r->shard - r->shm->shards), &loads->slots[r->slot]);
        return announce_wait(r, name) && leads_back_to_caller(r, name) ? TELRU_BUSY : TELRU_PENDING;
    }
    r->slot = telru_slots_open(loads, r->fingerprint, r->worker);
    return r->slot != NO_LOAD_SLOT || announce_wait(r, 0) ? TELRU_MISSING : TELRU_PENDING;
}

/* Without a load to wait for, it waits for any slot to come free. */
static void sleep_on_load(const shared_request *r, uint64_t most_ms)
{
    load_slot *const slots = r->shard->loads.slots;
    if (r->slot == NO_LOAD_SLOT)
        telru_slots_await(slots, 1);
    else
        telru_slots_await(&slots[r->slot],
                          most_ms < ROBUST_SLEEP_MS ? (unsigned)most_ms : ROBUST_SLEEP_MS);
}

/* The call is in the shard, and stays there only with TELRU_MISSING. It has counted its miss, so
 * its further looks only peek. */
static telru_status await_turn(shared_request *r, uint64_t wait_ms)
{
    telru_status status = open_or_join(r);
    if (status == TELRU_MISSING)
        return status;
    const uint64_t began = telru_waiting_clock_ms();
    bool is_inside = true;
    /* The first millisecond may have been nearly over, so it does not count. */
    for (uint64_t waited = 0; status == TELRU_PENDING && wait_ms != 0 && waited <= wait_ms;
         waited = telru_waiting_clock_ms() - began) {
        (void)leave_shard(r->shard, status);
        sleep_on_load(r, saturating_sum(wait_ms - waited, 1));
        is_inside = telru_enter_shared_shard(r->shm, r->shard, TO_READ);
        void *value = NULL;
        status = is_inside ? telru_peek(r->shard->cache, r->key, r->key_len, &value) : TELRU_BUSY;
        if (status == TELRU_OK)
            status = hand_over(r, value, telru_value_size(value));
        else if (status == TELRU_MISSING)
            status = open_or_join(r);
    }
    (void)announce_wait(r, 0);
    return is_inside && status != TELRU_MISSING ? leave_shard(r->shard, status) : status;
}

/* As in any cache, a loader gets a key of its own: aligned, and with a zero byte after it. */
static char *copy_of_key(const shared_request *r)
{
    char *const key = calloc(r->key_len + 1, 1);
    return key && r->key_len != 0 ? memcpy(key, r->key, r->key_len) : key;
}

/* A load without a slot cannot be found by its key, so any change in its shard overrules it. */
static telru_status load_and_store(const shared_request *r,
                                   int (*load)(const void *key, size_t key_len, void **value,
                                               telru_put_options *how, void *arg),
                                   void *arg)
{
    shared_shard *const shard = r->shard;
    load_slots *const loads = &shard->loads;
    const uint64_t changes = loads->changes;
    (void)leave_shard(shard, TELRU_OK);

    char *const key = copy_of_key(r);
    void *value = NULL;
    padded_put_options padded = {TELRU_PUT_OPTIONS_INIT, {0}};
    const bool has_failed = !key || load(key, r->key_len, &value, &padded.how, arg) != 0;
    const size_t size = padded.how.value_size;
    padded.how.struct_size = sizeof padded.how;

    if (telru_enter_shared_shard(r->shm, shard, TO_CHANGE)) {
        const bool is_wanted = r->slot == NO_LOAD_SLOT ? loads->changes == changes
                                                       : (loads->listed & slot_bit(r->slot)) != 0;
        if (!has_failed && is_wanted && padded_is_storable(&padded))
            (void)telru_put_copy(shard->cache, key, r->key_len, value, size, &padded.how);
        (void)FETCH_ADD(&shard->ended_loads, 1, relaxed);
        (void)FETCH_ADD(&shard->failed_loads, has_failed, relaxed);
        if (r->slot != NO_LOAD_SLOT)
            telru_slots_close(loads, r->slot);
        (void)leave_shard(shard, TELRU_OK);
    } else if (r->slot != NO_LOAD_SLOT) { /* the next caller takes the load for a dead one */
        telru_robust_release(&loads->slots[r->slot].lock);
    }
    if (!key)
        return TELRU_NO_MEMORY;
    telru_status status = TELRU_LOAD_FAILED;
    if (!has_failed)
        status = value || size == 0 ? hand_over(r, value, size) : TELRU_INVALID;
    wipe_bytes(key, r->key_len);
    free(key);
    return status;
}

telru_status telru_shm_get_or_load(telru_shm *shm, const void *key, size_t key_len, void *buffer,
                                   size_t room, size_t *size, uint64_t wait_ms,
                                   int (*load)(const void *key, size_t key_len, void **value,
                                               telru_put_options *how, void *arg),
                                   void *arg)
{
    shared_shard *shard;
    telru_status status =
        load ? telru_enter_for_key(shm, key, key_len, TO_CHANGE, &shard) : TELRU_INVALID;
    if (status != TELRU_OK)
        return status;
    status = telru_get_copy(shard->cache, key, key_len, buffer, room, size);
    if (status != TELRU_MISSING)
        return leave_shard(shard, status);
    end_changes(shard);
    shared_request r = {.shm = shm,
                        .shard = shard,
                        .key = key,
                        .key_len = key_len,
                        .buffer = buffer,
                        .room = room,
                        .size = size,
                        .fingerprint = telru_fingerprint(shm, key, key_len),
                        .worker = telru_worker_id()};
    status = await_turn(&r, wait_ms);
    return status == TELRU_MISSING ? load_and_store(&r, load, arg) : status;
}
