/*
 * One call on the cache, from its start to its status.
 *
 * A failure is accepted only if the cause that the header gives for it was present during the call.
 * Where the test cannot know that exactly, it assumes the worst that other threads may have done.
 */
#ifndef TELRU_TEST_ATTEMPT_H
#define TELRU_TEST_ATTEMPT_H

#include "history.h"

typedef unsigned status_set;
#define CAN(status) (1U << (status))
#define FOUND_OR_NOT (CAN(TELRU_OK) | CAN(TELRU_MISSING))

enum { NO_KEY = MOST_KEYS };

typedef enum {
    CALL_THAT_READS,
    CALL_THAT_CHANGES,
    CALL_THAT_CLEARS, /* its callbacks see a shard that it has half emptied */
    CALL_THAT_MAY_LOAD
} call_kind;

typedef struct attempt {
    struct attempt *outer; /* the call whose callback made this one; or NULL */
    const char *name;
    call_kind kind;
    unsigned key;
    unsigned depth;
    moment began;
    bool is_under_lock;
    bool is_in_locked_callback;
    bool is_making_space;   /* in a buffer; the deleter then runs under the lock */
    unsigned nested_holds;  /* the calls from its callbacks that may have taken a handle */
    value_id renewed_load;  /* if it ends a load with an earlier value: that load, */
    value_id renewed_value; /* and that value */
    unsigned failed_before; /* allocations */
    unsigned refusals;
    unsigned deletions;
    bool has_released; /* a handle, from one of its callbacks */
} attempt;

/* The cache under test. */
extern telru_cache *cache;

/* Call it once the cache is made. */
void reset_attempts(void);

void begin_attempt(attempt *call, const char *name, call_kind kind, unsigned key);

/* This thread's innermost. */
attempt *current_attempt(void);

/* Fails the schedule unless the status is among `allowed`, or is the TELRU_BUSY of a call under the
 * lock. Returns whether the call took effect, and if so begins its step in the history. */
bool end_attempt(attempt *call, telru_status status, status_set allowed);

/* For a call that gives a count or a truth, and so cannot say that it was turned away. */
bool may_be_turned_away(const attempt *call);

/* ---- The causes. Each gives the failures that have one, and is asked after the call. ---- */

status_set memory_failure(const attempt *call);
status_set refusal(const attempt *call);
status_set space_failures(const attempt *call); /* of a call that takes memory but is no put */
status_set copy_failures(const attempt *call, value_id value); /* where it is copied unstored */
status_set put_failures(const attempt *call, value_id value);

/* Whether entries that were held during the call may have exceeded a count or a weight. */
bool holds_may_exceed(const attempt *call, size_t count, uint64_t weight);
bool may_have_been_held(const attempt *call, unsigned key);

/* Each is noted before the call that may bring it about. A hold ends with the outermost call. */
void note_limits(size_t capacity, uint64_t max_weight);
void note_weight(value_id value);
void note_hold(unsigned key);
void note_end_of_hold(unsigned key);

/* A put's result, or a call that may have counted a rejection without saying so. */
void note_put_result(telru_status status);
void note_possible_rejection(void);

/* Once the threads have ended: the statistics count those, and the weight of what was evicted. */
void check_rejections(const telru_stats *stats);

/* Whether a limit has been so low that a put may have had to evict. */
bool limits_may_have_bound(void);

/* Lists the calls so far, for the report of a failure. */
void print_attempts(void);

#endif
