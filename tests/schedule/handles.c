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

value_id keep_handle(unsigned key, telru_handle *handle)
{
    const void *const address = telru_handle_value(handle);
    const value_id value = identify(key, address);
    CHECK(kept_count < MOST_KEPT && !record_of(value)->is_released);
    record_of(value)->handles++;
    note_hold(key);
    kept[kept_count++] = (kept_handle){handle, address, value};
    return value;
}

void call_release(void)
{
    if (kept_count == 0)
        return;
    kept_handle *const chosen = &kept[draw(kept_count)];
    const kept_handle held = *chosen;
    *chosen = kept[--kept_count];
    value_record *const record = record_of(held.value);
    CHECK(telru_handle_value(held.handle) == held.address);
    CHECK(identify(record->key, held.address) == held.value);
    record->handles--;
    attempt call;
    begin_attempt(&call, "release", CALL_THAT_READS, record->key);
    for (attempt *outer = call.outer; outer; outer = outer->outer)
        outer->has_released = true;
    telru_release(cache, held.handle);
    note_end_of_hold(record->key);
    (void)end_attempt(&call, TELRU_OK, CAN(TELRU_OK));
}

void release_all_handles(void)
{
    while (kept_count != 0)
        call_release();
}
