/* The calls on one key, and the batches of them. */
#include "calls.h"

#include "callbacks.h"

enum { BATCH = 3 };

fact_kind lookup_by(const attempt *call)
{
    return call->is_under_lock ? SAW : USED;
}

/* Most of these give no status, so they would hide the TELRU_BUSY of a call under the lock. */
static telru_status ref_in_some_way(const attempt *call, void **value)
{
    const unsigned key = call->key;
    if (may_be_turned_away(call) || chance(2))
        return telru_ref(cache, KEY_ARGUMENTS(key), value);
    if (chance(2))
        *value = telru_get(cache, KEY_ARGUMENTS(key));
    else if (chance(2))
        *value = telru_get_str(cache, key_bytes(key));
    else
        *value = telru_ref_or(cache, KEY_ARGUMENTS(key), NULL);
    return *value ? TELRU_OK : TELRU_MISSING;
}

void call_get(unsigned key)
{
    static unsigned char buffers[MOST_THREADS][LARGEST_COPY];
    unsigned char *const buffer = buffers[this_thread()];
    const bool copies = setup.options.copy_values && !chance(8);
    size_t size = 0;
    void *value = NULL;
    attempt call;
    begin_attempt(&call, "get", CALL_THAT_READS, key);
    const telru_status status =
        copies ? telru_get_copy(cache, KEY_ARGUMENTS(key), buffer, LARGEST_COPY, &size)
               : ref_in_some_way(&call, &value);
    if (!end_attempt(&call, status, FOUND_OR_NOT))
        return;
    if (status == TELRU_MISSING)
        add_fact(key, SAW, NO_VALUE);
    else
        add_fact(key, lookup_by(&call),
                 copies ? identify_copy(key, buffer, size) : identify_borrowed(value));
}

/* Only telru_peek() itself tells which value it has found. */
static telru_status peek_in_some_way(const attempt *call, void **value)
{
    uint64_t time_left = 0;
    if (chance(4))
        return telru_time_left(cache, KEY_ARGUMENTS(call->key), &time_left);
    if (!may_be_turned_away(call) && chance(4))
        return telru_contains(cache, KEY_ARGUMENTS(call->key)) ? TELRU_OK : TELRU_MISSING;
    return telru_peek(cache, KEY_ARGUMENTS(call->key), value);
}

void call_peek(unsigned key)
{
    void *value = NULL;
    attempt call;
    begin_attempt(&call, "peek", CALL_THAT_READS, key);
    const telru_status status = peek_in_some_way(&call, &value);
    if (!end_attempt(&call, status, FOUND_OR_NOT))
        return;
    if (status == TELRU_MISSING)
        add_fact(key, SAW, NO_VALUE);
    else
        add_fact(key, SAW, value ? identify_borrowed(value) : SOME_VALUE);
}

void call_get_many(unsigned key)
{
    telru_item items[BATCH];
    bool found[BATCH];
    for (size_t i = 0; i < BATCH; i++)
        items[i] = (telru_item){KEY_ARGUMENTS(key_after(key, i)), NULL};
    attempt call;
    begin_attempt(&call, "ref_many", CALL_THAT_READS, key);
    size_t hits = telru_ref_many(cache, items, BATCH, found);
    if (!end_attempt(&call, may_be_turned_away(&call) ? TELRU_BUSY : TELRU_OK, CAN(TELRU_OK)) ||
        call.is_under_lock)
        return;
    for (size_t i = 0; i < BATCH; i++) {
        begin_step(call.name, call.began, next_moment());
        add_fact(key_after(key, i), USED, found[i] ? identify_borrowed(items[i].value) : NO_VALUE);
        hits -= found[i];
    }
    CHECK(hits == 0);
}

void call_acquire(unsigned key)
{
    telru_handle *handle = NULL;
    attempt call;
    begin_attempt(&call, "acquire", CALL_THAT_READS, key);
    note_hold(key);
    const telru_status status = telru_acquire(cache, KEY_ARGUMENTS(key), &handle);
    note_end_of_hold(key);
    CHECK((status == TELRU_OK) == (handle != NULL));
    const value_id value = handle ? keep_handle(key, handle) : NO_VALUE;
    if (end_attempt(&call, status, FOUND_OR_NOT))
        add_fact(key, lookup_by(&call), value);
}

/* ---- Puts ---- */

static status_set put_results(const attempt *call, value_id value)
{
    return CAN(TELRU_OK) | put_failures(call, value) |
           (record_of(value)->how.if_absent ? CAN(TELRU_EXISTS) : 0);
}

