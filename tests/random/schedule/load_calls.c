/* Loads, blocking or not. A load that fails gives its own number as the error, so each caller can
 * tell which load it has joined. */
#include "calls.h"

#include "callbacks.h"
#include "system.h"

#include <string.h>

#undef telru_get_or_load /* so that the name is the function that release 1.0 had */

enum { MOST_LOADS = 128 };

typedef struct {
    telru_load *load;
    value_id value;
} open_load;

typedef struct {
    telru_waiter waiter;
    unsigned key;
    bool has_joined; /* its telru_load_begin() has returned TELRU_PENDING */
    bool is_over;    /* it has been told or stopped */
    interval joined_in;
    value_id opened; /* the load that its own call opened; or NO_VALUE */
    value_id heard;  /* the load that it was told of; or SOME_VALUE */
} waiting;

static struct {
    open_load open[MOST_LOADS];
    unsigned open_count;
    waiting waiters[MOST_LOADS];
    unsigned waiter_count;
    uint64_t attempts;
    uint64_t ended;
    uint64_t failed;
} loads;

void reset_loads(void)
{
    loads.open_count = loads.waiter_count = 0;
    loads.attempts = loads.ended = loads.failed = 0;
}

uint64_t most_loads_so_far(void)
{
    return loads.attempts;
}

static value_id value_to_load(unsigned key)
{
    const value_id value = new_value(key);
    record_of(value)->how.no_store = setup.has_terms && chance(8);
    note_weight(value);
    return value;
}

/* A copy that cannot be made fails every caller of the load, on whichever thread. */
static status_set shared_memory_failure(void)
{
    unsigned failures = 0;
    for (unsigned thread = 0; thread < MOST_THREADS; thread++)
        failures += failed_allocations(thread);
    const status_set of_buffer =
        setup.is_in_buffer
            ? CAN(TELRU_TOO_LARGE) | (setup.refusal_odds != 0 ? CAN(TELRU_REFUSED) : 0)
            : 0;
    return setup.options.copy_values ? of_buffer | (failures != 0 ? CAN(TELRU_NO_MEMORY) : 0) : 0;
}

/* A load does not say whether its value was stored, so each outcome that has a cause is listed.
 * `failures` are those that a put of the value could have had. */
static void describe_end(value_id load, value_id value, bool has_failed, status_set failures)
{
    const value_record *const record = record_of(value);
    const unsigned key = record->key;
    const bool is_offered = !has_failed && !record->how.no_store;
    loads.ended++;
    loads.failed += has_failed;
    if (is_offered && failures != 0)
        note_possible_rejection();
    add_fact(key, CLOSED_LATE, load);
    if (is_offered && record->is_given) {
        or_else();
        add_fact(key, CLOSED, load);
        if (record->how.if_absent)
            add_fact(key, SAW, NO_VALUE);
        add_timed_fact(key, STORED, value, &record->how);
    }
    if (!is_offered || failures != 0) {
        or_else();
        add_fact(key, CLOSED, load);
    }
    if (is_offered && (record->how.if_absent || (record->how.or_remove && failures != 0))) {
        or_else();
        add_fact(key, CLOSED, load);
        describe_removal(key, SOME_VALUE, !record->how.if_absent);
    }
    if (is_offered && record->how.or_remove && failures != 0) {
        or_else();
        add_fact(key, CLOSED, load);
        describe_removal(key, NO_VALUE, false);
    }
}

/* ---- Loads that block ---- */

typedef struct {
    value_id value; /* NO_VALUE unless the loader has run */
    bool has_failed;
    moment returned;
} loader_run;

