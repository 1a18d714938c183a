/*
 * A trial: random calls on a cache and on the reference, compared after each.
 *
 * The reference goes first. So when a deleter or loader makes random calls of its own, the
 * reference already shows the cache as they should find it.
 */
#ifndef TELRU_TEST_TRIAL_H
#define TELRU_TEST_TRIAL_H

#include "dice.h"
#include "ledger.h"
#include "reference.h"

enum { HANDLES = 8, LONGEST_KEY = 200 };

typedef struct {
    unsigned char bytes[LONGEST_KEY];
    size_t len;
} spelled_key;

typedef struct {
    telru_iter real;
    bool open;
    bool ended;
    bool has_item;
    telru_status status;
    uint64_t changes;
    ref_entry list[KEYS];
    size_t count;
    size_t next;
} trial_iter;

typedef struct {
    dice dice;
    uint64_t seed;
    ledger accounts;
    const size_t *fixed_capacity; /* or NULL */

    telru_options options;
    telru_cache *cache;
    reference expected;
    size_t key_count;
    bool uses_terms; /* weights and lifetimes, which take a cache off its plain path */
    unsigned last_value;
    bool released[VALUES];
    uint64_t questions;
    telru_handle *handles[HANDLES];
    trial_iter iter;
    unsigned depth;   /* of callbacks that are making random calls */
    bool in_callback; /* one that may only read */
    bool in_batch;    /* callbacks make no calls, and each reading of the clock advances it */
    uint64_t batch_now;
} trial;

/* Aborts, naming the seed, at the first difference. The caller sets the first four fields. */
void run_trial(trial *t, size_t steps);

/* The rest is for the trial's own files. */
_Noreturn void fail_trial(const trial *t, const char *what, const char *file, int line);
#define CHECK(condition) ((condition) ? (void)0 : fail_trial(t, #condition, __FILE__, __LINE__))

spelled_key spell(const trial *t, unsigned key, unsigned spelling);
void *value_pointer(trial *t, unsigned value);
unsigned value_number(const trial *t, const void *pointer);
void check_item(trial *t, const telru_item *item, const ref_entry *expected);
void check_cache(trial *t);
void release_handle(trial *t, size_t position);
void call_from_callback(trial *t, const telru_item *item, bool surely_live);
void call_at_random(trial *t);
void call_from_outside_locks(trial *t);
void traverse_at_random(trial *t);
void iterate_at_random(trial *t);

#endif
