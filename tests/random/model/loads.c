/* A trial's random loads, of both kinds, and their waiters. */
#include "trial.h"

#include <string.h>

static telru_status apply_load(reference *r, const change *c)
{
    const bool is_stored = c->load.is_listed && ref_put(r, c->p.entry, &c->how) == TELRU_OK;
    if (!is_stored)
        ref_pause_refreshes(r, &c->load);
    const ref_entry *const stored = ref_find(r, c->p.entry.key);
    ref_value *const value = &r->values[c->p.entry.value];
    if (!value->left && (!stored || stored->value != c->p.entry.value)) {
        value->left = true;
        value->reason = (uint8_t)c->load.reason;
    }
    return TELRU_OK;
}

/* The waiter of that load which joined first, or NULL. */
static trial_waiter *first_waiter(trial *t, unsigned load)
{
    trial_waiter *first = NULL;
    for (trial_waiter *w = t->waiters; w != t->waiters + WAITERS; w++) {
        if (w->load == load && (!first || w->ticket < first->ticket))
            first = w;
    }
    return first;
}

static void start_ending(trial *t, errand *l, ref_load *load)
{
    l->c.load = *load;
    load->is_listed = false;
    for (trial_waiter *w = t->waiters; w != t->waiters + WAITERS; w++)
        w->ending = w->load == load->id ? l : w->ending;
    t->expected.stats.loads++;
    t->expected.stats.open_loads--;
}

/* Chooses how a load ends, and tells the reference. Returns the value, unless it fails. */
static void *choose_ending(trial *t, errand *l, ref_load *load, telru_put_options *how)
{
    reference *const r = &t->expected;
    start_ending(t, l, load);
    l->error = one_in(&t->dice, 5) ? (int)roll(&t->dice, 100) * 2 - 99 : 0;
    r->stats.load_failures += l->error != 0;
    if (l->error != 0) {
        ref_pause_refreshes(r, &l->c.load);
        return NULL;
    }
    if (t->uses_put_options)
        pick_put_options(t, how);
    const bool is_awaited = first_waiter(t, load->id) != NULL;
    how->new_reference =
        how->new_reference && l->keeps_hold && !is_awaited; /* see check_loaded() */
    l->c.how = *how;
    void *const value = pick_value(t, &l->c, l->buffer);
    how->value_size = l->c.how.value_size;
    r->values[l->c.p.entry.value].handles += l->keeps_hold || is_awaited;
    begin_change(t, &l->c);
    return value;
}

/* Returns whether there is a value. There is none if its copy could not be made. */
static bool settle_load(trial *t, const errand *l, telru_status status)
{
    settle_change(t, status);
    if (t->is_in_buffer)
        CHECK(status == (t->expected.values[l->c.p.entry.value].size > t->expected.largest_copy
                             ? TELRU_TOO_LARGE
                             : l->c.carry_status));
    if (status == TELRU_OK)
        return true;
    CHECK(t->options.copy_values);
    CHECK(t->is_in_buffer || (status == TELRU_NO_MEMORY && t->accounts.failures > l->c.failures));
    ref_value *const value = &t->expected.values[l->c.p.entry.value];
    *value = (ref_value){.size = value->size};
    return false;
}

/* Unless the ending call keeps a handle, its hold goes to the last waiter, or is released. */
static void done(telru_waiter *real, telru_status status, int error, telru_handle *handle)
{
    trial *const t = real->arg;
    trial_waiter *const w = (trial_waiter *)real;
    const errand *const l = w->ending;
    const unsigned load = w->load;
    CHECK(l && w == first_waiter(t, load) && error == l->error && !t->in_callback);
    w->load = 0;
    w->ending = NULL;
    CHECK(!telru_stop_waiting(t->cache, real));
    const bool is_last = !l->keeps_hold && !first_waiter(t, load);
    const bool has_value = error == 0 && settle_load(t, l, status);
    ref_value *const value = &t->expected.values[l->c.p.entry.value];
    CHECK(has_value || (!handle && (error == 0 || status == TELRU_LOAD_FAILED)));
    if (has_value) {
        value->handles += !is_last;
        keep_handle(t, handle, l->c.p.entry.value);
    }
    call_from_outside_locks(t);
    if (has_value && !is_last && !l->keeps_hold && !first_waiter(t, load))
        value->handles--;
}

