/* Processes that share nothing with the test but cache_path(): each runs the test's program anew.
 */
#ifndef TELRU_TEST_STRANGERS_H
#define TELRU_TEST_STRANGERS_H

#include "workers.h"

enum { VISITS_TTL_MS = 3600000 };

/* Each opens the cache with the default options, and adds 1 to the key "visits". */
typedef enum { VISITS, CHURNS, STAYS } stranger_role;

/* The first call of main(). With arguments the program is a stranger, and exits with the status of
 * its open. Without them it returns, or exits as skipped if no cache can have a path here. */
void begin_program(int argc, char **argv);

/* A setup for cmocka, which removes whatever the last test left at cache_path(). */
int start_clean(void **state);

pid_t start_stranger(stranger_role role, size_t bytes);
int status_of_stranger(stranger_role role, size_t bytes);

/* A stranger that has visited a cache of 1 MiB, and keeps it open until it is killed. */
pid_t start_user(void);
void kill_user(pid_t user);

/* These open cache_path() in this process. The last two close it again. */
telru_shm *open_cache(size_t bytes);
void expect_open(size_t bytes, const telru_options *options, telru_status expected);
int64_t count_visits(void);

/* Overfills a cache of 1 MiB with values of many sizes, with lifetimes and without. */
void churn(telru_shm *shm);

bool is_in_tmpfs(const char *path);

#endif
