/**
 * @file
 * @brief One cache for many processes.
 *
 * The cache is memory, not a saved file, even where it has a path: a reboot, or a release with
 * another layout, starts it empty. telru_shm_save() and telru_shm_restore() carry entries over
 * those.
 *
 * Unrelated processes each call telru_shm_open() with the same path. Or a process calls
 * telru_shm_create() and then forks. All of them, with any number of threads each, then see one
 * cache of copied values. Each call does what its namesake in telru.h does, shard by shard.
 *
 * The cache is one or more shards of a fixed size, each with a lock and an order of its own. It
 * lends no pointer outside a callback, so it moves entries to join free space. They leave only in
 * the policy's order, and expired ones before live ones. An entry's key and value may be an eighth
 * of a shard. So the largest entry is 1/128 of a cache with the default 16 shards, an eighth of one
 * with a single shard, and never over 16 MiB.
 *
 * A worker may be killed at any instruction, also while it waits for a lock. No other then hangs,
 * crashes, or gets a torn, wrong or removed value. A shard that it was changing starts again empty,
 * which loses any counters that were kept there, and the statistic resets counts that. A get is a
 * change too. With wipe, a reset touches the whole shard. A worker that is only stopped holds up
 * its shard until it goes on, and with it the statistics, size, flush and every other call that
 * visits all shards.
 *
 * A lock knows its holder by a thread id, so all workers must be in one PID namespace. A call whose
 * lock stays held under its own thread's id gets TELRU_BUSY. A signal handler that has interrupted
 * a call must not use the cache, and must not call exec: on any thread but the first, that leaves
 * the shard locked for good.
 */
#ifndef TELRU_SHM_H
#define TELRU_SHM_H

#include "telru.h"

