#include "workers.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

void require_sharing(void)
{
    telru_shm *shm = NULL;
    if (telru_shm_create(&shm, MIB, NULL) == TELRU_UNSUPPORTED) {
        puts("skipped: this build or platform cannot share a cache among processes");
        exit(SKIPPED);
    }
    telru_shm_destroy(shm);
}

static char own_path[64];

static void remove_own_path(void)
{
    (void)remove(own_path);
}

const char *cache_path(void)
{
    if (own_path[0] != '\0')
        return own_path;
    (void)snprintf(own_path, sizeof own_path, "/dev/shm/telru-test-%ld-%ld", (long)getpid(),
                   (long)time(NULL));
    telru_shm *shm = NULL;
    if (telru_shm_open(&shm, own_path, 0, NULL) == TELRU_UNSUPPORTED ||
        access("/dev/shm", W_OK) != 0) {
        puts("skipped: a cache with a path needs 64-bit Linux, and tmpfs at /dev/shm");
        own_path[0] = '\0';
        return NULL;
    }
    return atexit(remove_own_path) == 0 ? own_path : NULL;
}

telru_shm *make_shm(size_t bytes, const telru_options *options)
{
    telru_shm *shm = NULL;
    assert_ok(telru_shm_create(&shm, bytes, options));
    return shm;
}

telru_shm *make_shm_of(size_t shards)
{
    telru_options options = DEFAULTS;
    options.shards = shards;
    return make_shm(shards * 256 * KIB, &options);
}

telru_stats shm_stats(telru_shm *shm)
{
    telru_stats stats = TELRU_STATS_INIT;
    assert_ok(telru_shm_get_stats(shm, &stats));
    return stats;
}

uint64_t read_clock(void *now)
{
    return *(const uint64_t *)now;
}

telru_options clocked_by(uint64_t *now)
{
    telru_options options = DEFAULTS;
    options.clock = read_clock;
    options.context = now;
    return options;
}

telru_status put_text(telru_shm *shm, const char *key, const char *text)
{
    return telru_shm_put(shm, key, strlen(key), text, strlen(text), NULL);
}

bool has_text(telru_shm *shm, const char *key, const char *text)
{
    char found[64];
    size_t size = 0;
    return telru_shm_get(shm, key, strlen(key), found, sizeof found, &size) == TELRU_OK &&
           size == strlen(text) && memcmp(found, text, size) == 0;
}

bool is_missing(telru_shm *shm, const char *key)
{
    return telru_shm_get(shm, key, strlen(key), NULL, 0, NULL) == TELRU_MISSING;
}

telru_action step_by_script(const telru_item *present, void **value, telru_put_options *how,
                            void *script)
{
    step_script *const s = script;
    s->seen = present ? present->value : NULL;
    s->seen_size = how->value_size;
    *value = value_of(number_of(s->bytes));
    how->value_size = s->size;
    return s->action;
}

typedef struct {
    telru_shm *shm;
    const char *key;
    void (*action)(telru_shm *);
} errand;

static telru_action run_errand(const telru_item *present, void **value, telru_put_options *how,
                               void *arg)
{
    (void)present, (void)value, (void)how;
    const errand *const e = arg;
    e->action(e->shm);
    return TELRU_LEAVE;
}

telru_status run_in_step(telru_shm *shm, const char *key, void (*action)(telru_shm *))
{
    return telru_shm_update(shm, key, strlen(key), run_errand, &(errand){shm, key, action});
}

void *shared_memory(size_t size)
{
    void *const memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
    assert_true(memory != MAP_FAILED);
    return memory;
}

static int count_item(const telru_item *item, void *count)
{
    (void)item;
    ++*(size_t *)count;
    return 0;
}

size_t count_by_walking(telru_shm *shm)
{
    size_t count = 0;
    CHECK(telru_shm_walk(shm, count_item, &count) == TELRU_OK);
    return count;
}

bool has_prefix(const telru_item *item, void *prefix)
{
    return item->key_len >= strlen(prefix) && memcmp(item->key, prefix, strlen(prefix)) == 0;
}

void sleep_us(long microseconds)
{
    (void)nanosleep(&(struct timespec){microseconds / 1000000, microseconds % 1000000 * 1000},
                    NULL);
}

void fail_worker(const char *condition, const char *file, int line)
{
    (void)fprintf(stderr, "%s:%d: a worker found this false: %s\n", file, line, condition);
    _exit(1);
}

pid_t start_worker(void (*work)(void *), void *arg)
{
    const pid_t worker = fork();
    assert_true(worker >= 0);
    if (worker != 0)
        return worker;
#ifdef __linux__
    (void)prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
    const int caught_by_cmocka[] = {SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS};
    for (size_t i = 0; i < COUNT_OF(caught_by_cmocka); i++)
        (void)signal(caught_by_cmocka[i], SIG_DFL);
    (void)alarm(PATIENCE_S);
    work(arg);
    _exit(0);
}

static int status_of(pid_t worker)
{
    int status = 0;
    assert_int_equal(waitpid(worker, &status, 0), worker);
    return status;
}

void expect_success(pid_t worker)
{
    assert_int_equal(status_of(worker), 0);
}

void expect_killed(pid_t worker)
{
    const int status = status_of(worker);
    assert_true(WIFSIGNALED(status));
    assert_int_equal(WTERMSIG(status), SIGKILL);
}

static void die(telru_shm *shm)
{
    (void)shm;
    (void)raise(SIGKILL);
}

static void work_on_errand(void *arg)
{
    const errand *const e = arg;
    CHECK(run_in_step(e->shm, e->key, e->action) == TELRU_OK);
}

void kill_a_holder(telru_shm *shm, const char *key)
{
    expect_killed(start_worker(work_on_errand, &(errand){shm, key, die}));
}
