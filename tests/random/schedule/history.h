/*
 * What the calls found and did, and the check that it is linearizable.
 *
 * A step is the facts that one call claims to have been true at a single instant between two
 * moments. The check looks for an order of the steps that keeps to those moments, and in which
 * key_model.h accepts each fact. The keys of one shard are checked together, so a flush or a walk
 * must be atomic there.
 */
#ifndef TELRU_TEST_HISTORY_H
#define TELRU_TEST_HISTORY_H

#include "key_model.h"
#include "setup.h"

void reset_history(void);

moment next_moment(void);

/* The facts that follow belong to this step. No switch point may come between them. Steps in a row
 * that began at the same moment, as a batch's do, must take effect in that order. */
void begin_step(const char *name, moment began, moment ended);

/* Drops the facts that follow, up to the next step. */
void ignore_step(void);

void add_fact(unsigned key, fact_kind kind, value_id value);

/* For STORED, RESTORED, TOUCHED and RENEWED. */
void add_timed_fact(unsigned key, fact_kind kind, value_id value, const telru_put_options *how);

/* For a result that has several explanations: the facts that follow are another one. */
void or_else(void);

/* Returns whether the keys that are in this shard have a valid order. */
bool is_linearizable(const size_t shards_of_keys[MOST_KEYS], size_t shard, bool has_evicted);

/* Lists the steps that the last such check looked at. */
void print_searched_steps(void);

#endif
