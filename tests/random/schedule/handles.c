/* The handles that the test holds. A held value must stay whole, in place, and unreleased. */
#include "calls.h"

#include "scheduler.h"

enum { MOST_KEPT = 256 };

typedef struct {
    telru_handle *handle;
    const void *address;
    value_id value;
} kept_handle;

static kept_handle kept[MOST_KEPT];
static unsigned kept_count;

void reset_handles(void)
{
    kept_count = 0;
}

static value_id identify_handle(const telru_handle *handle)
{
    telru_item item = {.value = telru_handle_value(handle)};
    item.key = telru_handle_key(handle, &item.key_len);
    return identify_item(&item);
}

void return_handle(telru_handle *handle, value_id value)
{
    CHECK(kept_count < MOST_KEPT && identify_handle(handle) == value);
    CHECK(!record_of(value)->is_released);
    kept[kept_count++] = (kept_handle){handle, telru_handle_value(handle), value};
}

value_id keep_handle(unsigned key, telru_handle *handle)
{
    const value_id value = identify(key, telru_handle_value(handle));
    record_of(value)->handles++;
    note_hold(key);
    return_handle(handle, value);
    return value;
}

telru_handle *borrow_handle(unsigned key, value_id *value)
{
    if (kept_count == 0)
        return NULL;
    unsigned position = draw(kept_count);
    for (unsigned i = 0; i < kept_count && record_of(kept[position].value)->key != key; i++)
        position = (position + 1) % kept_count;
    const kept_handle held = kept[position];
    kept[position] = kept[--kept_count];
    CHECK(telru_handle_value(held.handle) == held.address);
    CHECK(identify_handle(held.handle) == held.value);
    *value = held.value;
    return held.handle;
}

void call_retain(void)
{
    value_id value = NO_VALUE;
    telru_handle *const handle = borrow_handle(NO_KEY, &value);
    if (!handle)
        return;
    attempt call;
    begin_attempt(&call, "retain", CALL_THAT_READS, record_of(value)->key);
    CHECK(telru_retain(cache, handle) == TELRU_OK);
    return_handle(handle, value);
    (void)keep_handle(call.key, handle);
    (void)end_attempt(&call, TELRU_OK, CAN(TELRU_OK));
}

void call_release(void)
{
    value_id value = NO_VALUE;
    telru_handle *const handle = borrow_handle(NO_KEY, &value);
    if (!handle)
        return;
    value_record *const record = record_of(value);
    record->handles--;
    attempt call;
    begin_attempt(&call, "release", CALL_THAT_READS, record->key);
    for (attempt *outer = call.outer; outer; outer = outer->outer)
        outer->has_released = true;
    telru_release(cache, handle);
    note_end_of_hold(record->key);
    (void)end_attempt(&call, TELRU_OK, CAN(TELRU_OK));
}

void release_all_handles(void)
{
    while (kept_count != 0)
        call_release();
}
