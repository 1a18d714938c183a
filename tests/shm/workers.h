/* What the tests of the shared cache have in common: making one, and forking workers. */
#ifndef TELRU_TEST_WORKERS_H
#define TELRU_TEST_WORKERS_H

#include "support.h"

#include <sys/types.h>
#include <telru/shm.h>

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

enum { PATIENCE_S = 60 }; /* only so that a failure does not hang */

/* Ends the program as skipped, and says why, if no shared cache can be made here. */
void require_sharing(void);

/* A path in tmpfs that is this process's own, and is removed when it exits. NULL, after saying why,
 * if no cache can be opened there. */
const char *cache_path(void);

telru_shm *make_shm(size_t bytes, const telru_options *options);
telru_shm *make_shm_of(size_t shards);
telru_stats shm_stats(telru_shm *shm);

/* A clock that reads the uint64_t which its context points to. */
uint64_t read_clock(void *now);

/* The default options with that clock. `now` must outlive the cache. */
telru_options clocked_by(uint64_t *now);

telru_status put_text(telru_shm *shm, const char *key, const char *text);
bool has_text(telru_shm *shm, const char *key, const char *text);
bool is_missing(telru_shm *shm, const char *key);

/* The state of a step that does what it is told to, and notes what it was shown. */
typedef struct {
    telru_action action;
    const void *bytes;
    size_t size;
    const void *seen; /* where the present value lay, or NULL */
    size_t seen_size;
} step_script;

telru_action step_by_script(const telru_item *present, void **value, telru_put_options *how,
                            void *script);

/* Runs `action` inside the step of an update, and so under the lock of that key's shard. */
telru_status run_in_step(telru_shm *shm, const char *key, void (*action)(telru_shm *));

/* Zeroed memory that this process shares with its workers, for the rest of the program. */
void *shared_memory(size_t size);

/* The number of entries that a walk meets. */
size_t count_by_walking(telru_shm *shm);

/* A match for telru_shm_remove_if(). Its argument is a C string. */
bool has_prefix(const telru_item *item, void *prefix);

void sleep_us(long microseconds);

/* A worker cannot use cmocka's assertions, which would run the remaining tests in it. */
#define CHECK(condition) ((condition) ? (void)0 : fail_worker(#condition, __FILE__, __LINE__))
_Noreturn void fail_worker(const char *condition, const char *file, int line);

/* The worker exits when `work` returns, and SIGALRM ends it after PATIENCE_S. */
pid_t start_worker(void (*work)(void *), void *arg);
void expect_success(pid_t worker);
void expect_killed(pid_t worker);

/* Forks a worker that is killed while it holds the lock of that key's shard. */
void kill_a_holder(telru_shm *shm, const char *key);

#endif