/* A put that before_remove stops may have evicted, and so may one that loses its room to another
 * thread's handle, or finds no space in a buffer. A callback can also bring on a deleter, by
 * releasing a handle. */
static void check_that_nothing_left(const attempt *call, telru_status status)
{
    const bool may_have_evicted = status == TELRU_REFUSED || status == TELRU_BUSY ||
                                  (status == TELRU_NO_MEMORY && setup.is_in_buffer);
    if (call->deletions != 0 && !may_have_evicted && !call->has_released)
        fail_schedule("thread %u's %s removed entries, and then failed: %s", this_thread(),
                      call->name, telru_strerror(status));
}

static void describe_put(const attempt *call, value_id value, telru_status status)
{
    value_record *const record = record_of(value);
    const unsigned key = record->key;
    if (!record->how.no_store)
        note_put_result(status);
    if (status == TELRU_OK) {
        record->is_given = true;
        if (record->how.if_absent)
            add_fact(key, SAW, NO_VALUE);
        add_timed_fact(key, STORED, value, &record->how);
    } else if (status == TELRU_EXISTS) {
        check_that_nothing_left(call, status);
        add_fact(key, SAW, SOME_VALUE);
    } else if (!record->how.or_remove || call->refusals != 0) {
        check_that_nothing_left(call, record->how.or_remove ? TELRU_REFUSED : status);
    } else {
        describe_removal(key, NO_VALUE, false);
        or_else();
        describe_removal(key, SOME_VALUE, !record->how.if_absent);
    }
}

static value_id value_to_put(unsigned key, bool is_plain)
{
    const value_id value = new_value(key);
    if (is_plain)
        record_of(value)->how = (telru_put_options)TELRU_PUT_OPTIONS_INIT;
    note_weight(value);
    return value;
}

void call_put(unsigned key)
{
    const bool is_plain = !setup.has_terms || chance(4);
    const value_id value = value_to_put(key, is_plain);
    const value_record *const record = record_of(value);
    attempt call;
    begin_attempt(&call, "put", CALL_THAT_CHANGES, key);
    telru_status status;
    if (setup.options.copy_values)
        status = telru_put_copy(cache, KEY_ARGUMENTS(key), pointer_to(value), record->size,
                                is_plain ? NULL : &record->how);
    else if (is_plain && chance(4))
        status = telru_put_str(cache, key_bytes(key), pointer_to(value));
    else if (is_plain)
        status = telru_put(cache, KEY_ARGUMENTS(key), pointer_to(value));
    else
        status = telru_put_with(cache, KEY_ARGUMENTS(key), pointer_to(value), &record->how);
    if (end_attempt(&call, status, put_results(&call, value)))
        describe_put(&call, value, status);
}

void call_put_many(unsigned key)
{
    if (setup.options.copy_values)
        return;
    value_id values[BATCH];
    telru_item items[BATCH];
    for (size_t i = 0; i < BATCH; i++) {
        values[i] = value_to_put(key_after(key, i), true);
        items[i] = (telru_item){KEY_ARGUMENTS(key_after(key, i)), pointer_to(values[i])};
    }
    size_t stored = 0;
    attempt call;
    begin_attempt(&call, "put_many", CALL_THAT_CHANGES, NO_KEY);
    const telru_status status = telru_put_many(cache, items, BATCH, &stored);
    CHECK(stored <= BATCH && (status == TELRU_OK) == (stored == BATCH));
    if (end_attempt(&call, status, put_results(&call, values[stored % BATCH])))
        note_put_result(status);
    for (size_t i = 0; i < stored; i++) {
        begin_step(call.name, call.began, next_moment());
        describe_put(&call, values[i], TELRU_OK);
    }
}

void call_put_acquire(unsigned key)
{
    const value_id value = value_to_put(key, false);
    value_record *const record = record_of(value);
    record->how.no_store = setup.has_terms && chance(8);
    record->how.or_remove = record->how.or_remove && !record->how.no_store;
    telru_handle *handle = NULL;
    attempt call;
    begin_attempt(&call, "put_acquire", CALL_THAT_CHANGES, key);
    note_hold(key);
    const telru_status status =
        telru_put_acquire(cache, KEY_ARGUMENTS(key), pointer_to(value), &record->how, &handle);
    note_end_of_hold(key);
    CHECK((status == TELRU_OK || status == TELRU_EXISTS) == (handle != NULL));
    const value_id held = handle ? keep_handle(key, handle) : NO_VALUE;
    CHECK((status == TELRU_OK) == (held == value));
    if (!end_attempt(&call, status, put_results(&call, value)))
        return;
    if (status == TELRU_EXISTS)
        add_fact(key, record->how.keep_order ? SAW : USED, held);
    if (status == TELRU_OK && record->how.no_store)
        record->is_given = true;
    else
        describe_put(&call, value, status);
}

