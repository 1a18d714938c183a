/* A trial's random puts, updates and loads. */
#include "trial.h"

#include "insides.h"

static const telru_put_options PLAIN_PUT = TELRU_PUT_OPTIONS_INIT;

/* A fresh value, or now and then the one that the key holds. `how` must have been chosen. */
static void *pick_value(trial *t, change *c, unsigned char *buffer)
{
    const ref_entry *const old = ref_find(&t->expected, c->p.entry.key);
    pick_fresh_value(t, &c->p);
    ref_value *const fresh = &t->expected.values[c->p.entry.value];
    void *value = value_pointer(t, c->p.entry.value, buffer);
    if (old && one_in(&t->dice, 4)) {
        const telru_handle *const e = find_raw(t->cache, c->p.key.bytes, c->p.key.len);
        value = telru_handle_value(e);
        fresh->size = t->expected.values[old->value].size;
        c->p.entry.charge =
            c->how.new_reference ? charge_for(t->cache, c->p.key.len, fresh->size) : old->charge;
        if (c->how.new_reference)
            c->twin = e;
        else
            c->p.entry.value = old->value;
    }
    c->how.value_size = fresh->size;
    return value;
}

static telru_status apply_put(reference *r, const change *c)
{
    return ref_put(r, c->p.entry, &c->how);
}

void put_at_random(trial *t)
{
    change c = {.apply = apply_put, .p = pick_key(t), .how = PLAIN_PUT};
    const bool has_options = t->uses_put_options && one_in(&t->dice, 2);
    if (has_options)
        pick_put_options(t, &c.how);
    unsigned char buffer[LONGEST_VALUE];
    void *const value = pick_value(t, &c, buffer);
    const size_t len = c.p.key.len;
    const telru_handle *const old = find_raw(t->cache, c.p.key.bytes, len);
    const void *const key =
        old && !t->options.equal && one_in(&t->dice, 3) ? raw_key(old) : c.p.key.bytes;
    const telru_put_options *const how = has_options ? &c.how : NULL;
    begin_change(t, &c);
    end_change(t, &c,
               t->options.copy_values
                   ? telru_put_copy(t->cache, key, len, value, c.how.value_size, how)
                   : telru_put_with(t->cache, key, len, value, how));
}

static telru_status put_each(reference *r, const pick *picks, size_t count, size_t *stored)
{
    telru_status status = TELRU_OK;
    for (*stored = 0; *stored < count && status == TELRU_OK; *stored += status == TELRU_OK) {
        r->now += r->options.default_ttl_ms != 0;
        status = ref_put(r, picks[*stored].entry, &PLAIN_PUT);
    }
    return status;
}

static bool victims_are_foreseeable(const reference *r)
{
    bool foreseeable = ref_has_exact_order(r) && r->options.shards == 1;
    for (size_t i = 0; i < r->size; i++)
        foreseeable = foreseeable && !ref_is_expired(r, &r->entries[i]);
    return foreseeable && r->options.default_ttl_ms == 0;
}

/* Only the last put's victims can be seen, so the batch ends with the first that may have any. */
static size_t visible_part(const reference *r, const pick *picks, size_t count)
{
    static reference scratch;
    scratch = *r;
    scratch.seen = NULL;
    for (size_t i = 0; i < count; i++) {
        if (!ref_has_room(&scratch, picks[i].entry.key, 1 + picks[i].entry.charge))
            return i + 1;
        (void)ref_put(&scratch, picks[i].entry, &PLAIN_PUT);
    }
    return count;
}

void put_many_at_random(trial *t)
{
    reference *const r = &t->expected;
    pick picks[LONGEST_BATCH];
    telru_item items[LONGEST_BATCH];
    size_t count = roll(&t->dice, one_in(&t->dice, 3) ? LONGEST_BATCH : 6);
    if (t->options.copy_values) {
        CHECK(telru_put_many(t->cache, &(telru_item){"", 0, t}, 1, NULL) == TELRU_INVALID);
        for (; count != 0 && t->depth == 0 && t->last_value < VALUES / 2; count--) {
            put_at_random(t);
            check_cache(t);
        }
        return;
    }
    for (size_t i = 0; i < count; i++) {
        picks[i] = pick_key(t);
        pick_fresh_value(t, &picks[i]);
        r->values[t->last_value].stubborn = false;
        items[i] = (telru_item){picks[i].key.bytes, picks[i].key.len,
                                value_pointer(t, t->last_value, NULL)};
    }
    const bool foresees = victims_are_foreseeable(r);
    count = foresees ? count : visible_part(r, picks, count);
    const size_t failures = t->accounts.failures;
    size_t stored = SIZE_MAX;
    t->in_batch = true;
    t->clock_runs = r->options.default_ttl_ms != 0;
    t->batch_now = r->now + 1;
    const telru_status real = telru_put_many(t->cache, items, count, &stored);
    t->in_batch = t->clock_runs = false;
    t->settled++;
    const bool starved = real == TELRU_NO_MEMORY && t->accounts.failures > failures;
    size_t expected_stored = 0;
    look_inside(t);
    r->seen = foresees ? NULL : &t->seen;
    CHECK(put_each(r, picks, starved ? stored : count, &expected_stored) ==
          (starved ? TELRU_OK : real));
    r->seen = &t->seen;
    CHECK(stored == expected_stored);
}

