/*
 * A near cache: this process's own copy of the Redis strings that it reads most. Any number of
 * threads may read. It needs Redis 6.0.6 or later, which tells of a FLUSHALL, and a program that
 * ignores SIGPIPE.
 *
 * Another client's write shows as soon as its invalidation arrives. While invalidations cannot
 * arrive, or if the server is older, the cache is empty and every read goes to the server. No copy
 * outlives its key's lifetime on the server, or NEAR_LONGEST_MS. SWAPDB sends no invalidation, so
 * after one call telru_flush().
 *
 * The user must be allowed INFO, CLIENT ID, CLIENT TRACKING and SUBSCRIBE: see near_problem().
 */
#ifndef NEAR_CACHE_H
#define NEAR_CACHE_H

#include <telru/telru.h>

#include <hiredis/hiredis.h>
#include <pthread.h>
#include <stdatomic.h>

enum { NEAR_LONGEST_MS = 5 * 60 * 1000 };

typedef struct {
    telru_cache *cache; /* of redisReply */
    const char *host;
    int port;
    const char *prefix;
    size_t capacity;
    pthread_mutex_t lock;
    redisContext *reader; /* guarded by `lock`; NULL while there is no connection */
    pthread_t listener;
    atomic_bool closing;
    atomic_bool server_is_too_old;
    _Atomic(const char *) problem;
} near_cache;

/* `host` must outlive the cache. The server need not be up yet. */
telru_status near_open(near_cache *near, const char *host, int port, size_t capacity);

/* The same, but it caches and hears of only the keys that start with `prefix`, which spares a busy
 * server. That too must outlive the cache. */
telru_status near_open_prefix(near_cache *near, const char *host, int port, size_t capacity,
                              const char *prefix);

/* Why nothing is being cached, as a string that lives forever; or NULL. */
const char *near_problem(const near_cache *near);

void near_close(near_cache *near);

/* On TELRU_OK the handle's value is a redisReply, a string or nil, until telru_release().
 * TELRU_LOAD_FAILED means that the server could not be reached, or answered with an error. */
telru_status near_get(near_cache *near, const char *key, telru_handle **out);

#endif
