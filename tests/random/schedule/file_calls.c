/* Saves and restores. */
#include "calls.h"

#include "image.h"
#include "scheduler.h"
#include "system.h"

#include <stdio.h>

enum { MOST_RECORDS = 3, DEEPEST_FILE_CALL = 1 /* each takes a fifth of a thread's stack */ };

static bool may_use_files(void)
{
    const attempt *const outer = current_attempt();
    return setup.options.copy_values && !setup.is_in_buffer &&
           (!outer || outer->depth < DEEPEST_FILE_CALL);
}

void call_save(void)
{
    if (!may_use_files())
        return;
    attempt call;
    begin_attempt(&call, "save", CALL_THAT_CHANGES, NO_KEY);
    const telru_status status = telru_save(cache, scratch_path());
    (void)end_attempt(&call, status, CAN(TELRU_OK) | memory_failure(&call));
}

static value_id value_to_restore(unsigned key)
{
    const value_id value = new_value(key);
    value_record *const record = record_of(value);
    record->how.keep_deadline = false;
    record->how.ttl_ms = record->how.ttl_ms != 0 ? record->how.ttl_ms : TELRU_FOREVER;
    record->may_be_given = true;
    note_weight(value);
    return value;
}

/* The file is dated in the future, so that no time counts against its lifetimes. */
static void write_file(const char *path, const value_id *values, size_t count)
{
    watch_memory(false);
    image file = image_begin(UINT64_MAX, count);
    for (size_t i = 0; i < count; i++) {
        const value_record *const record = record_of(values[i]);
        image_add(&file, (image_record){KEY_ARGUMENTS(record->key), pointer_to(values[i]),
                                        record->size, record->how.weight, record->how.ttl_ms});
    }
    image_finish(&file, path);
    watch_memory(true);
}

/* The file has new values, since one that the cache had saved would come back by right. A restore
 * does not say which of them it has added. */
void call_restore(unsigned key)
{
    if (!may_use_files())
        return;
    value_id values[MOST_RECORDS];
    const size_t count = 1 + draw(MOST_RECORDS);
    for (size_t i = 0; i < count; i++)
        values[i] = value_to_restore(key_after(key, i));
    char path[64];
    (void)snprintf(path, sizeof path, "%s.%u", scratch_path(), values[0]);
    write_file(path, values, count);
    attempt call;
    begin_attempt(&call, "restore", CALL_THAT_CHANGES, NO_KEY);
    const telru_status status = telru_restore(cache, path);
    CHECK(remove(path) == 0);
    if (!end_attempt(&call, status, CAN(TELRU_OK) | memory_failure(&call)))
        return;
    for (size_t i = 0; i < count; i++) {
        begin_step(call.name, call.began, next_moment());
        add_fact(key_after(key, i), SAW, NO_VALUE);
        add_timed_fact(key_after(key, i), RESTORED, values[i], &record_of(values[i])->how);
        or_else();
    }
}