#ifdef __cplusplus
extern "C" {
#endif

/** A cache that processes share. */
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
 * @param bytes The memory that the shards divide among them. A few KiB come on top. 16 KiB is
 * always enough.
 * @param options The settings, which are copied, or NULL for the defaults.
 * @return TELRU_OK, TELRU_INVALID, TELRU_NO_MEMORY if the system refuses the mapping or bytes is
 * too little, or TELRU_UNSUPPORTED where fork() or robust locks are lacking.
 */
TELRU_API telru_status telru_shm_create(telru_shm **out, size_t bytes,
                                        const telru_options *options);

/**
 * @brief Joins the cache at a path, or makes it there.
 *
 * The path is in tmpfs, as under /dev/shm or /run, on 64-bit Linux with /proc. Any process of the
 * file's owner may join, and forked children inherit the cache. Its entries and their deadlines
 * outlive every process, even if all are killed. The file is made with mode 0600, and all its pages
 * are reserved at once, so a full tmpfs never raises SIGBUS. Of several creators at once, all get
 * one cache. No process calls a code address that another has written.
 *
 * A cache that cannot be joined is made anew, and empty, if no process has it open and bytes is not
 * 0. Otherwise the result says why. TELRU_EXISTS is for another size or other options.
 * TELRU_UNSUPPORTED is for another layout or boot, a copy, a cut or half-made cache, or one that is
 * in use in another PID namespace. TELRU_BUSY means that this process already uses the cache's
 * address, as on a second open. Any other file is TELRU_BAD_FILE and is never changed, but an empty
 * one counts as none.
 *
 * If the file is removed, its users go on, and later calls make a new one. Never write to it or cut
 * it while it is in use. Do not fork without exec while another thread is in this call: if the
 * parent were then killed, other openers would wait for the child.
 *
 * @param out Receives the cache, or NULL on failure.
 * @param path The file.
 * @param bytes As for telru_shm_create(), and at least 16 KiB. 0 only joins, whatever the cache's
 * settings, and never makes or empties it.
 * @param options As for telru_shm_create(), but clock and context are TELRU_INVALID.
 * @return TELRU_OK or one of the results above; TELRU_MISSING if bytes is 0 and there is no cache;
 * TELRU_IO_ERROR, which includes a symbolic link, anything but a plain file, another user's file
 * and one that others may write; TELRU_NO_MEMORY if there is too little room; TELRU_INVALID; or
 * TELRU_UNSUPPORTED, with nothing left behind, outside tmpfs and on other platforms.
 */
TELRU_API telru_status telru_shm_open(telru_shm **out, const char *path, size_t bytes,
                                      const telru_options *options);

/**
 * @brief Ends this process's use of the cache. Other processes go on as before.
 *
 * No other call on it may be running in this process, so a loader must not call this. The entries
 * stay as they are, also with wipe. The memory goes back to the system once no process uses it and
 * no path names it. From a step it does nothing.
 *
 * @param shm The cache, or NULL.
 */
TELRU_API void telru_shm_destroy(telru_shm *shm);

/**
 * @brief Stores a copy of some bytes.
 *
 * If the key's shard is full, expired entries go first, and then the policy's victims. An entry
 * whose key and value are more than an eighth of a shard, or than 16 MiB, gets TELRU_TOO_LARGE.
 *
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
 *
 * If the value is larger than room the result is TELRU_TOO_LARGE, and only size is written.
 *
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
 * @brief Copies a value out as telru_shm_get() does, loading it on a miss.
 *
 * One worker runs the loader, outside the shard's lock, and the others wait. If it fails or is
 * killed, or its value is not stored, one waiter loads next, and no entry is lost. A put, update,
 * increment, remove, remove_if or flush meanwhile wins: the value reaches this caller, and is not
 * stored. A shard runs 32 loads at once. Further callers wait, unless they are loaders themselves.
 *
 * The loader is that of telru_get_or_load() in a copying cache. It may point value at buffer. It
 * may use the cache, but gets TELRU_BUSY for its own key and for any load that waits for its own. A
 * child that it forks must not return from it. A load that a loader starts while all 32 are running
 * is not listed: it is shared with nobody, and its own key is not recognised.
 *
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param buffer Receives the bytes.
 * @param room The size of buffer. A loaded value that is larger is stored all the same.
 * @param size Receives the value's size if there is a value; may be NULL.
 * @param wait_ms How long to wait for other workers' loads. It may be 0 or TELRU_FOREVER.
 * @param load Sets value and value_size, may set the lifetime, and returns 0; or else fails.
 * @param arg Passed to load.
 * @return As telru_shm_get(), but never TELRU_MISSING; TELRU_LOAD_FAILED if this caller's loader
 * has failed; TELRU_NO_MEMORY if malloc cannot copy the key for it; or TELRU_PENDING once wait_ms
 * have passed.
 */
TELRU_API telru_status telru_shm_get_or_load(
    telru_shm *shm, const void *key, size_t key_len, void *buffer, size_t room, size_t *size,
    uint64_t wait_ms,
    int (*load)(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg),
    void *arg);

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
 * @brief Adds to a counter, atomically across all the processes.
 *
 * The value is a native int64_t. A missing key starts at 0 and gets ttl_ms. A present one keeps its
 * deadline.
 *
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param by What to add, which may be negative.
 * @param ttl_ms A new counter's lifetime in milliseconds; 0 for the default, or TELRU_FOREVER.
 * @param result Receives the sum on success only; may be NULL.
 * @return As telru_shm_put(); or with nothing changed, TELRU_INVALID for a value of another size
 * and TELRU_TOO_LARGE for an overflow.
 */
TELRU_API telru_status telru_shm_increment(telru_shm *shm, const void *key, size_t key_len,
                                           int64_t by, uint64_t ttl_ms, int64_t *result);

/**
 * @brief Promotes a live entry and restarts its lifetime.
 *
 * Giving a lifetime to an entry that had none takes memory, so it may evict.
 *
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param ttl_ms The lifetime in milliseconds; 0 for the cache's default, or TELRU_FOREVER.
 * @return As telru_touch().
 */
TELRU_API telru_status telru_shm_touch(telru_shm *shm, const void *key, size_t key_len,
                                       uint64_t ttl_ms);

/**
 * @brief Tells how long an entry has to live, without promoting it.
 *
 * That is the time to the sooner of its deadline and its idle limit.
 *
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param ms Receives the milliseconds or TELRU_FOREVER, on success only; may be NULL.
 * @return As telru_time_left().
 */
TELRU_API telru_status telru_shm_time_left(telru_shm *shm, const void *key, size_t key_len,
                                           uint64_t *ms);

/**
 * @brief Removes an entry.
 *
 * It also overrules a running load of the key, even though the result is then TELRU_MISSING.
 *
 * @param shm The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @return As telru_remove().
 */
TELRU_API telru_status telru_shm_remove(telru_shm *shm, const void *key, size_t key_len);

/**
 * @brief Visits the live entries, shard by shard, and in each the most recently used first.
 *
 * visit has the rules of a step in telru_shm_update(). It must not write to the item's bytes, which
 * live until it returns. A worker that dies in it costs no entries.
 *
 * @param shm The cache.
 * @param visit Called for each entry; nonzero stops the walk.
 * @param arg Passed to visit.
 * @return As telru_walk().
 */
TELRU_API telru_status telru_shm_walk(telru_shm *shm,
                                      int (*visit)(const telru_item *item, void *arg), void *arg);

/**
 * @brief Removes every live entry that matches, shard by shard.
 *
 * match has the rules of a step in telru_shm_update(). Every running load is overruled.
 *
 * @param shm The cache.
 * @param match Says whether an entry is to go.
 * @param arg Passed to match.
 * @param removed Receives the number removed; may be NULL.
 * @return TELRU_OK, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_shm_remove_if(telru_shm *shm,
                                           bool (*match)(const telru_item *item, void *arg),
                                           void *arg, size_t *removed);

/**
 * @brief Removes every expired entry, and lets other workers in as it goes.
 *
 * Puts drop expired entries as they need the space, so this is only for the count and for wipe.
 *
 * @param shm The cache.
 * @return The number removed.
 */
TELRU_API size_t telru_shm_purge_expired(telru_shm *shm);

/**
 * @brief Removes every entry, shard by shard.
 *
 * Every running load is overruled. On Linux the entries' pages go back to the system, unless the
 * cache has a path.
 *
 * @param shm The cache.
 * @return TELRU_OK, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_shm_flush(telru_shm *shm);

/**
 * @brief Counts the entries, shard by shard.
 *
 * Other workers may change one shard while the next is counted.
 *
 * @param shm The cache.
 * @return The count, which includes expired entries until they are purged or dropped for space.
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

/**
 * @brief Writes the live entries to a file, which any copying cache can restore too.
 *
 * It copies one shard at a time into this process's memory, so it needs as much as the entries
 * take. No lock is held during file I/O, and a worker that dies in a save costs no entries.
 * It does leave a temporary file beside path.
 *
 * @param shm The cache.
 * @param path As for telru_save(). It must not be the cache's own path.
 * @return As telru_save().
 */
TELRU_API telru_status telru_shm_save(telru_shm *shm, const char *path);

/**
 * @brief Adds the entries of a file that telru_shm_save() or telru_save() has written.
 *
 * It checks the whole file first, removes the expired entries, and then adds the newest entries
 * that fit, as telru_restore() does. It leaves keys that are present or loading alone. Where the
 * free space is in pieces, it may evict. It also brings back what has been removed since the save,
 * so call it before the workers start.
 *
 * @param shm The cache.
 * @param path The file.
 * @return As telru_restore().
 */
TELRU_API telru_status telru_shm_restore(telru_shm *shm, const char *path);

#ifdef __cplusplus
}
#endif

#endif
