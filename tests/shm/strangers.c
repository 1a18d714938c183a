#include "strangers.h"

#include <signal.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

void churn(telru_shm *shm)
{
    static const char filler[20 * KIB];
    telru_put_options how = PLAIN;
    for (uint64_t key = 0; key < 20000; key++) {
        const bool is_small = key < 10000;
        how.ttl_ms = is_small ? VISITS_TTL_MS : 0;
        CHECK(telru_shm_put(shm, &key, sizeof key, filler, is_small ? 8 : key * 997 % sizeof filler,
                            &how) == TELRU_OK);
    }
}

static int act_as_stranger(char **arguments)
{
    const stranger_role role = (stranger_role)strtoul(arguments[2], NULL, 10);
    telru_shm *shm = NULL;
    const telru_status status =
        telru_shm_open(&shm, arguments[1], strtoul(arguments[3], NULL, 10), NULL);
    if (status != TELRU_OK)
        return (int)status;
    CHECK(telru_shm_increment(shm, KEY("visits"), 1, VISITS_TTL_MS, NULL) == TELRU_OK);
    if (role == CHURNS)
        churn(shm);
    if (role == STAYS)
        (void)raise(SIGSTOP);
    telru_shm_destroy(shm);
    return TELRU_OK;
}

void begin_program(int argc, char **argv)
{
    if (argc > 1)
        exit(act_as_stranger(argv));
    require_sharing();
    if (!cache_path())
        exit(SKIPPED);
}

int start_clean(void **state)
{
    (void)state;
    (void)remove(cache_path());
    return 0;
}

typedef struct {
    char role[4];
    char bytes[24];
} command_line;

static void run_anew(void *arg)
{
    const command_line *const line = arg;
    CHECK(execl("/proc/self/exe", "stranger", cache_path(), line->role, line->bytes, NULL) == 0);
}

pid_t start_stranger(stranger_role role, size_t bytes)
{
    command_line line = {{(char)('0' + role)}, ""};
    (void)snprintf(line.bytes, sizeof line.bytes, "%zu", bytes);
    return start_worker(run_anew, &line);
}

int status_of_stranger(stranger_role role, size_t bytes)
{
    int status = 0;
    CHECK(waitpid(start_stranger(role, bytes), &status, 0) > 0);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

pid_t start_user(void)
{
    const pid_t user = start_stranger(STAYS, MIB);
    int status = 0;
    CHECK(waitpid(user, &status, WUNTRACED) == user && WIFSTOPPED(status));
    return user;
}

void kill_user(pid_t user)
{
    CHECK(kill(user, SIGKILL) == 0 && waitpid(user, NULL, 0) == user);
}

telru_shm *open_cache(size_t bytes)
{
    telru_shm *shm = NULL;
    CHECK(telru_shm_open(&shm, cache_path(), bytes, NULL) == TELRU_OK);
    return shm;
}

void expect_open(size_t bytes, const telru_options *options, telru_status expected)
{
    telru_shm *shm = fresh_value();
    assert_status_exactly(telru_shm_open(&shm, cache_path(), bytes, options), expected);
    assert_int_equal(shm != NULL, expected == TELRU_OK);
    telru_shm_destroy(shm);
}

int64_t count_visits(void)
{
    telru_shm *const shm = open_cache(0);
    int64_t visits = 0;
    (void)telru_shm_get(shm, KEY("visits"), &visits, sizeof visits, NULL);
    telru_shm_destroy(shm);
    return visits;
}

bool is_in_tmpfs(const char *path)
{
    enum { TMPFS = 0x01021994 };
    struct statfs system;
    return statfs(path, &system) == 0 && system.f_type == TMPFS;
}
