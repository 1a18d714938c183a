/* The library under a filter that kills the process for any system call outside a short list. */
#include "image.h"
#include "support.h"

#include "os/compiler.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Each of these is in the set that systemd calls @system-service. */
static const unsigned ALLOWED[] = {
    SYS_brk,       SYS_clock_gettime, SYS_clock_nanosleep,
    SYS_close,     SYS_exit_group,    SYS_fsync,
    SYS_futex,     SYS_getrandom,     SYS_pread64,
    SYS_madvise,   SYS_mmap,          SYS_munmap,
    SYS_nanosleep, SYS_fstat,         SYS_newfstatat,
    SYS_openat,    SYS_read,          SYS_renameat,
    SYS_write,
#ifdef __x86_64__ /* Newer architectures have only the forms that end in "at". */
    SYS_open,      SYS_rename,        SYS_stat,

#endif
};

static bool forbid_other_calls(void)
{
    enum { COUNT = COUNT_OF(ALLOWED) };
    struct sock_filter steps[COUNT + 3] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    for (size_t i = 0; i < COUNT; i++)
        steps[1 + i] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ALLOWED[i],
                                                    (uint8_t)(COUNT - i), 0);
    steps[COUNT + 1] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    steps[COUNT + 2] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    const struct sock_fprog program = {COUNT + 3, steps};
    return prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0 &&
           prctl(PR_SET_SECCOMP, (unsigned long)SECCOMP_MODE_FILTER, &program) == 0;
}

/* Runs the job in a child process, under the filter, and returns how that ended. */
static int run_filtered(bool (*job)(const char *path))
{
    const char *const path = scratch_path();
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        (void)signal(SIGSYS, SIG_DFL);
        (void)prctl(PR_SET_DUMPABLE, 0UL, 0UL, 0UL, 0UL); /* so that it leaves no core file */
        _exit(!forbid_other_calls() ? SKIPPED : job(path) ? 0 : 1);
    }
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    if (WIFEXITED(status) && WEXITSTATUS(status) == SKIPPED)
        skip();
    return status;
}

static uint64_t read_time(void *now)
{
    return *(const uint64_t *)now;
}

/* It reads the statistics so often that it meets each large table while that grows. */
static bool lead_a_life(telru_options options, const char *path)
{
    enum { COUNT = 100000 };
    uint64_t now = 0;
    options.context = &now;
    options.copy_values = options.compact = options.thread_safe = true;
    options.default_ttl_ms = 3600000;
    telru_cache *cache = NULL;
    telru_stats stats = TELRU_STATS_INIT;
    bool ok = telru_create(&cache, TELRU_UNLIMITED, &options) == TELRU_OK;
    for (uint64_t key = 0; ok && key < COUNT; key++)
        ok = telru_put_copy(cache, &key, sizeof key, "value", 5, NULL) == TELRU_OK &&
             (key % 50 != 0 || telru_get_stats(cache, &stats) == TELRU_OK);
    ok = ok && telru_save(cache, path) == TELRU_OK;
    now = options.default_ttl_ms;
    ok = ok && telru_purge_expired(cache) == (options.clock ? COUNT : 0) &&
         telru_flush(cache) == TELRU_OK && telru_restore(cache, path) == TELRU_OK &&
         telru_size(cache) == COUNT && telru_resize(cache, 10) == TELRU_OK;
    telru_destroy(cache);
    return ok;
}

static bool use_caches(const char *path)
{
    telru_options sharded = DEFAULTS;
    sharded.shards = 4;
    sharded.clock = read_time;
    return lead_a_life(DEFAULTS, path) && lead_a_life(sharded, path);
}

static bool make_another_call(const char *path)
{
    (void)path;
    return syscall(SYS_getppid) > 0;
}

TEST(the_filter_kills_a_process_that_makes_any_other_call)
{
    const int status = run_filtered(make_another_call);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGSYS);
}

TEST(a_cache_grows_expires_saves_and_reports_with_only_the_listed_calls)
{
    needs(WITH_THREADS | WITH_LIFETIMES | WITH_FILES);
    assert_int_equal(run_filtered(use_caches), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_filter_kills_a_process_that_makes_any_other_call),
        cmocka_unit_test(a_cache_grows_expires_saves_and_reports_with_only_the_listed_calls),
    };
#ifdef TELRU_SANITIZED
    (void)tests;
    puts("skipped: a sanitizer makes system calls of its own");
    return SKIPPED;
#else
    return cmocka_run_group_tests(tests, NULL, NULL);
#endif
}