/* ---- Updates and removals ---- */

typedef struct {
    unsigned key;
    unsigned runs;
    telru_action action;
    value_id present;
    value_id stored;
} update_script;

static telru_action update_step(const telru_item *present, void **value, telru_put_options *how,
                                void *arg)
{
    static const telru_action ACTIONS[] = {TELRU_STORE, TELRU_STORE, TELRU_LEAVE, TELRU_DROP};
    update_script *const script = arg;
    script->runs++;
    script->action = DRAW_FROM(ACTIONS);
    script->present = present ? identify_item(present) : NO_VALUE;
    if (present)
        act_on_item(present, act_under_lock);
    else
        act_under_lock();
    if (script->action == TELRU_STORE && present && chance(4)) {
        script->stored = script->present; /* a refresh, on the terms that it arrived with */
    } else if (script->action == TELRU_STORE) {
        script->stored = value_to_put(script->key, false);
        *value = pointer_to(script->stored);
        *how = record_of(script->stored)->how;
    }
    return script->action;
}

void describe_removal(unsigned key, value_id seen, bool has_removed)
{
    add_fact(key, seen == NO_VALUE ? REMOVED_NOTHING : SAW, seen);
    if (has_removed)
        add_fact(key, REMOVED, NO_VALUE);
}

static void describe_result(unsigned key, telru_status status, value_id value)
{
    describe_removal(key, status == TELRU_MISSING ? NO_VALUE : value, status == TELRU_OK);
}

void call_update(unsigned key)
{
    update_script script = {.key = key, .action = TELRU_LEAVE};
    attempt call;
    begin_attempt(&call, "update", CALL_THAT_CHANGES, key);
    const telru_status status = telru_update(cache, KEY_ARGUMENTS(key), update_step, &script);
    const status_set allowed = script.action == TELRU_STORE  ? put_results(&call, script.stored)
                               : script.action == TELRU_DROP ? FOUND_OR_NOT | refusal(&call)
                                                             : CAN(TELRU_OK);
    const bool took_effect = end_attempt(&call, status, allowed);
    CHECK(script.runs == took_effect);
    if (!took_effect)
        return;
    add_fact(key, SAW, script.present);
    if (script.action == TELRU_DROP) {
        describe_result(key, status, script.present);
    } else if (script.action == TELRU_STORE && script.stored != script.present) {
        describe_put(&call, script.stored, status);
    } else if (script.action == TELRU_STORE && status == TELRU_OK) {
        add_timed_fact(key, STORED, script.stored, &(telru_put_options){.keep_deadline = true});
    } else {
        note_put_result(status);
    }
}

void call_touch(unsigned key)
{
    const telru_put_options how = {.ttl_ms = draw_ttl()};
    attempt call;
    begin_attempt(&call, "touch", CALL_THAT_CHANGES, key);
    const telru_status status = telru_touch(cache, KEY_ARGUMENTS(key), how.ttl_ms);
    if (!end_attempt(&call, status, FOUND_OR_NOT | space_failures(&call)))
        return;
    add_fact(key, SAW, status == TELRU_MISSING ? NO_VALUE : SOME_VALUE);
    if (status == TELRU_OK)
        add_timed_fact(key, TOUCHED, NO_VALUE, &how);
}

void call_remove(unsigned key)
{
    attempt call;
    begin_attempt(&call, "remove", CALL_THAT_CHANGES, key);
    const telru_status status = chance(4) ? telru_remove_str(cache, key_bytes(key))
                                          : telru_remove(cache, KEY_ARGUMENTS(key));
    if (end_attempt(&call, status, FOUND_OR_NOT | refusal(&call)))
        describe_result(key, status, SOME_VALUE);
}

void call_take(unsigned key)
{
    if (setup.options.copy_values)
        return;
    void *taken = NULL;
    attempt call;
    begin_attempt(&call, "take", CALL_THAT_CHANGES, key);
    const telru_status status = telru_take(cache, KEY_ARGUMENTS(key), &taken);
    const status_set busy = may_have_been_held(&call, key) ? CAN(TELRU_BUSY) : 0;
    if (!end_attempt(&call, status, FOUND_OR_NOT | busy))
        return;
    const value_id value = status == TELRU_OK ? identify(key, taken) : SOME_VALUE;
    if (status == TELRU_OK)
        note_release(value, TELRU_REMOVED);
    describe_result(key, status, value);
}
