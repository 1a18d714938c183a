#include "callbacks.h"

#include "attempt.h"
#include "setup.h"

#include <string.h>

enum { DEEPEST_NESTING = 3, MOST_NESTED_CALLS = 24 };

static thread_body nested_call;
static unsigned nested_calls_left;

void set_nested_call(thread_body call)
{
    nested_call = call;
    nested_calls_left = call ? MOST_NESTED_CALLS : 0;
}

void act_outside_lock(void)
{
    switch_point();
    if (nested_calls_left != 0 && setup.nesting_odds != 0 &&
        current_attempt()->depth < DEEPEST_NESTING && chance(setup.nesting_odds)) {
        nested_calls_left--;
        nested_call();
    }
    switch_point();
}

void act_under_lock(void)
{
    attempt *const outer = current_attempt();
    outer->is_in_locked_callback = true;
    act_outside_lock();
    outer->is_in_locked_callback = false;
}

void act_on_item(const telru_item *item, thread_body act)
{
    const value_id value = identify_item(item);
    const bool was_released = record_of(value)->is_released;
    act();
    CHECK(identify_item(item) == value && record_of(value)->is_released == was_released);
}

void note_deletion(const telru_item *item, telru_reason reason, void *context)
{
    (void)context;
    CHECK(!current_attempt()->is_under_lock);
    current_attempt()->deletions++;
    note_release(identify_item(item), reason);
    act_on_item(item, current_attempt()->is_making_space ? act_under_lock : act_outside_lock);
}

int decide_removal(const telru_item *item, telru_reason reason, void *context)
{
    (void)context;
    const value_record *const record = record_of(identify_item(item));
    CHECK(!record->is_released && reason != TELRU_DESTROYED);
    CHECK(!setup.options.keep_held || setup.options.soft_limits || reason != TELRU_EVICTED ||
          record->handles == 0);
    act_on_item(item, act_under_lock);
    current_attempt()->refusals += record->is_sticky;
    return record->is_sticky;
}

/* Pairs of keys collide, so that `equal` has work to do. */
uint64_t hash_weakly(const void *key, size_t key_len, void *context)
{
    (void)context;
    CHECK(key_len != 0);
    switch_point();
    return *(const unsigned char *)key / 2;
}

bool compare_keys(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    switch_point();
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}