static int run_loader(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *arg)
{
    loader_run *const run = arg;
    const attempt *const call = current_attempt();
    CHECK(run->value == NO_VALUE && !call->is_under_lock);
    run->value = value_to_load(call->key);
    begin_step("loader", call->began, next_moment());
    add_fact(call->key, SAW, NO_VALUE);
    add_fact(call->key, OPENED_BLOCKING, run->value);
    if (setup.options.refresh_ahead_ms != 0) {
        or_else();
        add_fact(call->key, USED, SOME_VALUE);
        add_fact(call->key, OPENED_BLOCKING, run->value);
    }
    act_outside_lock();
    CHECK(compare_keys(key, key_len, KEY_ARGUMENTS(call->key), NULL));
    *value = pointer_to(run->value);
    *how = record_of(run->value)->how;
    run->has_failed = chance(4);
    run->returned = next_moment();
    return run->has_failed ? (int)run->value : 0;
}

static void end_own_load(attempt *call, const loader_run *run, telru_status status, value_id held)
{
    const status_set failures = put_failures(call, run->value);
    const status_set fallback = setup.options.refresh_ahead_ms != 0 ? CAN(TELRU_OK) : 0;
    const status_set no_copy = copy_failures(call, run->value);
    call->began = run->returned;
    (void)end_attempt(call, status,
                      run->has_failed ? CAN(TELRU_LOAD_FAILED) | fallback
                                      : CAN(TELRU_OK) | no_copy);
    record_of(run->value)->is_given = status == TELRU_OK && !run->has_failed;
    describe_end(run->value, run->value, run->has_failed, failures);
    if (status == TELRU_OK && run->has_failed) {
        begin_step("fallback", run->returned, next_moment());
        add_fact(call->key, SAW, held);
    } else if (status == TELRU_OK) {
        CHECK(held == run->value);
    }
}

/* Only a thread that has a load of its own can close a circle of waits. */
static bool may_wait_for_itself(const attempt *call)
{
    for (const attempt *outer = call->outer; outer; outer = outer->outer) {
        if (outer->kind == CALL_THAT_MAY_LOAD)
            return true;
    }
    return false;
}

/* `source` is the value that the call got, or the load whose failure it got. */
static void end_without_loading(attempt *call, telru_status status, value_id source)
{
    const status_set allowed = CAN(TELRU_OK) | CAN(TELRU_LOAD_FAILED) | space_failures(call) |
                               shared_memory_failure() |
                               (may_wait_for_itself(call) ? CAN(TELRU_BUSY) : 0);
    if (!end_attempt(call, status, call->is_under_lock ? CAN(TELRU_OK) : allowed) ||
        (status != TELRU_OK && status != TELRU_LOAD_FAILED))
        return;
    add_fact(call->key, SAW, NO_VALUE);
    add_fact(call->key, JOINED, source);
    if (status == TELRU_OK) {
        or_else();
        add_fact(call->key, lookup_by(call), source);
    }
}

/* One of the two calls gives no error, so `error` is then as much as can be known of it. */
static telru_status get_or_load(unsigned key, loader_run *run, telru_handle **handle, int *error)
{
    if (!chance(8))
        return telru_get_or_load_err(cache, KEY_ARGUMENTS(key), run_loader, run, handle, error);
    const telru_status status =
        telru_get_or_load(cache, KEY_ARGUMENTS(key), run_loader, run, handle);
    *error = run->has_failed ? (int)run->value : status == TELRU_LOAD_FAILED ? SOME_VALUE : 0;
    return status;
}

void call_get_or_load(unsigned key)
{
    loader_run run = {0};
    telru_handle *handle = NULL;
    int error = 0;
    attempt call;
    begin_attempt(&call, "get_or_load", CALL_THAT_MAY_LOAD, key);
    loads.attempts++;
    note_hold(key);
    const telru_status status = get_or_load(key, &run, &handle, &error);
    note_end_of_hold(key);
    CHECK((status == TELRU_OK) == (handle != NULL));
    const value_id held = handle ? keep_handle(key, handle) : NO_VALUE;
    if (run.value == NO_VALUE) {
        CHECK((status == TELRU_LOAD_FAILED) == (error != 0));
        end_without_loading(&call, status, handle ? held : (value_id)error);
    } else {
        CHECK(error == (run.has_failed ? (int)run.value : 0));
        end_own_load(&call, &run, status, held);
    }
}

