/*
 * A caching proxy on libuv, with one thread.
 *
 * usage: uv_proxy BACK_END_PORT LIFETIME_MS REFRESH_AHEAD_MS RETRY_MS
 *
 * It prints the loopback port that it listens on, and runs until SIGINT or SIGTERM. A client sends
 * a key as a line, and gets a line in answer. The back end, also on loopback, is asked in the same
 * way. A client that closes its side of the connection has hung up.
 */
#include <telru/telru.h>

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <uv.h>

enum { LONGEST_LINE = 4096, PURGED_AT_ONCE = 100, ACCEPT_AGAIN_MS = 50 };

/* To a client, or to the back end. */
typedef struct connection {
    uv_tcp_t tcp; /* first, so that libuv's pointer is also ours */
    uv_connect_t connecting;
    uv_write_t writing;
    void (*on_line)(struct connection *); /* NULL once it has run */
    char line[LONGEST_LINE];
    size_t length;
    telru_waiter waiter; /* a client's */
    telru_handle *value; /* that is being sent to a client */
    telru_load *load;    /* that the back end is asked for */
} connection;

static telru_cache *cache;
static struct sockaddr_in back_end;
static uv_tcp_t listener;
static uv_timer_t accept_timer;
static uv_timer_t purge_timer;

static void hang_up(connection *c, int error);
static void start_fetch(telru_load *load);
static void send_line(connection *c, const void *text, size_t length, uv_write_cb then);

/* ---- The cache's part ---- */

static void close_after_reply(uv_write_t *writing, int error)
{
    hang_up((connection *)writing->handle, error);
}

static void reply(telru_waiter *waiter, telru_status status, int error, telru_handle *handle)
{
    connection *const client = waiter->arg;
    const char *const text = status == TELRU_OK ? telru_handle_value(handle)
                             : error != 0       ? uv_strerror(error)
                                                : telru_strerror(status);
    client->value = handle;
    send_line(client, text, status == TELRU_OK ? telru_value_size(text) : strlen(text),
              close_after_reply);
}

static void serve(connection *client)
{
    telru_handle *handle;
    telru_load *load;
    client->waiter = (telru_waiter){.done = reply, .arg = client};
    const telru_status status =
        telru_load_begin(cache, client->line, client->length, &client->waiter, &handle, &load);
    if (status != TELRU_PENDING)
        reply(&client->waiter, status, 0, handle);
    if (load)
        start_fetch(load);
}

static void purge(uv_timer_t *timer)
{
    uint64_t next_ms;
    const size_t purged = telru_purge_some(cache, PURGED_AT_ONCE, &next_ms);
    if (purged != 0)
        printf("purged %zu\n", purged);
    /* A timer of 0 would run again before any input was read. */
    if (next_ms != TELRU_FOREVER &&
        uv_timer_start(timer, purge, next_ms != 0 ? next_ms : 1, 0) != 0)
        puts("the timer has been closed");
}

static void store_answer(connection *fetch)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.value_size = fetch->length;
    const telru_status status = telru_load_finish(cache, fetch->load, fetch->line, &how);
    if (status != TELRU_OK) /* the waiters have been told */
        puts(telru_strerror(status));
    fetch->load = NULL;
    hang_up(fetch, 0);
    if (!uv_is_active((uv_handle_t *)&purge_timer)) /* else it is set for an earlier entry */
        purge(&purge_timer);
}

static void free_connection(uv_handle_t *tcp)
{
    telru_release(cache, ((connection *)tcp)->value);
    free(tcp);
}

/* The one way that a connection ends. */
static void hang_up(connection *c, int error)
{
    if (uv_is_closing((uv_handle_t *)c))
        return;
    uv_close((uv_handle_t *)c, free_connection);
    if (telru_stop_waiting(cache, &c->waiter))
        puts("a client has stopped waiting");
    if (c->load && telru_load_fail(cache, c->load, error != 0 ? error : UV_EOF) != TELRU_OK)
        abort(); /* only a wrong argument could cause that */
}

/* ---- The network's part ---- */

static void send_line(connection *c, const void *text, size_t length, uv_write_cb then)
{
    const uv_buf_t parts[] = {uv_buf_init((char *)text, (unsigned)length), uv_buf_init("\n", 1)};
    const int error = uv_write(&c->writing, (uv_stream_t *)c, parts, 2, then);
    if (error != 0)
        hang_up(c, error);
}

static void offer_room(uv_handle_t *tcp, size_t suggested, uv_buf_t *room)
{
    connection *const c = (connection *)tcp;
    (void)suggested;
    *room = uv_buf_init(c->line + c->length, (unsigned)(sizeof c->line - c->length));
}

/* It goes on reading after the line, to notice a hang-up. A full buffer is an error of libuv's. */
static void on_read(uv_stream_t *tcp, ssize_t count, const uv_buf_t *room)
{
    connection *const c = (connection *)tcp;
    void (*const on_line)(connection *) = c->on_line;
    if (count < 0) {
        hang_up(c, (int)count);
    } else if (on_line) {
        const char *const end = memchr(room->base, '\n', (size_t)count);
        c->length = end ? (size_t)(end - c->line) : c->length + (size_t)count;
        c->on_line = end ? NULL : on_line;
        if (end)
            on_line(c);
    }
}

