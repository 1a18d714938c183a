/*
 * One connection reads values. Another, on its own thread, asks for tracking in broadcast mode and
 * hears of every key that changes. Only that one holds state on the server, so only it must be
 * watched. On a busy server, add a PREFIX to the tracking command.
 *
 * An invalidation can overtake the reply to a GET. The load is registered before the GET is sent,
 * so the telru_remove() for the invalidation overrules it, and the old value is never stored.
 */
#include "near_cache.h"

#include <poll.h>
#include <string.h>

enum { TICK_MS = 100, TICKS_BEFORE_PING = 10, TICKS_BEFORE_GIVING_UP = 20 };

static redisContext *connect_to_server(const near_cache *near)
{
    const struct timeval patience = {2, 0};
    redisContext *const connection = redisConnectWithTimeout(near->host, near->port, patience);
    if (connection && !connection->err && redisSetTimeout(connection, patience) == REDIS_OK)
        return connection;
    redisFree(connection);
    return NULL;
}

static redisReply *send_get(near_cache *near, const void *key, size_t key_len)
{
    if (!near->reader)
        near->reader = connect_to_server(near);
    redisReply *const reply =
        near->reader ? redisCommand(near->reader, "GET %b", key, key_len) : NULL;
    if (!reply) {
        redisFree(near->reader);
        near->reader = NULL;
        (void)telru_flush(near->cache); /* the listener may not have noticed yet */
    }
    return reply;
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    (void)how;
    near_cache *const near = arg;
    pthread_mutex_lock(&near->lock);
    const bool was_connected = near->reader != NULL;
    redisReply *reply = send_get(near, key, key_len);
    if (!reply && was_connected) /* the server may have closed an idle connection */
        reply = send_get(near, key, key_len);
    pthread_mutex_unlock(&near->lock);
    if (reply && reply->type != REDIS_REPLY_ERROR) {
        *value = reply;
        return 0;
    }
    freeReplyObject(reply);
    return -1;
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

static bool subscribe(redisContext *connection)
{
    redisReply *const id = redisCommand(connection, "CLIENT ID");
    const long long self = id ? id->integer : 0;
    return succeeded(id) &&
           succeeded(redisCommand(connection, "CLIENT TRACKING on REDIRECT %lld BCAST", self)) &&
           succeeded(redisCommand(connection, "SUBSCRIBE __redis__:invalidate"));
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

static void *keep_listening(void *arg)
{
    near_cache *const near = arg;
    for (; !near->closing; (void)poll(NULL, 0, TICK_MS)) {
        redisContext *const connection = connect_to_server(near);
        /* The flush overrules loads that began while nobody listened. */
        if (connection && subscribe(connection) && telru_flush(near->cache) == TELRU_OK &&
            telru_resize(near->cache, near->capacity) == TELRU_OK) {
            listen_while_connected(near, connection);
            /* Neither can fail, with one shard and no before_remove. */
            (void)telru_resize(near->cache, 0);
            (void)telru_flush(near->cache);
        }
        redisFree(connection);
    }
    return NULL;
}

static void free_reply(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason, (void)context;
    freeReplyObject(item->value);
}

telru_status near_open(near_cache *near, const char *host, int port, size_t capacity)
{
    *near = (near_cache){
        .host = host, .port = port, .capacity = capacity, .lock = PTHREAD_MUTEX_INITIALIZER};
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