/* ---- Loads that do not block ---- */

static void tell_waiter(telru_waiter *waiter, telru_status status, int error, telru_handle *handle)
{
    waiting *const w = waiter->arg;
    CHECK(!w->is_over && !current_attempt()->is_under_lock);
    CHECK((status == TELRU_OK) == (handle != NULL) &&
          (status == TELRU_LOAD_FAILED) == (error != 0));
    CHECK(CAN(status) & (CAN(TELRU_OK) | CAN(TELRU_LOAD_FAILED) | shared_memory_failure()));
    w->is_over = true;
    if (handle || error != 0)
        w->heard = handle ? keep_handle(w->key, handle) : (value_id)error;
    const attempt *const ending = current_attempt();
    if (ending->renewed_load != NO_VALUE) {
        CHECK(w->heard == ending->renewed_value);
        w->heard = ending->renewed_load;
    }
    act_outside_lock();
}

static waiting *new_waiter(unsigned key)
{
    CHECK(loads.waiter_count < MOST_LOADS);
    waiting *const w = &loads.waiters[loads.waiter_count++];
    *w = (waiting){.waiter = {.done = tell_waiter, .arg = w}, .key = key, .heard = SOME_VALUE};
    return w;
}

static value_id keep_load(unsigned key, telru_load *load)
{
    size_t key_len = 0;
    const void *const loading = telru_load_key(load, &key_len);
    CHECK(key_len == key_length(key) && memcmp(loading, KEY_ARGUMENTS(key)) == 0);
    CHECK(loads.open_count < MOST_LOADS);
    const value_id value = value_to_load(key);
    loads.open[loads.open_count++] = (open_load){load, value};
    return value;
}

void call_load_begin(unsigned key)
{
    waiting *const w = chance(4) ? NULL : new_waiter(key);
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    attempt call;
    begin_attempt(&call, "load_begin", CALL_THAT_MAY_LOAD, key);
    loads.attempts++;
    note_hold(key);
    const telru_status status =
        telru_load_begin(cache, KEY_ARGUMENTS(key), w ? &w->waiter : NULL, &handle, &load);
    note_end_of_hold(key);
    CHECK((status == TELRU_OK) == (handle != NULL));
    CHECK(!load || status == TELRU_PENDING || (handle && setup.options.refresh_ahead_ms != 0));
    const value_id held = handle ? keep_handle(key, handle) : NO_VALUE;
    const value_id opened = load ? keep_load(key, load) : NO_VALUE;
    const status_set on_miss = call.is_under_lock ? 0 : CAN(TELRU_PENDING) | space_failures(&call);
    if (!end_attempt(&call, status, CAN(TELRU_OK) | on_miss))
        return;
    add_fact(key, lookup_by(&call), held);
    if (load)
        add_fact(key, OPENED, opened);
    else if (status == TELRU_PENDING)
        add_fact(key, JOINED, SOME_VALUE);
    if (w && status == TELRU_PENDING) {
        w->has_joined = true;
        w->joined_in = (interval){call.began, next_moment()};
        w->opened = opened;
    }
}

/* Takes one of the open loads off their list, so that no other thread ends it. */
static open_load choose_load(void)
{
    open_load *const place = &loads.open[draw(loads.open_count)];
    const open_load chosen = *place;
    *place = loads.open[--loads.open_count];
    return chosen;
}

static void end_load(open_load ending, value_id value, bool fails)
{
    value_record *const record = record_of(value);
    attempt call;
    begin_attempt(&call, fails ? "load_fail" : "load_finish", CALL_THAT_CHANGES, record->key);
    call.renewed_load = value != ending.value ? ending.value : NO_VALUE;
    call.renewed_value = value;
    note_hold(record->key);
    const telru_status status =
        fails ? telru_load_fail(cache, ending.load, (int)ending.value)
              : telru_load_finish(cache, ending.load, pointer_to(value), &record->how);
    note_end_of_hold(record->key);
    const status_set failures = put_failures(&call, value);
    const status_set no_copy = fails ? 0 : copy_failures(&call, value);
    if (!end_attempt(&call, status, CAN(TELRU_OK) | no_copy)) {
        loads.open[loads.open_count++] = ending;
        return;
    }
    record->is_given = status == TELRU_OK && !fails;
    describe_end(ending.value, value, fails, failures);
}

