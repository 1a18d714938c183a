/*
 * The TLS server, on its own loopback port and with a certificate that this test makes.
 *
 * A worker serves one client at a time, so clients that are connected at once have different ones.
 */
#include "workers.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

enum { WORKERS = 4 };

static const int VERSIONS[] = {TLS1_2_VERSION, TLS1_3_VERSION};

static const char *program;
static char identity[] = "tls-identity-XXXXXX"; /* the file with the certificate and its key */
static SSL_CTX *context;
static pid_t server;
static struct sockaddr_in address;

static EVP_PKEY *make_key(void)
{
    EVP_PKEY *key = NULL;
    EVP_PKEY_CTX *const maker = EVP_PKEY_CTX_new_id(EVP_PKEY_ED25519, NULL);
    assert_true(maker && EVP_PKEY_keygen_init(maker) == 1 && EVP_PKEY_keygen(maker, &key) == 1);
    EVP_PKEY_CTX_free(maker);
    return key;
}

/* The clients trust this certificate and no other. */
static int make_identity(void **state)
{
    (void)state;
    EVP_PKEY *const key = make_key();
    X509 *const certificate = X509_new();
    X509_NAME *const name = X509_get_subject_name(certificate);
    assert_true(X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC,
                                           (const unsigned char *)"localhost", -1, -1, 0) &&
                X509_set_issuer_name(certificate, name) &&
                X509_gmtime_adj(X509_getm_notBefore(certificate), -3600) &&
                X509_gmtime_adj(X509_getm_notAfter(certificate), 3600) &&
                X509_set_pubkey(certificate, key) && X509_sign(certificate, key, NULL));
    FILE *const file = fdopen(mkstemp(identity), "w");
    assert_true(file && PEM_write_X509(file, certificate) &&
                PEM_write_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL) && fclose(file) == 0);
    context = SSL_CTX_new(TLS_client_method());
    assert_true(context && X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate));
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return 0;
}

static int remove_identity(void **state)
{
    (void)state;
    SSL_CTX_free(context);
    return remove(identity);
}

typedef struct {
    const char *lifetime_s;
    int output[2];
} launch;

static void become_server(void *arg)
{
    const launch *const l = arg;
    CHECK(setpgid(0, 0) == 0 && dup2(l->output[1], STDOUT_FILENO) >= 0);
    CHECK(execl(program, program, identity, identity, l->lifetime_s, (char *)NULL) == 0);
}