static void note_opened(reference *r, const ref_load *load)
{
    r->stats.open_loads++;
    if (load->is_refresh)
        ref_find(r, load->key)->is_refreshed = true;
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    errand *const l = arg;
    trial *const t = l->t;
    reference *const r = &t->expected;
    CHECK(!l->ran && key_len == l->c.p.key.len && key_number(key, key_len) == l->c.p.entry.key);
    l->ran = true;
    CHECK(follow_space(t) == TELRU_OK);
    ref_overrule(r, l->c.load.key, TELRU_REPLACED);
    r->loads[r->load_count++] = l->c.load;
    note_opened(r, &l->c.load);
    call_from_outside_locks(t);
    *value = choose_ending(t, l, &r->loads[--r->load_count], how);
    /* A failed refresh holds the present entry before any waiter runs. */
    const ref_entry *const present = ref_peek(r, l->c.load.key);
    l->fallback = l->error != 0 && l->c.load.is_refresh && present ? present->value : 0;
    r->values[l->fallback].handles += l->fallback != 0;
    return l->error;
}

/* A new reference to a present pointer is renamed here, so nobody may have seen it before. */
static void check_loaded(trial *t, errand *l, telru_status status, telru_handle *handle)
{
    if (!settle_load(t, l, status)) {
        CHECK(!handle);
        return;
    }
    CHECK(!l->c.twin || handle != l->c.twin);
    if (l->c.twin)
        rename_value(t, handle, l->c.p.entry.value);
    keep_handle(t, handle, l->c.p.entry.value);
}

static ref_load new_load(trial *t, unsigned key, bool is_refresh)
{
    return (ref_load){key, ++t->last_id, true, is_refresh, TELRU_EVICTED};
}

/* Why the call that has just ended could not open a load; or TELRU_OK. */
static telru_status failure_to_open(trial *t, size_t failures_before)
{
    return t->accounts.failures > failures_before ? TELRU_NO_MEMORY : follow_space(t);
}

void load_at_random(trial *t)
{
    reference *const r = &t->expected;
    errand l = {.t = t, .c = {.apply = apply_load, .p = pick_key(t)}, .keeps_hold = true};
    const unsigned key = l.c.p.entry.key;
    const ref_entry *const hit = ref_use(r, key);
    const unsigned hit_value = hit ? hit->value : 0;
    const ref_load *const running = ref_find_load(r, key);
    const bool loads =
        hit ? ref_is_due_for_refresh(r, hit) : !running || running < r->loads + BEGUN_LOADS;
    const size_t failures = t->accounts.failures;
    telru_handle *handle = NULL;
    int error = 1000;
    l.c.load = new_load(t, key, hit != NULL);
    const telru_status status =
        telru_get_or_load_err(t->cache, l.c.p.key.bytes, l.c.p.key.len, load, &l, &handle, &error);
    const telru_status failure = l.ran ? TELRU_OK : failure_to_open(t, failures);
    CHECK(error == l.error && (l.ran ? loads : !loads || failure != TELRU_OK));
    CHECK(!first_waiter(t, l.c.load.id));
    const unsigned present = l.ran ? l.fallback : hit_value;
    if (l.ran && error == 0) {
        check_loaded(t, &l, status, handle);
    } else if (present != 0) {
        CHECK(status == TELRU_OK);
        r->values[present].handles += !l.ran;
        keep_handle(t, handle, present);
    } else {
        CHECK(!handle);
        CHECK(status == (l.ran ? TELRU_LOAD_FAILED : loads ? failure : TELRU_BUSY));
    }
}

static telru_status apply_renewal(reference *r, const change *c)
{
    if (!c->load.is_listed || !ref_renew(r, c->load.key, c->p.entry.value, c->how.ttl_ms))
        ref_pause_refreshes(r, &c->load);
    return TELRU_OK;
}

/* Returns one of the trial's handles to the load's key, or NULL. The others must be refused. */
static telru_handle *handle_to_renew(trial *t, telru_load *real, unsigned key)
{
    telru_handle *found = NULL;
    const size_t first = roll(&t->dice, HANDLES);
    for (size_t i = 0; i < HANDLES; i++) {
        telru_handle *const handle = t->handles[(first + i) % HANDLES];
        if (handle && key_of_handle(t, handle) == key)
            found = handle;
        else
            CHECK(telru_load_renew(t->cache, real, handle, 1) == TELRU_INVALID);
    }
    return found;
}