void call_load_end(void)
{
    if (loads.open_count == 0)
        return;
    const open_load ending = choose_load();
    end_load(ending, ending.value, chance(4));
}

void call_load_finish_again(value_id value, uint64_t weight)
{
    CHECK(loads.open_count == 1);
    telru_put_options *const how = &record_of(value)->how;
    how->weight = weight;
    how->or_remove = chance(2);
    note_weight(value);
    end_load(choose_load(), value, false);
}

/* A renewal does not say whether it had a timer for the entry. */
static void describe_renewal(const attempt *call, const telru_put_options *how)
{
    loads.ended++;
    add_fact(call->key, CLOSED_LATE, call->renewed_load);
    or_else();
    add_fact(call->key, CLOSED, call->renewed_load);
    add_timed_fact(call->key, RENEWED, call->renewed_value, how);
    if (space_failures(call) != 0) {
        or_else();
        add_fact(call->key, CLOSED, call->renewed_load);
    }
    if (memory_failure(call) != 0)
        note_possible_rejection();
}

/* Returns whether the load has ended. */
static bool renew(open_load ending, telru_handle *handle, value_id value)
{
    const telru_put_options how = {.ttl_ms = draw_ttl()};
    attempt call;
    begin_attempt(&call, "load_renew", CALL_THAT_CHANGES, record_of(ending.value)->key);
    call.renewed_load = ending.value;
    call.renewed_value = value;
    const telru_status status = telru_load_renew(cache, ending.load, handle, how.ttl_ms);
    const telru_status expected = record_of(value)->key == call.key ? TELRU_OK : TELRU_INVALID;
    if (end_attempt(&call, status, CAN(expected)) && status == TELRU_OK)
        describe_renewal(&call, &how);
    return status == TELRU_OK;
}

void call_load_renew(void)
{
    if (loads.open_count == 0)
        return;
    const open_load ending = choose_load();
    value_id value = NO_VALUE;
    telru_handle *const handle = borrow_handle(record_of(ending.value)->key, &value);
    if (!handle || !renew(ending, handle, value))
        loads.open[loads.open_count++] = ending;
    if (handle)
        return_handle(handle, value);
}

void call_stop_waiting(void)
{
    waiting *const w = loads.waiter_count != 0 ? &loads.waiters[draw(loads.waiter_count)] : NULL;
    if (!w || !w->has_joined)
        return;
    attempt call;
    begin_attempt(&call, "stop_waiting", CALL_THAT_READS, w->key);
    const bool has_stopped = telru_stop_waiting(cache, &w->waiter);
    CHECK(!has_stopped || !w->is_over);
    w->is_over = w->is_over || has_stopped;
    (void)end_attempt(&call, has_stopped ? TELRU_OK : TELRU_MISSING, FOUND_OR_NOT);
}

void end_all_loads(void)
{
    while (loads.open_count != 0)
        call_load_end();
}

void check_loads(const telru_stats *stats)
{
    CHECK(stats->loads == loads.ended && stats->load_failures == loads.failed &&
          stats->open_loads == 0);
    for (const waiting *w = loads.waiters; w != loads.waiters + loads.waiter_count; w++) {
        CHECK(w->is_over == w->has_joined);
        CHECK(w->opened == NO_VALUE || w->heard == SOME_VALUE || w->heard == w->opened);
        if (w->has_joined && w->opened == NO_VALUE) {
            begin_step("waiter", w->joined_in.began, w->joined_in.ended);
            add_fact(w->key, JOINED, w->heard);
        }
    }
}
