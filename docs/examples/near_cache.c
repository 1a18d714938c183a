/*
 * One connection reads values. Another, on its own thread, asks for tracking in broadcast mode and
 * hears of every key that changes. Only that one holds state on the server, so only it must be
 * watched.
 *
 * An invalidation can overtake the reply to a GET. The load is registered before the GET is sent,
 * so the telru_remove() for the invalidation overrules it, and the old value is never stored.
 *
 * The server tells of an expired key only when it gets round to deleting it, which can take
 * minutes. So each value is fetched with its lifetime.
 */
#include "near_cache.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    TICK_MS = 100,
    TICKS_BEFORE_PING = 10,
    TICKS_BEFORE_GIVING_UP = 20,
    MOST_TICKS_BETWEEN_TRIES = 50
};

static redisContext *connect_to_server(const near_cache *near)
{
    const struct timeval patience = {2, 0};
    redisContext *const connection = redisConnectWithTimeout(near->host, near->port, patience);
    if (connection && !connection->err && redisSetTimeout(connection, patience) == REDIS_OK)
        return connection;
    redisFree(connection);
    return NULL;
}

static long long now_ms(void)
{
    struct timespec now = {0, 0};
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

/* Fetches the value and its PTTL in one round trip. On failure both replies are NULL. */
static bool fetch(near_cache *near, const char *key, void *replies[2])
{
    if (!near->reader)
        near->reader = connect_to_server(near);
    if (near->reader && redisAppendCommand(near->reader, "GET %s", key) == REDIS_OK &&
        redisAppendCommand(near->reader, "PTTL %s", key) == REDIS_OK &&
        redisGetReply(near->reader, &replies[0]) == REDIS_OK &&
        redisGetReply(near->reader, &replies[1]) == REDIS_OK)
        return true;
    freeReplyObject(replies[0]);
    replies[0] = NULL;
    redisFree(near->reader);
    near->reader = NULL;
    (void)telru_flush(near->cache); /* the listener may not have noticed yet */
    return false;
}

/* PTTL is -1 for a key with no lifetime, and -2 for none: perhaps one that has just expired. */
static long long lifetime_of(const redisReply *value, const redisReply *pttl)
{
    if (pttl->type != REDIS_REPLY_INTEGER)
        return 0;
    const bool is_endless = pttl->integer == -1 || value->type == REDIS_REPLY_NIL;
    return is_endless || pttl->integer > NEAR_LONGEST_MS ? NEAR_LONGEST_MS : pttl->integer;
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    (void)key_len; /* a stored key is followed by a zero byte */
    near_cache *const near = arg;
    void *replies[2] = {NULL, NULL};
    pthread_mutex_lock(&near->lock);
    const long long asked_at = now_ms();
    const bool was_connected = near->reader != NULL; /* the server may have closed it meanwhile */
    const bool fetched = fetch(near, key, replies) || (was_connected && fetch(near, key, replies));
    pthread_mutex_unlock(&near->lock);
    redisReply *const reply = replies[0];
    const bool ok = fetched && reply->type != REDIS_REPLY_ERROR;
    if (ok) {
        const long long left = lifetime_of(reply, replies[1]) - (now_ms() - asked_at);
        how->no_store = left <= 0 || strncmp(key, near->prefix, strlen(near->prefix)) != 0;
        how->ttl_ms = left > 0 ? (uint64_t)left : 0;
        *value = reply;
    } else {
        freeReplyObject(reply);
    }
    freeReplyObject(replies[1]);
    return ok ? 0 : -1;
}

telru_status near_get(near_cache *near, const char *key, telru_handle **out)
{
    return telru_get_or_load(near->cache, key, strlen(key), load, near, out);
}

/* Frees the reply. */
static bool succeeded(redisReply *reply)
{
    const bool ok = reply && reply->type != REDIS_REPLY_ERROR;
    freeReplyObject(reply);
    return ok;
}

/* These two return the problem, or NULL. */
static const char *check_version(near_cache *near, redisContext *connection)
{
    redisReply *const info = redisCommand(connection, "INFO server");
    char *text = info && info->str ? strstr(info->str, "redis_version:") : NULL;
    long version = 0;
    text = text ? strchr(text, ':') : NULL;
    for (int part = 0; text && part < 3; part++)
        version = version * 1000 + (*text ? strtol(text + 1, &text, 10) : 0);
    freeReplyObject(info);
    near->server_is_too_old = version != 0 && version < 6000006;
    if (version == 0)
        return "the server refuses INFO";
    return near->server_is_too_old ? "the server is older than 6.0.6" : NULL;
}

static const char *subscribe(redisContext *connection, const char *prefix)
{
    redisReply *const id = redisCommand(connection, "CLIENT ID");
    const long long self = id ? id->integer : 0;
    if (!succeeded(id))
        return "the server refuses CLIENT ID";
    if (!succeeded(redisCommand(connection, "CLIENT TRACKING on REDIRECT %lld BCAST PREFIX %s",
                                self, prefix)))
        return "the server refuses CLIENT TRACKING";
    if (!succeeded(redisCommand(connection, "SUBSCRIBE __redis__:invalidate")))
        return "the server refuses SUBSCRIBE";
    return NULL;
}

static void invalidate(telru_cache *cache, const redisReply *message)
{
    if (message->type != REDIS_REPLY_ARRAY || message->elements != 3)
        return; /* the answer to a PING */
    const redisReply *const keys = message->element[2];
    if (keys->type != REDIS_REPLY_ARRAY) /* the database was flushed */
        (void)telru_flush(cache);
    for (size_t i = 0; i < keys->elements; i++) /* most are not cached, and give TELRU_MISSING */
        (void)telru_remove(cache, keys->element[i]->str, (size_t)keys->element[i]->len);
}

static bool drain_messages(telru_cache *cache, redisContext *connection)
{
    for (void *message = NULL; redisGetReplyFromReader(connection, &message) == REDIS_OK;) {
        if (!message)
            return true;
        invalidate(cache, message);
        freeReplyObject(message);
    }
    return false;
}

/* Returns when the connection is lost or silent, or the cache is closing. */
static void listen_while_connected(near_cache *near, redisContext *connection)
{
    struct pollfd socket = {connection->fd, POLLIN, 0};
    int silent_ticks = 0;
    while (!near->closing && silent_ticks < TICKS_BEFORE_GIVING_UP &&
           drain_messages(near->cache, connection)) {
        if (poll(&socket, 1, TICK_MS) > 0) {
            silent_ticks = 0;
            if (redisBufferRead(connection) != REDIS_OK)
                return;
        } else if (++silent_ticks == TICKS_BEFORE_PING) {
            if (redisAppendCommand(connection, "PING") != REDIS_OK ||
                redisBufferWrite(connection, NULL) != REDIS_OK)
                return;
        }
    }
}

/* Returns the problem that kept it from listening, or NULL if it has listened for a while. */
static const char *try_to_listen(near_cache *near)
{
    redisContext *const connection = connect_to_server(near);
    const char *problem = connection ? check_version(near, connection) : NULL;
    if (connection && !problem)
        problem = subscribe(connection, near->prefix);
    if (!connection || connection->err)
        problem = "the server cannot be reached";
    if (!problem) {
        /* None of these can fail, with one shard and no before_remove. The first flush overrules
         * loads that began while nobody listened. */
        (void)telru_flush(near->cache);
        (void)telru_resize(near->cache, near->capacity);
        near->problem = NULL;
        listen_while_connected(near, connection);
        (void)telru_resize(near->cache, 0);
        (void)telru_flush(near->cache);
    }
    redisFree(connection);
    return problem;
}

/* Each try that fails doubles the wait for the next. */
static void *keep_listening(void *arg)
{
    near_cache *const near = arg;
    for (int ticks = 1; !near->closing;) {
        const char *const problem = try_to_listen(near);
        near->problem = problem ? problem : "the connection was lost";
        ticks = !problem                               ? 1
                : ticks * 2 < MOST_TICKS_BETWEEN_TRIES ? ticks * 2
                                                       : MOST_TICKS_BETWEEN_TRIES;
        for (int tick = 0; tick < ticks && !near->closing; tick++)
            (void)poll(NULL, 0, TICK_MS);
    }
    return NULL;
}

const char *near_problem(const near_cache *near)
{
    return near->problem;
}

static void free_reply(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason, (void)context;
    freeReplyObject(item->value);
}

telru_status near_open(near_cache *near, const char *host, int port, size_t capacity)
{
    return near_open_prefix(near, host, port, capacity, "");
}

telru_status near_open_prefix(near_cache *near, const char *host, int port, size_t capacity,
                              const char *prefix)
{
    *near = (near_cache){.host = host,
                         .port = port,
                         .prefix = prefix,
                         .capacity = capacity,
                         .lock = PTHREAD_MUTEX_INITIALIZER};
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = free_reply;
    options.thread_safe = true;
    options.allow_zero_capacity = true;
    const telru_status status = telru_create(&near->cache, 0, &options);
    if (status == TELRU_OK && pthread_create(&near->listener, NULL, keep_listening, near) != 0) {
        telru_destroy(near->cache);
        return TELRU_NO_MEMORY;
    }
    return status;
}

void near_close(near_cache *near)
{
    near->closing = true;
    pthread_join(near->listener, NULL);
    telru_destroy(near->cache);
    redisFree(near->reader);
}
