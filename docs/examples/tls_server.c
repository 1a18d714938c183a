/*
 * A TLS server with four forked workers that share their sessions, on OpenSSL.
 *
 * usage: tls_server CERTIFICATE KEY LIFETIME_S
 *
 * It prints the loopback port that it listens on, and runs until SIGINT or SIGTERM. A worker serves
 * one client at a time. It sends a line with its process id and "new" or "resumed", and then echoes
 * what it gets. A worker that dies is replaced.
 *
 * Tickets are off, so a client can resume only a session that the server has kept. A session holds
 * its secret, so the cache wipes each one that it lets go of. An expired session is never served,
 * but its bytes stay until its space is needed.
 */
#include <telru/shm.h>

#include <arpa/inet.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORKERS = 4, CACHE_BYTES = 16 << 20, LARGEST_SESSION = 8192, CLIENT_TIMEOUT_S = 30 };

/* ---- OpenSSL's external session cache ---- */

/* A cache that fails costs only a full handshake, so the server says so and goes on. */
static bool succeeded(telru_status status)
{
    if (status != TELRU_OK && status != TELRU_MISSING)
        (void)fprintf(stderr, "tls_server: the session cache: %s\n", telru_strerror(status));
    return status == TELRU_OK;
}

static telru_shm *sessions_of(const SSL_CTX *context)
{
    return SSL_CTX_get_app_data(context);
}

static int store_session(SSL *connection, SSL_SESSION *session)
{
    unsigned char bytes[LARGEST_SESSION];
    unsigned char *end = bytes;
    const int size = i2d_SSL_SESSION(session, NULL);
    if (size > 0 && size <= LARGEST_SESSION && i2d_SSL_SESSION(session, &end) == size) {
        unsigned id_len = 0;
        const unsigned char *const id = SSL_SESSION_get_id(session, &id_len);
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.ttl_ms = (uint64_t)SSL_SESSION_get_timeout(session) * 1000;
        (void)succeeded(telru_shm_put(sessions_of(SSL_get_SSL_CTX(connection)), id, id_len, bytes,
                                      (size_t)size, &how));
    }
    OPENSSL_cleanse(bytes, sizeof bytes);
    return 0; /* no reference to the session is kept */
}

static SSL_SESSION *find_session(SSL *connection, const unsigned char *id, int id_len, int *copy)
{
    unsigned char bytes[LARGEST_SESSION];
    const unsigned char *next = bytes;
    size_t size = 0;
    *copy = 0; /* OpenSSL takes over the only reference */
    if (!succeeded(telru_shm_get(sessions_of(SSL_get_SSL_CTX(connection)), id, (size_t)id_len,
                                 bytes, sizeof bytes, &size)))
        return NULL;
    SSL_SESSION *const session = d2i_SSL_SESSION(NULL, &next, (long)size);
    OPENSSL_cleanse(bytes, size);
    return session;
}

static void forget_session(SSL_CTX *context, SSL_SESSION *session)
{
    unsigned id_len = 0;
    const unsigned char *const id = SSL_SESSION_get_id(session, &id_len);
    (void)succeeded(telru_shm_remove(sessions_of(context), id, id_len));
}

static bool share_sessions(SSL_CTX *context, telru_shm *sessions, long lifetime_s)
{
    static const unsigned char name[] = "tls_server";
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_timeout(context, lifetime_s);
    /* A copy inside one worker would outlive the session's removal by another. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_SERVER | SSL_SESS_CACHE_NO_INTERNAL);
    SSL_CTX_sess_set_new_cb(context, store_session);
    SSL_CTX_sess_set_get_cb(context, find_session);
    SSL_CTX_sess_set_remove_cb(context, forget_session);
    return SSL_CTX_set_app_data(context, sessions) == 1 &&
           SSL_CTX_set_num_tickets(context, 1) == 1 && /* in TLS 1.3, the ids that a client gets */
           SSL_CTX_set_session_id_context(context, name, sizeof name - 1) == 1;
}

/* ---- A worker ---- */

/* OpenSSL forgets the session of a connection that was not shut down in good order. */
static void converse(SSL *connection)
{
    char text[4096];
    int size = snprintf(text, sizeof text, "%ld %s\n", (long)getpid(),
                        SSL_session_reused(connection) ? "resumed" : "new");
    while (size > 0 && SSL_write(connection, text, size) == size)
        size = SSL_read(connection, text, sizeof text);
    if (size <= 0 && SSL_get_error(connection, size) == SSL_ERROR_ZERO_RETURN)
        (void)SSL_shutdown(connection); /* the client need not wait for the reply */
}

