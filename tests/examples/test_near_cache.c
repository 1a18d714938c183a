/* The near cache, against a redis-server that this test starts on loopback. */
#include "near_cache.h"
#include "support.h"

#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

#define HOST "127.0.0.1"

/* The server works at its own pace, so these poll; the bound only keeps a failure from hanging. */
#define EVENTUALLY(condition)                                                                      \
    for (int waited = 0; !(condition); (void)poll(NULL, 0, 5))                                     \
    assert_true(++waited < 6000)

static const char *server_program;
static const char *near_get_program;
static pid_t server;
static int port;
static redisContext *other; /* a second client */
static near_cache near;
static void (*after_next_get)(void);
static _Atomic(const char *) claimed_version;

/* The linker sends these calls here, so a test can act in the middle of a load, or have the server
 * claim another version. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
int __real_redisGetReply(redisContext *connection, void **reply);

int __wrap_redisGetReply(redisContext *connection, void **reply)
{
    const int result = __real_redisGetReply(connection, reply);
    void (*const action)(void) = after_next_get;
    after_next_get = NULL;
    if (action)
        action();
    return result;
}

void *__wrap_redisCommand(redisContext *connection, const char *format, ...)
{
    const char *const version = claimed_version;
    if (version && strcmp(format, "INFO server") == 0)
        return redisCommandArgv(connection, 2, (const char *[]){"ECHO", version}, NULL);
    va_list arguments;
    va_start(arguments, format);
    void *const reply = redisvCommand(connection, format, arguments);
    va_end(arguments);
    return reply;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void tell_server(const char *command)
{
    redisReply *const reply = redisCommand(other, command);
    assert_true(reply && reply->type != REDIS_REPLY_ERROR);
    freeReplyObject(reply);
}

static long gets_served(void)
{
    redisReply *const reply = redisCommand(other, "INFO commandstats");
    const char *const line = strstr(reply->str, "cmdstat_get:calls=");
    const long calls = line ? strtol(strchr(line, '=') + 1, NULL, 10) : 0;
    freeReplyObject(reply);
    return calls;
}

static bool reads(const char *key, const char *expected)
{
    telru_handle *handle = NULL;
    assert_ok(near_get(&near, key, &handle));
    const redisReply *const reply = telru_handle_value(handle);
    const bool same = strcmp(reply->str ? reply->str : "nil", expected) == 0;
    telru_release(near.cache, handle);
    return same;
}

static int free_port(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    const int probe_socket = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(probe_socket, (struct sockaddr *)&address, size), 0);
    assert_int_equal(getsockname(probe_socket, (struct sockaddr *)&address, &size), 0);
    close(probe_socket);
    return ntohs(address.sin_port);
}

static bool connects(void)
{
    redisFree(other);
    other = redisConnect(HOST, port);
    return other && !other->err;
}

static void start_server(void)
{
    char number[16];
    (void)snprintf(number, sizeof number, "%d", port);
    server = fork();
    assert_true(server >= 0);
    if (server == 0) {
#ifdef __linux__
        prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
        execl(server_program, "redis-server", "--bind", HOST, "--port", number, "--save", "",
              "--logfile", "/dev/null", "--enable-debug-command", "local", (char *)NULL);
        _exit(127);
    }
    EVENTUALLY(connects());
}

static void stop_server(void)
{
    assert_int_equal(kill(server, SIGKILL), 0);
    assert_int_equal(waitpid(server, NULL, 0), server);
}

/* Leaves k, which is "old", cached. */
static int set_up(void **state)
{
    (void)state;
    port = free_port();
    start_server();
    tell_server("SET k old");
    assert_ok(near_open(&near, HOST, port, 100));
    EVENTUALLY(telru_capacity(near.cache) != 0);
    assert_true(reads("k", "old") && telru_contains(near.cache, KEY("k")));
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    stop_server();
    near_close(&near);
    redisFree(other);
    other = NULL;
    return 0;
}

TEST(repeated_reads_do_not_reach_the_server)
{
    for (int i = 0; i < 100; i++)
        assert_true(reads("k", "old") && reads("absent", "nil"));
    assert_int_equal(gets_served(), 2);
}

TEST(another_clients_write_becomes_visible)
{
    assert_true(reads("absent", "nil"));
    tell_server("MSET k new absent present");
    EVENTUALLY(reads("k", "new") && reads("absent", "present"));
    tell_server("FLUSHALL");
    EVENTUALLY(reads("k", "nil"));
}

/* Invalidations arrive in order, so once k has gone, the one for `raced` has been handled. */
static void overwrite_and_await_invalidation(void)
{
    tell_server("SET raced new");
    tell_server("SET k changed");
    EVENTUALLY(!telru_contains(near.cache, KEY("k")));
}

TEST(a_write_that_races_with_a_load_becomes_visible)
{
    tell_server("SET raced old");
    tell_server("SET k marker");
    EVENTUALLY(reads("k", "marker") && telru_contains(near.cache, KEY("k")));
    after_next_get = overwrite_and_await_invalidation;
    assert_true(reads("raced", "old"));
    assert_true(reads("raced", "new"));
}

TEST(a_lost_connection_flushes_the_cache_and_caching_resumes)
{
    stop_server();
    EVENTUALLY(telru_is_empty(near.cache));
    telru_handle *handle = NULL;
    assert_status(near_get(&near, "k", &handle), TELRU_LOAD_FAILED);
    start_server();
    tell_server("SET k restarted");
    EVENTUALLY(reads("k", "restarted") && telru_contains(near.cache, KEY("k")));
    tell_server("SET k again");
    EVENTUALLY(reads("k", "again"));
}

