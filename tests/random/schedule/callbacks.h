/* The callbacks in the cache's options, and the calls that any callback makes back into it. */
#ifndef TELRU_TEST_CALLBACKS_H
#define TELRU_TEST_CALLBACKS_H

#include "scheduler.h"

#include <telru/telru.h>

void note_deletion(const telru_item *item, telru_reason reason, void *context);
int decide_removal(const telru_item *item, telru_reason reason, void *context);
uint64_t hash_weakly(const void *key, size_t key_len, void *context);
bool compare_keys(const void *a, size_t a_len, const void *b, size_t b_len, void *context);

/* Sets what callbacks do, as often as the setup's nesting_odds say; NULL for nothing. */
void set_nested_call(thread_body call);

/* The body of a callback: other threads may run, and it may call the cache. */
void act_outside_lock(void);
void act_under_lock(void);

/* The same for a callback that was lent an item, which must stay whole throughout. */
void act_on_item(const telru_item *item, thread_body act);

#endif
