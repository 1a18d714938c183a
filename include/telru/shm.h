/**
 * @file
 * @brief One cache for forked workers.
 *
 * A process creates the cache and then forks. It and all its descendants, with any number of
 * threads each, then see one cache of copied values. The calls behave as telru_put_copy(),
 * telru_get_copy() and their namesakes in telru.h do.
 *
 * The cache is one or more shards in a shared mapping. Each is a cache in a buffer, as made by
 * telru_create_in(), behind a lock of its own. An entry's key and value may be an eighth of a
 * shard.
 *
 * A worker may be killed at any instruction, also while it waits for a lock. No other then hangs,
 * crashes, or gets a torn, wrong or removed value. The shard whose lock it held starts again empty,
 * which loses any counters that were kept there, and the statistic resets counts that. A worker
 * that is only stopped holds up its shard until it goes on.
 */
#ifndef TELRU_SHM_H
#define TELRU_SHM_H

#include "telru.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A cache that forked processes share. */
typedef struct telru_shm telru_shm;

/**
 * @brief Makes an empty cache for this process and those that it forks from now on.
 *
 * Of the options it takes policy, default_ttl_ms, idle_ms, shards, hash_seed, clock, context and
 * wipe. A clock must agree across the processes, and what context points to is not shared for you.
 * thread_safe, copy_values, count_bytes and compact make no difference. Any other is TELRU_INVALID.
 *
 * shards is 16 if it is 0. It is rounded down to a power of two, at most TELRU_MAX_SHARDS, and
 * halved until each shard has at least 256 KiB.
 *
 * @param out Receives the cache, or NULL on failure.
 * @param bytes The memory that the shards divide among them. Their locks come on top. 16 KiB is
 * always enough.
 * @param options The settings, which are copied, or NULL for the defaults.
 * @return TELRU_OK, TELRU_INVALID, TELRU_NO_MEMORY if the system refuses the mapping or bytes is
 * too little, or TELRU_UNSUPPORTED where fork() or robust locks are lacking.
 */
TELRU_API telru_status telru_shm_create(telru_shm **out, size_t bytes,
                                        const telru_options *options);

/**
 * @brief Ends this process's use of the cache. Other processes go on as before.
 *
 * No other call on it may be running in this process. The entries stay as they are, also with wipe,
 * and the memory goes back to the system once no process uses it. From a step it does nothing.
 *
 * @param shm The cache, or NULL.
 */
TELRU_API void telru_shm_destroy(telru_shm *shm);

/**
 * @brief Stores a copy of some bytes.
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param data The bytes, which stay the caller's.
 * @param size Their number.
 * @param how The settings, or NULL for those of a plain put.
 * @return As telru_put_copy().
 */
TELRU_API telru_status telru_shm_put(telru_shm *shm, const void *key, size_t key_len,
                                     const void *data, size_t size, const telru_put_options *how);

/**
 * @brief Finds and promotes a value, and copies it out.
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param buffer Receives the bytes.
 * @param room The size of buffer.
 * @param size Receives the value's size if the key is present; may be NULL.
 * @return As telru_get_copy().
 */
TELRU_API telru_status telru_shm_get(telru_shm *shm, const void *key, size_t key_len, void *buffer,
                                     size_t room, size_t *size);

/**
 * @brief Reads an entry and changes it, atomically across all the processes.
 *
 * The step runs under its shard's lock, so a slow one holds up that shard. It must not fork. A call
 * from it on the same cache gets TELRU_BUSY, or 0 from telru_shm_size(), whatever the shard.
 *
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param step Says what to do, as for telru_update() in a copying cache.
 * @param arg Passed to step.
 * @return As telru_update().
 */
TELRU_API telru_status telru_shm_update(telru_shm *shm, const void *key, size_t key_len,
                                        telru_action (*step)(const telru_item *present,
                                                             void **value, telru_put_options *how,
                                                             void *arg),
                                        void *arg);

/**
 * @brief Removes an entry.
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @return As telru_remove().
 */
TELRU_API telru_status telru_shm_remove(telru_shm *shm, const void *key, size_t key_len);

/**
 * @brief Removes every entry, shard by shard.
 * @param shm The cache.
 * @return TELRU_OK, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_shm_flush(telru_shm *shm);

/**
 * @brief Counts the entries, shard by shard.
 * @param shm The cache.
 * @return The count, which includes expired entries until they are dropped for space.
 */
TELRU_API size_t telru_shm_size(telru_shm *shm);

/**
 * @brief Reads the statistics of all the processes together.
 *
 * The counts never go back, but a reset may lose what its shard had counted since they were last
 * read.
 *
 * @param shm The cache.
 * @param stats Set to TELRU_STATS_INIT beforehand.
 * @return As telru_get_stats().
 */
TELRU_API telru_status telru_shm_get_stats(telru_shm *shm, telru_stats *stats);

#ifdef __cplusplus
}
#endif

#endif