static connection *new_connection(void (*on_line)(connection *))
{
    connection *const c = calloc(1, sizeof *c);
    if (!c || uv_tcp_init(uv_default_loop(), &c->tcp) != 0) {
        free(c);
        return NULL;
    }
    c->tcp.data = c; /* by which shut_down() knows it */
    c->on_line = on_line;
    return c;
}

static void await_answer(uv_write_t *writing, int error)
{
    if (error != 0 || (error = uv_read_start(writing->handle, offer_room, on_read)) != 0)
        hang_up((connection *)writing->handle, error);
}

/* The key is copied, since the load may end while it is being sent. */
static void send_key(uv_connect_t *connecting, int error)
{
    connection *const fetch = (connection *)connecting->handle;
    if (error != 0 || uv_is_closing((uv_handle_t *)fetch)) {
        hang_up(fetch, error);
        return;
    }
    size_t length;
    const void *const key = telru_load_key(fetch->load, &length);
    send_line(fetch, memcpy(fetch->line, key, length), length, await_answer);
}

static void start_fetch(telru_load *load)
{
    connection *const fetch = new_connection(store_answer);
    if (!fetch) {
        if (telru_load_fail(cache, load, UV_ENOMEM) != TELRU_OK)
            abort();
        return;
    }
    fetch->load = load;
    const int error =
        uv_tcp_connect(&fetch->connecting, &fetch->tcp, (struct sockaddr *)&back_end, send_key);
    if (error != 0)
        hang_up(fetch, error);
}

/* libuv reports no more connections until the waiting one has been accepted. So if there is no
 * memory for it, a timer tries again. */
static void accept_client(uv_timer_t *timer)
{
    connection *const client = new_connection(serve);
    if (!client) {
        if (uv_timer_start(timer, accept_client, ACCEPT_AGAIN_MS, 0) != 0)
            puts("the timer has been closed");
    } else if (uv_accept((uv_stream_t *)&listener, (uv_stream_t *)client) != 0 ||
               uv_read_start((uv_stream_t *)client, offer_room, on_read) != 0) {
        hang_up(client, 0);
    }
}

static void on_connection(uv_stream_t *server, int error)
{
    (void)server;
    if (error == 0)
        accept_client(&accept_timer);
}

static void close_handle(uv_handle_t *handle, void *arg)
{
    (void)arg;
    if (handle->data)
        hang_up(handle->data, UV_ECANCELED);
    else if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

static void shut_down(uv_signal_t *signal, int number)
{
    (void)number;
    uv_walk(signal->loop, close_handle, NULL);
}

/* Returns libuv's code. */
static int start_listening(uv_loop_t *loop, int back_end_port)
{
    static uv_signal_t signals[2];
    struct sockaddr_in address;
    int size = sizeof address;
    int error = uv_ip4_addr("127.0.0.1", back_end_port, &back_end);
    error = error ? error : uv_ip4_addr("127.0.0.1", 0, &address);
    error = error ? error : uv_timer_init(loop, &accept_timer);
    error = error ? error : uv_timer_init(loop, &purge_timer);
    for (int i = 0; i < 2; i++) {
        error = error ? error : uv_signal_init(loop, &signals[i]);
        error = error ? error : uv_signal_start(&signals[i], shut_down, i == 0 ? SIGINT : SIGTERM);
    }
    error = error ? error : uv_tcp_init(loop, &listener);
    error = error ? error : uv_tcp_bind(&listener, (struct sockaddr *)&address, 0);
    error = error ? error : uv_listen((uv_stream_t *)&listener, SOMAXCONN, on_connection);
    error = error ? error : uv_tcp_getsockname(&listener, (struct sockaddr *)&address, &size);
    if (error == 0)
        printf("%d\n", ntohs(address.sin_port));
    return error;
}

static bool read_number(const char *text, uint64_t *number)
{
    char *end;
    *number = strtoull(text, &end, 10);
    return *text >= '0' && *text <= '9' && *end == '\0';
}

int main(int argc, char **argv)
{
    telru_options options = TELRU_OPTIONS_INIT;
    uint64_t port = 0;
    if (argc != 5 || !read_number(argv[1], &port) || port > 65535 ||
        !read_number(argv[2], &options.default_ttl_ms) ||
        !read_number(argv[3], &options.refresh_ahead_ms) ||
        !read_number(argv[4], &options.refresh_retry_ms)) {
        (void)fputs("usage: uv_proxy BACK_END_PORT LIFETIME_MS REFRESH_AHEAD_MS RETRY_MS\n",
                    stderr);
        return EXIT_FAILURE;
    }
    options.copy_values = options.count_bytes = options.compact = true;
    options.max_weight = 64U << 20U;
    (void)signal(SIGPIPE, SIG_IGN);
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    const telru_status status = telru_create(&cache, TELRU_UNLIMITED, &options);
    const int error =
        status == TELRU_OK ? start_listening(uv_default_loop(), (int)port) : UV_ENOMEM;
    if (error != 0)
        (void)fprintf(stderr, "uv_proxy: %s\n", uv_strerror(error));
    const bool is_clean = error == 0 && uv_run(uv_default_loop(), UV_RUN_DEFAULT) == 0 &&
                          uv_loop_close(uv_default_loop()) == 0;
    telru_destroy(cache); /* every load has ended, and every handle is back */
    cache = NULL;
    return is_clean ? EXIT_SUCCESS : EXIT_FAILURE;
}
