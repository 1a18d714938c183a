/*
 * Reads keys from standard input, a line each, and prints their values through a near cache.
 *
 * usage: near_get HOST PORT
 */
#include "near_cache.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>

static bool print_value(near_cache *near, const char *key)
{
    telru_handle *handle = NULL;
    const telru_status status = near_get(near, key, &handle);
    if (status != TELRU_OK) {
        (void)fprintf(stderr, "near_get: %s: %s\n", key, telru_strerror(status));
        return false;
    }
    const redisReply *const reply = telru_handle_value(handle);
    puts(reply->type == REDIS_REPLY_STRING ? reply->str : "(nil)");
    telru_release(near->cache, handle);
    return fflush(stdout) == 0;
}

int main(int argc, char **argv)
{
    char *end = NULL;
    const long port = argc == 3 ? strtol(argv[2], &end, 10) : 0;
    if (port < 1 || port > 65535 || *end != '\0') {
        (void)fputs("usage: near_get HOST PORT\n", stderr);
        return EXIT_FAILURE;
    }
    (void)signal(SIGPIPE, SIG_IGN);
    near_cache near;
    const telru_status status = near_open(&near, argv[1], (int)port, 10000);
    if (status != TELRU_OK) {
        (void)fprintf(stderr, "near_get: %s\n", telru_strerror(status));
        return EXIT_FAILURE;
    }
    bool ok = true;
    const char *reported = NULL;
    char *line = NULL;
    for (size_t room = 0; getline(&line, &room, stdin) > 0;) {
        line[strcspn(line, "\r\n")] = '\0';
        ok = print_value(&near, line) && ok;
        const char *const problem = near_problem(&near);
        if (problem && problem != reported)
            (void)fprintf(stderr, "near_get: nothing is being cached, since %s\n", problem);
        reported = problem;
    }
    if (!feof(stdin)) { /* getline also stops on a read error, and when memory runs out */
        perror("near_get: standard input");
        ok = false;
    }
    free(line);
    near_close(&near);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
