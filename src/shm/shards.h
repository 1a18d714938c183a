/*
 * What a shared cache is made of, and how a call enters and leaves its shards.
 *
 *   | header, if it has a path | shard 0: locks, counts | shard 1 ... | buffer 0 | buffer 1 ... |
 *
 * Every process has the mapping at one address, so the pointers inside a buffer hold in all of
 * them. A worker that dies while it changes a shard may leave its buffer in any state. The next to
 * take the lock reads none of it, and creates the cache there anew.
 */
#ifndef TELRU_SHARDS_H
#define TELRU_SHARDS_H

#include "parts/key.h"
#include "shm/slots.h"

#include <telru/shm.h>

/* The statistics that a shard's cache counts up, and that a reset must not take back. */
enum { CARRIED_COUNTS = 6 };

/* `lock` guards the rest. The counts are atomic so that a kill cannot leave one half written. */
typedef struct {
    _Alignas(CACHE_LINE) robust_lock lock;
    telru_cache *cache;
    ATOMIC bool is_changing; /* if the lock's holder dies now, the cache cannot be trusted */
    load_slots loads;
    ATOMIC uint64_t resets;
    ATOMIC uint64_t ended_loads;
    ATOMIC uint64_t failed_loads;
    ATOMIC uint64_t before_reset[CARRIED_COUNTS]; /* what had been reported by the last reset */
    ATOMIC uint64_t reported[CARRIED_COUNTS];
} shared_shard;

/* What all the processes agree on. It has no padding, so it can be compared as bytes. */
typedef struct {
    uint64_t bytes;
    uint64_t shard_count;
    uint64_t default_ttl_ms;
    uint64_t idle_ms;
    uint64_t hash_seed;
    uint32_t policy;
    uint32_t wipe;
} shared_settings;

/* Each process has a copy of its own. */
struct telru_shm {
    shared_shard *shards;
    size_t header_size; /* of what comes before them in the mapping; 0 unless it has a path */
    shared_settings settings;
    uint64_t (*clock)(void *context);
    void *context;
    key_seed seed;
    ATOMIC uint32_t stepping;                    /* a bit for each shard in which a step runs */
    ATOMIC uintptr_t steppers[TELRU_MAX_SHARDS]; /* the thread that runs it, or 0 */
};

typedef enum { TO_READ, TO_CHANGE } shard_access;

size_t telru_mapping_size(const telru_shm *shm);

/* The most that an entry's key and value may add up to. */
size_t telru_largest_shared_entry(const telru_shm *shm);

/* Makes the locks and the empty caches in a zeroed mapping. */
telru_status telru_start_shards(const telru_shm *shm);

/* Readies the shards of a mapping that no process has been using. False if a lock is held all the
 * same, which shows that the bytes were copied from a cache in use. */
bool telru_revive_shards(const telru_shm *shm);

/* TELRU_INVALID for a NULL cache, and TELRU_BUSY from a step. Every call starts with this. */
telru_status telru_may_enter(telru_shm *shm);

/* Locks a shard. Returns false if the lock's holder has this thread's id, and keeps it. */
bool telru_enter_shared_shard(const telru_shm *shm, shared_shard *shard, shard_access access);

/* Starts a call on a key, and enters that key's shard. */
telru_status telru_enter_for_key(telru_shm *shm, const void *key, size_t key_len,
                                 shard_access access, shared_shard **out);

/* Until the mark is taken off again, this thread's calls on the cache are TELRU_BUSY. */
void telru_mark_step(telru_shm *shm, const shared_shard *shard, bool is_running);

uint64_t telru_fingerprint(const telru_shm *shm, const void *key, size_t key_len);

/* From here on, the death of the lock's holder costs no entries. */
static inline void end_changes(shared_shard *shard)
{
    KEEP_WRITES_IN_ORDER();
    STORE_RELAXED(&shard->is_changing, false);
}

/* Returns the status that it is given. */
static inline telru_status leave_shard(shared_shard *shard, telru_status status)
{
    end_changes(shard);
    telru_robust_release(&shard->lock);
    return status;
}

static inline bool has_path(const telru_shm *shm)
{
    return shm->header_size != 0;
}

static inline size_t shared_shard_count(const telru_shm *shm)
{
    return (size_t)shm->settings.shard_count;
}

#endif
