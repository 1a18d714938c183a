/*
 * Workers that check a shared cache with random calls. All but the survivors die as they do so.
 *
 * Each mortal worker sets a timer that sends it SIGKILL. That strikes at any instruction, also
 * where the parent would get no processor in time to send the signal itself.
 *
 * Each key has one writer, which numbers its versions. A value's size and bytes follow from its key
 * and version, so a reader knows a torn or wrong one. A shared record tells which versions had been
 * replaced, removed or flushed before the read began.
 *
 * Further keys are only loaded, by any worker. Each has a generation, which a worker raises before
 * it removes the key. Once that removal has returned, no earlier generation may be served.
 */
#ifndef TELRU_TEST_MORTALS_H
#define TELRU_TEST_MORTALS_H

#include "dice.h"
#include "workers.h"

#include <stdatomic.h>

enum { SURVIVORS = 2, WORKERS = 6, KEYS_EACH = 40, KEYS = WORKERS * KEYS_EACH };
enum { LOADED_KEYS = 3, COUNTER_KEYS = WORKERS };

typedef enum {
    IDLE,
    PUT,
    GET,
    UPDATE,
    REMOVE,
    FLUSH,
    COUNT,
    WAIT,
    RESET,
    LOAD,
    LOADER,
    LOAD_WAIT,
    INCREMENT,
    TOUCH,
    WALK,
    REMOVE_IF,
    PURGE,
    SAVE,
    OPEN,
    ACTIVITIES
} activity;

typedef struct {
    atomic_uint issued;       /* the last version that the writer has begun to store */
    atomic_uint stored;       /* the last that it has finished storing */
    atomic_uint oldest_alive; /* those before it have left for good */
} key_record;

typedef struct {
    key_record keys[KEYS + LOADED_KEYS];
    atomic_uint increments[COUNTER_KEYS]; /* that have begun */
    atomic_int doing[WORKERS];
    atomic_uint hits[WORKERS];
    atomic_bool is_over;
} noticeboard;

extern noticeboard *board; /* in shared memory */

/* The parent sets these. A worker inherits them, and then has its own. */
extern telru_shm *shm;
extern const char *path; /* of the cache, or NULL */
extern telru_options settings;
extern const char *stale_file;
extern dice chance;

/* A worker in a place below SURVIVORS goes on until board->is_over. Any other is killed. */
pid_t start_in_place(size_t place);

/* A worker that makes the cache at `path` again and again, until it is killed. */
pid_t start_creator(void);

#endif