/* A call with a callback that chooses the value. */
typedef struct {
    trial *t;
    change c;
    bool ran;
    int error;
    unsigned char buffer[LONGEST_VALUE];
} errand;

static telru_status apply_remove(reference *r, const change *c)
{
    return ref_remove(r, c->p.entry.key);
}

static telru_action step(const telru_item *present, void **value, telru_put_options *how, void *arg)
{
    errand *const u = arg;
    trial *const t = u->t;
    const ref_entry *const e = ref_peek(&t->expected, u->c.p.entry.key);
    CHECK(!u->ran && !present == !e && *value == (e ? present->value : NULL));
    CHECK(how->keep_deadline && how->weight == (e ? e->weight - e->charge : 1));
    CHECK(how->value_size == (e ? t->expected.values[e->value].size : 0));
    u->ran = true;
    if (e) {
        check_item(t, present, e);
        call_from_callback(t, present, true);
    }
    if (one_in(&t->dice, 5))
        return TELRU_LEAVE;
    const bool drops = one_in(&t->dice, 5);
    if (t->uses_put_options && one_in(&t->dice, 2))
        pick_put_options(t, how);
    u->c.how = *how;
    *value = pick_value(t, &u->c, u->buffer);
    how->value_size = u->c.how.value_size;
    u->c.apply = drops ? apply_remove : apply_put;
    begin_change(t, &u->c);
    return drops ? TELRU_DROP : TELRU_STORE;
}

void update_at_random(trial *t)
{
    errand u = {.t = t, .c = {.p = pick_key(t)}};
    end_change(t, &u.c, telru_update(t->cache, u.c.p.key.bytes, u.c.p.key.len, step, &u));
    CHECK(u.ran);
}

static telru_status apply_load(reference *r, const change *c)
{
    if (!c->is_invalidated)
        (void)ref_put(r, c->p.entry, &c->how);
    const ref_entry *const stored = ref_find(r, c->p.entry.key);
    ref_value *const value = &r->values[c->p.entry.value];
    if (!value->left && (!stored || stored->value != c->p.entry.value)) {
        value->left = true;
        value->reason = (uint8_t)c->unstored;
    }
    return TELRU_OK;
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    errand *const l = arg;
    trial *const t = l->t;
    reference *const r = &t->expected;
    CHECK(!l->ran && key_len == l->c.p.key.len && key_number(key, key_len) == l->c.p.entry.key);
    l->ran = true;
    r->loads[r->load_count++] = (ref_load){l->c.p.entry.key, false, TELRU_EVICTED};
    call_from_outside_locks(t);
    const ref_load ended = r->loads[--r->load_count];
    l->error = one_in(&t->dice, 5) ? (int)roll(&t->dice, 100) * 2 - 99 : 0;
    r->stats.loads++;
    r->stats.load_failures += l->error != 0;
    if (l->error != 0)
        return l->error;
    if (t->uses_put_options)
        pick_put_options(t, how);
    l->c.how = *how;
    *value = pick_value(t, &l->c, l->buffer);
    how->value_size = l->c.how.value_size;
    r->values[l->c.p.entry.value].handles++;
    l->c.is_invalidated = ended.invalidated;
    l->c.unstored = ended.reason;
    begin_change(t, &l->c);
    return 0;
}

static void check_loaded(trial *t, errand *l, telru_status status, telru_handle *handle)
{
    const unsigned value = l->c.p.entry.value;
    settle_change(t, status);
    if (status == TELRU_OK) {
        CHECK(!l->c.twin || handle != l->c.twin);
        if (l->c.twin)
            rename_value(t, handle, value);
        keep_handle(t, handle, value);
    } else { /* the copy could not be made */
        CHECK(status == TELRU_NO_MEMORY && t->accounts.failures > l->c.failures);
        CHECK(t->options.copy_values && !handle);
        t->expected.values[value] = (ref_value){0};
    }
}

void load_at_random(trial *t)
{
    reference *const r = &t->expected;
    errand l = {.t = t, .c = {.apply = apply_load, .p = pick_key(t)}};
    const unsigned key = l.c.p.entry.key;
    const ref_entry *const hit = ref_use(r, key);
    const bool refreshes =
        hit && hit->limit != TELRU_FOREVER && hit->limit - r->now <= t->options.refresh_ahead_ms;
    const bool loads = (!hit || refreshes) && !ref_is_loading(r, key);
    const size_t failures = t->accounts.failures;
    telru_handle *handle = NULL;
    int error = 1000;
    const telru_status status =
        telru_get_or_load_err(t->cache, l.c.p.key.bytes, l.c.p.key.len, load, &l, &handle, &error);
    CHECK(error == l.error && (l.ran ? loads : !loads || t->accounts.failures > failures));
    const ref_entry *const present = hit ? ref_peek(r, key) : NULL;
    if (l.ran && error == 0) {
        check_loaded(t, &l, status, handle);
    } else if (present) {
        CHECK(status == TELRU_OK);
        r->values[present->value].handles++;
        keep_handle(t, handle, present->value);
    } else {
        CHECK(!handle);
        CHECK(status == (l.ran ? TELRU_LOAD_FAILED : loads ? TELRU_NO_MEMORY : TELRU_BUSY));
    }
}