TEST(nothing_is_cached_while_invalidations_cannot_arrive)
{
    tell_server("ACL SETUSER default -subscribe");
    tell_server("CLIENT KILL TYPE pubsub");
    EVENTUALLY(telru_is_empty(near.cache));
    assert_true(reads("k", "old"));
    tell_server("SET k new");
    assert_true(reads("k", "new"));
}

static bool reports(const char *expected)
{
    const char *const problem = near_problem(&near);
    return problem && strstr(problem, expected);
}

static long connections_made(void)
{
    redisReply *const reply = redisCommand(other, "INFO stats");
    const long count =
        strtol(strchr(strstr(reply->str, "total_connections_received"), ':') + 1, NULL, 10);
    freeReplyObject(reply);
    return count;
}

TEST(a_user_who_may_not_listen_is_told_why_and_the_tries_grow_rarer)
{
    tell_server("ACL SETUSER default -info");
    tell_server("CLIENT KILL TYPE pubsub");
    EVENTUALLY(reports("INFO"));
    tell_server("ACL SETUSER default +info -subscribe");
    EVENTUALLY(reports("SUBSCRIBE"));
    const long before = connections_made();
    (void)poll(NULL, 0, 1000);
    assert_in_range(connections_made() - before, 0, 2);
    tell_server("ACL SETUSER default +subscribe");
    EVENTUALLY(!near_problem(&near) && reads("k", "old") && telru_contains(near.cache, KEY("k")));
}

TEST(a_closed_reading_connection_is_made_again)
{
    tell_server("CLIENT KILL TYPE normal");
    assert_true(reads("absent", "nil"));
    assert_false(telru_contains(near.cache, KEY("k")));
}

TEST(a_silent_server_counts_as_lost)
{
    assert_int_equal(kill(server, SIGSTOP), 0);
    EVENTUALLY(telru_is_empty(near.cache));
}

TEST(a_copy_expires_with_its_key_even_if_the_server_does_not_tell)
{
    uint64_t left = 0;
    assert_ok(telru_time_left(near.cache, KEY("k"), &left));
    assert_in_range(left, 1, NEAR_LONGEST_MS);
    tell_server("DEBUG SET-ACTIVE-EXPIRE 0"); /* as among many keys that have lifetimes */
    tell_server("SET k brief PX 1500");
    EVENTUALLY(!reads("k", "old"));
    EVENTUALLY(reads("k", "nil"));
}

TEST(keys_outside_the_prefix_are_not_cached)
{
    near_close(&near);
    assert_ok(near_open_prefix(&near, HOST, port, 100, "in:"));
    EVENTUALLY(reads("in:k", "nil") && telru_contains(near.cache, KEY("in:k")));
    assert_true(reads("k", "old"));
    tell_server("MSET k new in:k new");
    assert_true(reads("k", "new"));
    EVENTUALLY(reads("in:k", "new"));
}

TEST(nothing_is_cached_from_a_server_that_would_not_tell_of_a_flush)
{
    claimed_version = "redis_version:6.0.5\r\n";
    tell_server("CLIENT KILL TYPE pubsub");
    EVENTUALLY(near.server_is_too_old);
    assert_true(reads("k", "old") && telru_is_empty(near.cache));
    claimed_version = "redis_version:6.0.6\r\n";
    EVENTUALLY(reads("k", "old") && telru_contains(near.cache, KEY("k")));
    claimed_version = NULL;
}

TEST(the_command_prints_values)
{
    char command[4096];
    char output[64] = "";
    (void)snprintf(command, sizeof command, "printf 'k\\r\\nabsent' | '%s' %s %d", near_get_program,
                   HOST, port);
    FILE *const pipe = popen(command, "r"); /* NOLINT(cert-env33-c) */
    assert_true(fread(output, 1, sizeof output - 1, pipe) > 0);
    assert_int_equal(pclose(pipe), 0);
    assert_string_equal(output, "old\n(nil)\n");
}

#define WITH_SERVER(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(int argc, char **argv)
{
    assert_int_equal(argc, 3);
    server_program = argv[1];
    near_get_program = argv[2];
    (void)signal(SIGPIPE, SIG_IGN);
    const struct CMUnitTest tests[] = {
        WITH_SERVER(repeated_reads_do_not_reach_the_server),
        WITH_SERVER(another_clients_write_becomes_visible),
        WITH_SERVER(a_write_that_races_with_a_load_becomes_visible),
        WITH_SERVER(a_lost_connection_flushes_the_cache_and_caching_resumes),
        WITH_SERVER(nothing_is_cached_while_invalidations_cannot_arrive),
        WITH_SERVER(a_user_who_may_not_listen_is_told_why_and_the_tries_grow_rarer),
        WITH_SERVER(a_closed_reading_connection_is_made_again),
        WITH_SERVER(a_silent_server_counts_as_lost),
        WITH_SERVER(a_copy_expires_with_its_key_even_if_the_server_does_not_tell),
        WITH_SERVER(keys_outside_the_prefix_are_not_cached),
        WITH_SERVER(nothing_is_cached_from_a_server_that_would_not_tell_of_a_flush),
        WITH_SERVER(the_command_prints_values),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
