/*
 * A trial: random calls on a cache and on the reference, compared after each.
 *
 * A deleter or loader makes random calls of its own, so by then the reference must show the cache
 * as they should find it. It therefore goes first; or, for a call that may leave the cache a
 * choice, it follows as soon as the cache has unlocked.
 */
#ifndef TELRU_TEST_TRIAL_H
#define TELRU_TEST_TRIAL_H

#include "dice.h"
#include "guards.h"
#include "ledger.h"
#include "reference.h"

enum { HANDLES = 8, WAITERS = 4, LONGEST_KEY = 200, LONGEST_VALUE = 2200 };

typedef struct {
    unsigned char bytes[LONGEST_KEY];
    size_t len;
} spelled_key;

typedef struct {
    ref_entry entry;
    spelled_key key;
} pick;

typedef struct {
    telru_iter real;
    bool open;
    bool ended;
    bool has_item;
    telru_status status;
    uint64_t changes;
    uint64_t settled;
    ref_entry list[KEYS];
    size_t count;
    size_t next;
} trial_iter;

typedef struct {
    size_t removed;
    uint64_t next_expiry;
} purge_outcome;

/* A call that the reference has yet to follow. */
typedef struct change {
    telru_status (*apply)(reference *r, const struct change *c);
    pick p;
    telru_put_options how;
    const telru_handle *twin; /* for a new reference: the entry that has the same pointer */
    size_t capacity;
    uint64_t max_weight;
    purge_outcome *outcome;
    ref_load load;   /* that it ends */
    bool has_stored; /* the call has returned TELRU_OK */
    size_t failures; /* of allocations, before the call */
    telru_status status;
    telru_status carry_status; /* of the space for a loaded copy that was not stored */
    bool may_have_starved;     /* TELRU_NO_MEMORY fits what was seen as well as `status` does */
} change;

/* A call with a callback that chooses the value, or one that ends a load. */
typedef struct {
    struct trial *t;
    change c;
    bool ran;
    int error;
    unsigned fallback; /* the present value, which a failed refresh gives; or 0 */
    bool keeps_hold;   /* it gets a handle itself */
    unsigned char buffer[LONGEST_VALUE];
} errand;

typedef struct {
    telru_waiter real;
    unsigned load;   /* the id of the load that it waits for, or 0 */
    unsigned ticket; /* which tells the order of joining */
    errand *ending;  /* once that load is ending */
} trial_waiter;

typedef struct trial {
    dice dice;
    uint64_t seed;
    ledger accounts;
    const size_t *fixed_capacity; /* or NULL */
    bool is_in_buffer;

    telru_options options;
    telru_cache *cache;
    reference expected;
    change *pending;
    uint64_t settled; /* changes so far */
    sighting seen;
    size_t key_count;
    bool uses_put_options;
    unsigned last_value;
    bool released[VALUES];
    uint8_t reasons[VALUES];
    uint64_t questions;
    telru_handle *handles[HANDLES];
    telru_load *begun[BEGUN_LOADS];
    spelled_key begun_keys[BEGUN_LOADS];
    trial_waiter waiters[WAITERS];
    unsigned last_id; /* of a load or a ticket */
    trial_iter iter;
    unsigned depth;   /* of callbacks that are making random calls */
    bool in_callback; /* one that may only read */
    bool in_batch;    /* callbacks make no calls */
    bool clock_runs;  /* each reading of the clock advances batch_now */
    uint64_t batch_now;

    guarded_buffer buffer;
    space_log space;
    bool is_making_space;
    size_t space_victims;
    size_t space_failures;
} trial;

/* Aborts, naming the seed, at the first difference. The caller sets the first five fields. */
void run_trial(trial *t, size_t steps);

/* The rest is for the trial's own files. */
_Noreturn void fail_trial(const trial *t, const char *what, const char *file, int line);
#define CHECK(condition) ((condition) ? (void)0 : fail_trial(t, #condition, __FILE__, __LINE__))

/* items.c: keys and values, as numbers and as the cache has them. */
spelled_key spell(const trial *t, unsigned key, unsigned spelling);
unsigned key_number(const void *key, size_t len);
pick pick_key(trial *t);
void pick_fresh_value(trial *t, pick *p);
void pick_put_options(trial *t, telru_put_options *how);

/* What to give the cache. A copying cache's value is written to `buffer`. */
void *value_pointer(trial *t, unsigned value, unsigned char *buffer);
unsigned value_number(const trial *t, const void *pointer);
void rename_value(trial *t, telru_handle *e, unsigned value);
void check_item(const trial *t, const telru_item *item, const ref_entry *expected);

/* A fresh value, or now and then the one that the key holds. `how` must have been chosen. */
void *pick_value(trial *t, change *c, unsigned char *buffer);

/* checks.c: comparing the cache with the reference. */
void look_inside(trial *t);
void check_cache(trial *t);
void begin_change(trial *t, change *c);
void settle_change(trial *t, telru_status real); /* TELRU_OK if the result is not yet known */
void end_change(trial *t, const change *c, telru_status real);

/* buffers.c: caches in buffers. */
void create_in_buffer(trial *t);

/* Follows what is left in the log of space, and returns the last result there or TELRU_OK. */
telru_status follow_space(trial *t);

/* trial.c */
void release_handle(trial *t, size_t position);
void keep_handle(trial *t, telru_handle *handle, unsigned value);
unsigned key_of_handle(const trial *t, const telru_handle *handle);
void call_from_callback(trial *t, const telru_item *item, bool surely_live);
void call_from_outside_locks(trial *t);

/* The calls. */
void call_at_random(trial *t);
void put_at_random(trial *t);
void put_many_at_random(trial *t);
void update_at_random(trial *t);
void put_and_hold_at_random(trial *t);
void load_at_random(trial *t);
void begin_at_random(trial *t);
void end_begun_load(trial *t, size_t place);
void stop_waiting_at_random(trial *t);
void save_at_random(trial *t);
void restore_at_random(trial *t);
void traverse_at_random(trial *t);
void iterate_at_random(trial *t);

#endif
