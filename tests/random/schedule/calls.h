/*
 * The calls that threads make. Each draws its own details, checks its result, and adds what it has
 * learnt to the history. Any of them may be made from any callback.
 *
 * To add one, write it in the file of its group, and list it in random_calls.c. every_call.sh
 * fails while a function of telru.h is left out.
 */
#ifndef TELRU_TEST_CALLS_H
#define TELRU_TEST_CALLS_H

#include "attempt.h"

/* ---- key_calls.c ---- */

void call_get(unsigned key);
void call_peek(unsigned key);
void call_get_many(unsigned key);
void call_acquire(unsigned key);
void call_put(unsigned key);
void call_put_many(unsigned key);
void call_put_acquire(unsigned key);
void call_update(unsigned key);
void call_touch(unsigned key);
void call_remove(unsigned key);
void call_take(unsigned key);

/* The fact of a lookup that has found the value: under the lock, it does not promote. */
fact_kind lookup_by(const attempt *call);

/* Adds the facts of a removal that saw this value, SOME_VALUE or NO_VALUE. */
void describe_removal(unsigned key, value_id seen, bool has_removed);

/* ---- cache_calls.c ---- */

void call_flush(void);
void call_remove_if(void);
void call_walk(void);
void call_list(void);
void call_iterate(void);
void call_evict(void);
void call_purge(void);
void call_resize_to(size_t capacity);
void call_resize(void);
void call_set_max_weight(void);
void call_reserve(void);
void call_figures(void);

void reset_cache_calls(void);

/* Once the threads have ended: the cache keeps to its limits, and has evicted only with a cause. */
void check_limits(const telru_stats *stats);

/* ---- file_calls.c ---- */

void call_save(void);
void call_restore(unsigned key);

/* ---- handles.c: the handles that the test holds, which any thread may release ---- */

void reset_handles(void);

/* Returns its value. */
value_id keep_handle(unsigned key, telru_handle *handle);

/* Takes a handle off the list, so that no other thread releases it while this one uses it. It is to
 * that key if there is such a one. Returns NULL if there is none at all. */
telru_handle *borrow_handle(unsigned key, value_id *value);
void return_handle(telru_handle *handle, value_id value);

void call_retain(void);
void call_release(void);
void release_all_handles(void);

/* ---- load_calls.c: the loads that are open, which any thread may end ---- */

void reset_loads(void);

void call_get_or_load(unsigned key);
void call_load_begin(unsigned key);
void call_load_end(void);
void call_load_renew(void);
void call_stop_waiting(void);
void end_all_loads(void);

/* Ends the one open load with a pointer that its key holds, and a weight of its own. */
void call_load_finish_again(value_id value, uint64_t weight);

/* No more loads than this can have been opened. */
uint64_t most_loads_so_far(void);

/* Once they have ended: each waiter was told once, and the statistics count each load. */
void check_loads(const telru_stats *stats);

/* ---- random_calls.c ---- */

/* Draws which calls this schedule makes. With only a few kinds, rare ones meet more often. */
void choose_calls(void);

unsigned draw_key(void);
unsigned key_after(unsigned key, size_t steps);
void make_random_call(void);
void make_random_calls(void);
void look_up_in_any_way(void);
void remove_in_any_way(void);

#endif
