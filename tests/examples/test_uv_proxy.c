/* The libuv proxy, between this test's clients and this test as its back end, all on loopback. */
#include "support.h"

#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { PATIENCE_MS = 30000 }; /* only so that a failure does not hang */

#define LONG "600000"

static const char *plain_program;
static const char *starved_program; /* built with failing_calloc.c */
static pid_t proxy;
static int proxy_output;
static struct sockaddr_in proxy_address;
static int back_end;

static bool is_readable(int descriptor, int wait_ms)
{
    return poll(&(struct pollfd){descriptor, POLLIN, 0}, 1, wait_ms) > 0;
}

static transcript read_line(int descriptor)
{
    transcript line = {""};
    for (char *next = line.text; next != line.text + sizeof line.text - 1; next++) {
        assert_true(is_readable(descriptor, PATIENCE_MS));
        if (read(descriptor, next, 1) != 1 || *next == '\n') {
            *next = '\0';
            break;
        }
    }
    return line;
}

static void expect_line(int descriptor, const char *expected)
{
    const transcript line = read_line(descriptor);
    assert_string_equal(line.text, expected);
}

static void start_program(const char *program, const char *lifetime, const char *refresh_ahead,
                          const char *retry)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    back_end = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(bind(back_end, (struct sockaddr *)&address, size) == 0 &&
                listen(back_end, 128) == 0);
    assert_int_equal(getsockname(back_end, (struct sockaddr *)&address, &size), 0);
    char port[16];
    int ends[2];
    (void)snprintf(port, sizeof port, "%d", ntohs(address.sin_port));
    assert_int_equal(pipe(ends), 0);
    proxy = fork();
    assert_true(proxy >= 0);
    if (proxy == 0) {
        (void)alarm(120); /* so that it does not outlive a test that has failed */
        if (close(back_end) == 0 && dup2(ends[1], STDOUT_FILENO) >= 0)
            execl(program, program, port, lifetime, refresh_ahead, retry, (char *)NULL);
        _exit(127);
    }
    close(ends[1]);
    proxy_output = ends[0];
    const transcript announced = read_line(proxy_output);
    proxy_address = address;
    proxy_address.sin_port = htons((uint16_t)strtol(announced.text, NULL, 10));
}

static void start_proxy(const char *lifetime, const char *refresh_ahead, const char *retry)
{
    start_program(plain_program, lifetime, refresh_ahead, retry);
}

/* Its status tells of a handle that libuv has left open, and under a sanitizer of any leak. */
static void stop_proxy(void)
{
    int status = 0;
    assert_true(kill(proxy, SIGTERM) == 0 && waitpid(proxy, &status, 0) == proxy);
    assert_int_equal(status, 0);
    close(proxy_output);
    close(back_end);
}

static int ask(const char *key)
{
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(client, (struct sockaddr *)&proxy_address, sizeof proxy_address), 0);
    assert_true(dprintf(client, "%s\n", key) > 0);
    return client;
}

static void expect_answer(int client, const char *expected)
{
    expect_line(client, expected);
    close(client);
}

static int await_fetch(const char *key)
{
    assert_true(is_readable(back_end, PATIENCE_MS));
    const int fetch = accept(back_end, NULL, NULL);
    expect_line(fetch, key);
    return fetch;
}

/* It returns once the proxy has read the answer and hung up. */
static void answer(int fetch, const char *value)
{
    assert_true(dprintf(fetch, "%s\n", value) > 0);
    expect_answer(fetch, "");
}

static void fill(const char *key, const char *value)
{
    const int client = ask(key);
    answer(await_fetch(key), value);
    expect_answer(client, value);
}

TEST(a_hundred_requests_for_one_key_cause_one_fetch)
{
    int clients[100];
    start_proxy(LONG, "0", "0");
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = ask("key");
    const int fetch = await_fetch("key");
    fill("behind them", "1");
    answer(fetch, "value");
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        expect_answer(clients[i], "value");
    assert_false(is_readable(back_end, 0));
    stop_proxy();
}