static void serve(SSL_CTX *context, int client)
{
    const struct timeval timeout = {CLIENT_TIMEOUT_S, 0};
    SSL *const connection = SSL_new(context);
    if (connection && setsockopt(client, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0 &&
        setsockopt(client, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0 &&
        SSL_set_fd(connection, client) == 1 && SSL_accept(connection) == 1)
        converse(connection);
    SSL_free(connection);
    ERR_print_errors_fp(stderr);
}

static _Noreturn void work(SSL_CTX *context, int listener)
{
    for (;;) {
        const int client = accept(listener, NULL, NULL);
        if (client >= 0) {
            serve(context, client);
            (void)close(client);
        } else if (errno != EINTR && errno != ECONNABORTED) {
            perror("tls_server: accept");
            (void)sleep(1);
        }
    }
}

/* ---- The parent ---- */

/* Returns the socket, or -1. */
static int listen_on_loopback(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0);
    if (listener < 0)
        return -1;
    if (bind(listener, (struct sockaddr *)&address, size) == 0 && listen(listener, 128) == 0 &&
        getsockname(listener, (struct sockaddr *)&address, &size) == 0 &&
        printf("%d\n", ntohs(address.sin_port)) > 0 && fflush(stdout) == 0)
        return listener;
    (void)close(listener);
    return -1;
}

/* Forks a worker for each place that has none, or whose worker has died. */
static bool fill_places(pid_t *workers, SSL_CTX *context, int listener, const sigset_t *blocked)
{
    for (size_t i = 0; i < WORKERS; i++) {
        if (workers[i] > 0 && waitpid(workers[i], NULL, WNOHANG) == 0)
            continue;
        workers[i] = fork();
        if (workers[i] < 0)
            return false;
        if (workers[i] == 0) {
            (void)sigprocmask(SIG_UNBLOCK, blocked, NULL);
            work(context, listener);
        }
    }
    return true;
}

/* FreeBSD discards a blocked SIGCHLD that has no handler, and sigwait() would never get it. */
static void keep_signal(int number)
{
    (void)number;
}

/* Returns true if it was asked to stop, and false if it could not go on. */
static bool supervise(SSL_CTX *context)
{
    sigset_t awaited;
    if (sigemptyset(&awaited) != 0 || sigaddset(&awaited, SIGCHLD) != 0 ||
        sigaddset(&awaited, SIGINT) != 0 || sigaddset(&awaited, SIGTERM) != 0 ||
        sigprocmask(SIG_BLOCK, &awaited, NULL) != 0 || signal(SIGPIPE, SIG_IGN) == SIG_ERR ||
        signal(SIGCHLD, keep_signal) == SIG_ERR)
        return false;
    const int listener = listen_on_loopback();
    if (listener < 0)
        return false;
    pid_t workers[WORKERS] = {0};
    int received = SIGCHLD;
    bool is_well = true;
    while (is_well && received == SIGCHLD)
        is_well =
            fill_places(workers, context, listener, &awaited) && sigwait(&awaited, &received) == 0;
    for (size_t i = 0; i < WORKERS; i++) {
        if (workers[i] > 0 && kill(workers[i], SIGTERM) == 0)
            (void)waitpid(workers[i], NULL, 0);
    }
    (void)close(listener);
    return is_well;
}

int main(int argc, char **argv)
{
    char *end = NULL;
    const long lifetime_s = argc == 4 ? strtol(argv[3], &end, 10) : 0;
    if (lifetime_s < 1 || lifetime_s > 86400 || *end != '\0') {
        (void)fputs("usage: tls_server CERTIFICATE KEY LIFETIME_S (1 to 86400)\n", stderr);
        return 2;
    }
    telru_options options = TELRU_OPTIONS_INIT;
    options.wipe = true;
    telru_shm *sessions = NULL;
    if (!succeeded(telru_shm_create(&sessions, CACHE_BYTES, &options))) /* before any fork */
        return 1;
    SSL_CTX *const context = SSL_CTX_new(TLS_server_method());
    bool is_well = context && SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) == 1 &&
                   SSL_CTX_use_certificate_chain_file(context, argv[1]) == 1 &&
                   SSL_CTX_use_PrivateKey_file(context, argv[2], SSL_FILETYPE_PEM) == 1 &&
                   share_sessions(context, sessions, lifetime_s);
    if (!is_well) {
        ERR_print_errors_fp(stderr);
    } else if (!supervise(context)) {
        perror("tls_server");
        is_well = false;
    }
    SSL_CTX_free(context);
    telru_shm_destroy(sessions);
    return is_well ? 0 : 1;
}