static void start_server(const char *lifetime_s)
{
    launch l = {.lifetime_s = lifetime_s};
    assert_int_equal(pipe(l.output), 0);
    server = start_worker(become_server, &l);
    close(l.output[1]);
    char port[16] = "";
    assert_true(read(l.output[0], port, sizeof port - 1) > 0);
    close(l.output[0]);
    address = (struct sockaddr_in){.sin_family = AF_INET,
                                   .sin_port = htons((uint16_t)strtol(port, NULL, 10)),
                                   .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

/* The server is a process group of its own, and none of it may be left. */
static void stop_server(void)
{
    assert_int_equal(kill(server, SIGTERM), 0);
    expect_success(server);
    const int found = kill(-server, 0);
    server = 0;
    assert_int_equal(found, -1);
}

static int end_server_of_failed_test(void **state)
{
    (void)state;
    if (server > 0)
        (void)kill(-server, SIGKILL);
    server = 0;
    return 0;
}

typedef struct {
    SSL *connection;
    pid_t worker;
    bool is_resumed;
} client;

/* The connection gets a copy of the session, since OpenSSL marks one that it finds fault with. */
static client connect_with(int version, SSL_SESSION *session)
{
    const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    const struct timeval patience = {PATIENCE_S, 0};
    assert_true(setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0 &&
                setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
    assert_int_equal(connect(descriptor, (struct sockaddr *)&address, sizeof address), 0);
    SSL *const connection = SSL_new(context);
    SSL_SESSION *const copy = session ? SSL_SESSION_dup(session) : NULL;
    assert_true(connection && SSL_set_fd(connection, descriptor) &&
                SSL_set_max_proto_version(connection, version) &&
                SSL_set_session(connection, copy));
    SSL_SESSION_free(copy);
    assert_int_equal(SSL_connect(connection), 1);
    assert_int_equal(SSL_version(connection), version);
    char greeting[64] = "";
    char *rest = NULL;
    assert_true(SSL_read(connection, greeting, sizeof greeting - 1) > 0);
    const client made = {connection, (pid_t)strtol(greeting, &rest, 10),
                         SSL_session_reused(connection) == 1};
    assert_string_equal(rest, made.is_resumed ? " resumed\n" : " new\n");
    return made;
}

static SSL_SESSION *session_of(client c)
{
    SSL_SESSION *const session = SSL_SESSION_dup(SSL_get_session(c.connection));
    assert_non_null(session);
    if (SSL_version(c.connection) == TLS1_2_VERSION) /* TLS 1.3 sends an id as a ticket */
        assert_false(SSL_SESSION_has_ticket(session));
    return session;
}

static void expect_echo(client c)
{
    char echo[8] = "";
    assert_int_equal(SSL_write(c.connection, "hello", 5), 5);
    assert_int_equal(SSL_read(c.connection, echo, sizeof echo - 1), 5);
    assert_string_equal(echo, "hello");
}

/* Returns once the worker has closed its side, and so has done with the session. */
static void hang_up(client c, bool in_good_order)
{
    const int descriptor = SSL_get_fd(c.connection);
    if (in_good_order)
        assert_true(SSL_shutdown(c.connection) >= 0);
    (void)shutdown(descriptor, SHUT_WR);
    for (char rest[256]; read(descriptor, rest, sizeof rest) > 0;)
        continue;
    SSL_free(c.connection);
    close(descriptor);
}

static bool resumes(int version, SSL_SESSION *session)
{
    const client c = connect_with(version, session);
    hang_up(c, true);
    return c.is_resumed;
}

/* Resumes the session on as many workers at once, none of which is the excluded one. */
static void resume_on_others(int version, SSL_SESSION *session, size_t count, pid_t excluded)
{
    client clients[WORKERS];
    for (size_t i = 0; i < count; i++) {
        clients[i] = connect_with(version, session);
        assert_true(clients[i].is_resumed);
        assert_int_not_equal(clients[i].worker, excluded);
        for (size_t earlier = 0; earlier < i; earlier++)
            assert_int_not_equal(clients[i].worker, clients[earlier].worker);
        expect_echo(clients[i]);
    }
    for (size_t i = 0; i < count; i++)
        hang_up(clients[i], true);
}

TEST(a_client_resumes_its_session_on_each_of_the_other_workers)
{
    start_server("600");
    for (size_t i = 0; i < COUNT_OF(VERSIONS); i++) {
        const client first = connect_with(VERSIONS[i], NULL);
        assert_false(first.is_resumed);
        SSL_SESSION *const session = session_of(first);
        resume_on_others(VERSIONS[i], session, WORKERS - 1, first.worker);
        hang_up(first, true);
        SSL_SESSION_free(session);
    }
    stop_server();
}

TEST(after_a_worker_is_killed_the_others_go_on_serving_and_resume_its_session)
{
    start_server("600");
    for (size_t i = 0; i < COUNT_OF(VERSIONS); i++) {
        const client bystander = connect_with(VERSIONS[i], NULL);
        const client victim = connect_with(VERSIONS[i], NULL);
        SSL_SESSION *const session = session_of(victim);
        assert_true(victim.worker > 0 && getpgid(victim.worker) == server);
        assert_int_equal(kill(victim.worker, SIGKILL), 0);
        hang_up(victim, false);
        expect_echo(bystander);
        hang_up(bystander, true);
        resume_on_others(VERSIONS[i], session, WORKERS, victim.worker);
        SSL_SESSION_free(session);
    }
    stop_server();
}

TEST(a_session_that_one_worker_forgets_is_gone_for_all)
{
    start_server("600");
    const client first = connect_with(TLS1_2_VERSION, NULL);
    SSL_SESSION *const session = session_of(first);
    assert_true(resumes(TLS1_2_VERSION, session));
    hang_up(first, false);
    for (int i = 0; i < WORKERS; i++)
        assert_false(resumes(TLS1_2_VERSION, session));
    SSL_SESSION_free(session);
    stop_server();
}

TEST(a_session_ends_with_its_lifetime)
{
    start_server("1");
    const client first = connect_with(TLS1_2_VERSION, NULL);
    SSL_SESSION *const session = session_of(first);
    hang_up(first, true);
    sleep_us(1050000);
    assert_false(resumes(TLS1_2_VERSION, session));
    SSL_SESSION_free(session);
    stop_server();
}

int main(int argc, char **argv)
{
    require_sharing();
    if (argc != 2 || signal(SIGPIPE, SIG_IGN) == SIG_ERR)
        return EXIT_FAILURE;
    program = argv[1];
#define SERVER_TEST(name) cmocka_unit_test_teardown(name, end_server_of_failed_test)
    const struct CMUnitTest tests[] = {
        SERVER_TEST(a_client_resumes_its_session_on_each_of_the_other_workers),
        SERVER_TEST(after_a_worker_is_killed_the_others_go_on_serving_and_resume_its_session),
        SERVER_TEST(a_session_that_one_worker_forgets_is_gone_for_all),
        SERVER_TEST(a_session_ends_with_its_lifetime),
    };
    return cmocka_run_group_tests(tests, make_identity, remove_identity);
}