TEST(a_hit_that_is_due_is_answered_at_once_and_refreshed_behind_it)
{
    start_proxy(LONG, LONG, "0");
    fill("key", "old");
    expect_answer(ask("key"), "old");
    const int refresh = await_fetch("key");
    expect_answer(ask("key"), "old");
    answer(refresh, "new");
    expect_answer(ask("key"), "new");
    stop_proxy();
}

static long now_ms(void)
{
    struct timespec now = {0, 0};
    assert_int_equal(clock_gettime(CLOCK_MONOTONIC, &now), 0);
    return (long)now.tv_sec % 100000 * 1000 + now.tv_nsec / 1000000;
}

TEST(while_the_back_end_is_down_the_old_value_is_served_and_retries_are_spaced)
{
    start_proxy(LONG, LONG, "200");
    fill("key", "old");
    long failed_at = 0;
    for (int tries = 0; tries < 3;) {
        expect_answer(ask("key"), "old");
        if (!is_readable(back_end, 5))
            continue;
        assert_true(tries++ == 0 || labs(now_ms() - failed_at) >= 199);
        const int fetch = await_fetch("key");
        failed_at = now_ms();
        close(fetch);
    }
    assert_int_equal(shutdown(back_end, SHUT_RDWR), 0);
    expect_answer(ask("key"), "old");
    expect_answer(ask("never fetched"), "connection refused");
    stop_proxy();
}

TEST(a_client_that_hangs_up_stops_waiting_and_the_load_goes_on)
{
    start_proxy(LONG, "0", "0");
    const int impatient = ask("key");
    const int fetch = await_fetch("key");
    close(impatient);
    expect_line(proxy_output, "a client has stopped waiting");
    answer(fetch, "value");
    expect_answer(ask("key"), "value");
    stop_proxy();
}

TEST(the_timer_purges_each_entry_when_it_expires)
{
    start_proxy("30", "0", "0");
    for (int round = 0; round < 2; round++) {
        fill("key", "value");
        expect_line(proxy_output, "purged 1");
    }
    stop_proxy();
}

TEST(shutting_down_with_loads_open_leaks_nothing)
{
    start_proxy(LONG, "0", "0");
    const int early = ask("a");
    const int first = await_fetch("a");
    const int late = ask("a");
    const int other = ask("b");
    const int second = await_fetch("b");
    stop_proxy();
    const int sockets[] = {early, first, late, other, second};
    for (size_t i = 0; i < COUNT_OF(sockets); i++)
        close(sockets[i]);
}

static void start_starved_proxy(const char *failing_calls)
{
    assert_int_equal(setenv("FAILING_CALLS", failing_calls, 1), 0);
    start_program(starved_program, LONG, "0", "0");
}

TEST(a_client_that_finds_no_memory_is_served_once_there_is_some)
{
    start_starved_proxy("xxx..x");
    fill("key", "value");
    expect_answer(ask("key"), "value");
    fill("other", "1");
    stop_proxy();
}

TEST(a_fetch_that_finds_no_memory_fails_and_the_next_one_works)
{
    start_starved_proxy(".x");
    expect_answer(ask("key"), "not enough memory");
    fill("key", "value");
    stop_proxy();
}

int main(int argc, char **argv)
{
    assert_int_equal(argc, 3);
    plain_program = argv[1];
    starved_program = argv[2];
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_hundred_requests_for_one_key_cause_one_fetch),
        cmocka_unit_test(a_hit_that_is_due_is_answered_at_once_and_refreshed_behind_it),
        cmocka_unit_test(while_the_back_end_is_down_the_old_value_is_served_and_retries_are_spaced),
        cmocka_unit_test(a_client_that_hangs_up_stops_waiting_and_the_load_goes_on),
        cmocka_unit_test(the_timer_purges_each_entry_when_it_expires),
        cmocka_unit_test(shutting_down_with_loads_open_leaks_nothing),
        cmocka_unit_test(a_client_that_finds_no_memory_is_served_once_there_is_some),
        cmocka_unit_test(a_fetch_that_finds_no_memory_fails_and_the_next_one_works),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
