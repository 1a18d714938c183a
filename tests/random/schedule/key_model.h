/*
 * What one key may do, when its calls come one after another.
 *
 * The model does not know which entry the policy picks. A value may vanish unasked only if its
 * lifetime may be over, or it was evicted. A deleter tells exactly which values were. Without one,
 * any value may have been, unless the statistics count no eviction at all.
 *
 * Near its deadline a value may be missed by one lookup and found by the next. But once a removal
 * has taken effect, with any result but a refusal, the value is never seen or renewed again.
 */
#ifndef TELRU_TEST_KEY_MODEL_H
#define TELRU_TEST_KEY_MODEL_H

#include "values.h"

typedef struct {
    unsigned order; /* no two moments have the same */
    uint64_t ms;
} moment;

typedef struct {
    moment began;
    moment ended;
} interval;

typedef enum {
    SAW,             /* the value, SOME_VALUE or NO_VALUE */
    USED,            /* the same, by a lookup that promotes */
    RESTORED,        /* where no load was open */
    STORED,          /* this, and each of the next five, overrules a load */
    REMOVED,         /* whatever was there */
    REMOVED_NOTHING, /* by a removal that saw no value, so any that is there had expired */
    FLUSHED,         /* the same, for another reason */
    MAYBE_FLUSHED,   /* by a flush that was refused on its way */
    OVERRULED,
    TOUCHED,
    RENEWED,         /* that value's lifetime restarts if it is still there, expired or not */
    OPENED,          /* a load, where none was open */
    OPENED_BLOCKING, /* a get-or-load's, where no other such was open */
    JOINED,          /* that load, or SOME_VALUE for any */
    CLOSED,          /* that load, which had not been overruled */
    CLOSED_LATE      /* that load, which had been */
} fact_kind;

typedef struct {
    fact_kind kind;
    value_id value;
    uint64_t ttl_ms;
    bool keeps_deadline;
} key_fact;

/* A call reads the clock at some time between its two moments, so a deadline is not known exactly.
 */
typedef struct {
    uint64_t earliest;
    uint64_t latest;
} deadline_range;

/* All zero for a key that has not been used. */
typedef struct {
    value_id value;
    value_id load;
    bool load_blocks;
    bool may_be_gone;
    bool is_removed; /* the value may still take up room, as an expired one does */
    deadline_range limit;
    deadline_range idle;
} key_state;

/* Returns false if the fact cannot be true in this state. The cache must have been destroyed, so
 * that each value's reason for leaving is known. */
bool apply_fact(key_state *key, const key_fact *fact, interval when, bool has_evicted);

void print_fact(unsigned key, const key_fact *fact);

#endif