static void renew(trial *t, errand *l, telru_load *real, ref_load *load, telru_handle *handle)
{
    l->c.apply = apply_renewal;
    l->c.p.entry.value = value_number(t, telru_handle_value(handle));
    start_ending(t, l, load);
    if (t->uses_put_options)
        pick_put_options(t, &l->c.how);
    t->expected.values[l->c.p.entry.value].handles += first_waiter(t, load->id) != NULL;
    begin_change(t, &l->c);
    end_change(t, &l->c, telru_load_renew(t->cache, real, handle, l->c.how.ttl_ms));
}

static void finish_or_fail(trial *t, errand *l, telru_load *real, ref_load *load)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    const void *const value = choose_ending(t, l, load, &how);
    if (l->error != 0)
        CHECK(telru_load_fail(t->cache, real, l->error) == TELRU_OK);
    else
        (void)settle_load(t, l, telru_load_finish(t->cache, real, value, &how));
}

void end_begun_load(trial *t, size_t place)
{
    telru_load *const real = t->begun[place];
    if (!real)
        return;
    ref_load *const expected = &t->expected.loads[place];
    errand l = {.t = t,
                .c = {.apply = apply_load, .p = {{.key = expected->key}, t->begun_keys[place]}}};
    l.c.p.entry.spelling = (unsigned)(l.c.p.key.len - spell(t, expected->key, 0).len);
    size_t len = 0;
    const void *const key = telru_load_key(real, &len);
    CHECK(len == l.c.p.key.len && memcmp(key, l.c.p.key.bytes, len) == 0);
    CHECK(telru_load_fail(t->cache, real, 0) == TELRU_INVALID);
    telru_handle *const handle = handle_to_renew(t, real, expected->key);
    t->begun[place] = NULL;
    if (handle && !one_in(&t->dice, 3))
        renew(t, &l, real, expected, handle);
    else
        finish_or_fail(t, &l, real, expected);
    CHECK(!first_waiter(t, l.c.load.id));
}

void begin_at_random(trial *t)
{
    reference *const r = &t->expected;
    const size_t place = roll(&t->dice, BEGUN_LOADS);
    if (t->begun[place] || r->destroying) {
        end_begun_load(t, place);
        return;
    }
    const pick p = pick_key(t);
    trial_waiter *const w = one_in(&t->dice, 4) ? NULL : &t->waiters[roll(&t->dice, WAITERS)];
    if (w && w->load == 0)
        w->real = (telru_waiter){.done = done, .arg = t};
    const size_t failures = t->accounts.failures;
    telru_handle *handle = NULL;
    const telru_status status = telru_load_begin(t->cache, p.key.bytes, p.key.len,
                                                 w ? &w->real : NULL, &handle, &t->begun[place]);
    if (w && w->load != 0) {
        CHECK(status == TELRU_INVALID && !handle && !t->begun[place]);
        return;
    }
    const telru_status failure = failure_to_open(t, failures);
    const ref_entry *const hit = ref_use(r, p.entry.key);
    const bool opens = hit ? ref_is_due_for_refresh(r, hit) : !ref_find_load(r, p.entry.key);
    CHECK(t->begun[place] ? opens : !opens || failure != TELRU_OK);
    if (t->begun[place]) {
        r->loads[place] = new_load(t, p.entry.key, hit != NULL);
        note_opened(r, &r->loads[place]);
        t->begun_keys[place] = p.key;
    }
    const ref_load *const joined = ref_find_load(r, p.entry.key);
    CHECK(status == (hit ? TELRU_OK : joined ? TELRU_PENDING : failure) && !hit == !handle);
    if (hit) {
        r->values[hit->value].handles++;
        keep_handle(t, handle, hit->value);
    } else if (w && joined) {
        w->load = joined->id;
        w->ticket = ++t->last_id;
    }
}

void stop_waiting_at_random(trial *t)
{
    trial_waiter *const w = &t->waiters[roll(&t->dice, WAITERS)];
    CHECK(telru_stop_waiting(t->cache, &w->real) == (w->load != 0));
    w->load = 0;
    w->ending = NULL;
}
