/* A trial's random puts and updates. */
#include "trial.h"

#include "insides.h"

static const telru_put_options PLAIN_PUT = TELRU_PUT_OPTIONS_INIT;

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

static telru_status put_each(reference *r, const pick *picks, size_t count, bool clock_runs,
                             size_t *stored)
{
    telru_status status = TELRU_OK;
    for (*stored = 0; *stored < count && status == TELRU_OK; *stored += status == TELRU_OK) {
        r->now += clock_runs;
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
    scratch.space = NULL;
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
    /* A lean put that wants other shards declines, and the general one reads the clock again. */
    const bool clock_runs = t->clock_runs =
        r->options.default_ttl_ms != 0 && t->options.shards <= 1;
    t->batch_now = r->now + 1;
    const telru_status real = telru_put_many(t->cache, items, count, &stored);
    t->in_batch = t->clock_runs = false;
    t->settled++;
    const bool starved = real == TELRU_NO_MEMORY && t->accounts.failures > failures;
    size_t expected_stored = 0;
    look_inside(t);
    r->seen = foresees ? NULL : &t->seen;
    CHECK(put_each(r, picks, starved ? stored : count, clock_runs, &expected_stored) ==
          (starved ? TELRU_OK : real));
    r->seen = &t->seen;
    r->stats.rejections += starved;
    CHECK(follow_space(t) == TELRU_OK);
    CHECK(stored == expected_stored);
}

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

static telru_status carry(reference *r, const ref_value *value)
{
    if (value->size > r->largest_copy)
        return TELRU_TOO_LARGE;
    return r->starved ? TELRU_NO_MEMORY : ref_take_space(r, false);
}

static telru_status apply_put_and_hold(reference *r, const change *c)
{
    ref_entry *const present = ref_peek(r, c->p.entry.key);
    if (present && c->how.if_absent) {
        r->values[present->value].handles++;
        if (!c->how.keep_order)
            (void)ref_note_use(r, present);
        return TELRU_EXISTS;
    }
    const ref_entry *const old = ref_find(r, c->p.entry.key);
    ref_value *const value = &r->values[c->p.entry.value];
    const bool is_carried = c->how.no_store && !(old && old->value == c->p.entry.value);
    const telru_status status = !c->how.no_store ? ref_put(r, c->p.entry, &c->how)
                                : is_carried     ? carry(r, value)
                                                 : TELRU_OK;
    if (status == TELRU_OK && is_carried) {
        value->left = true;
        value->reason = TELRU_EVICTED;
    }
    value->handles += status == TELRU_OK;
    return status;
}

void put_and_hold_at_random(trial *t)
{
    change c = {.apply = apply_put_and_hold, .p = pick_key(t), .how = PLAIN_PUT};
    if (t->uses_put_options)
        pick_put_options(t, &c.how);
    c.how.new_reference = false; /* a value that is in no cache could not be renamed in time */
    unsigned char buffer[LONGEST_VALUE];
    const void *const value = pick_value(t, &c, buffer);
    const ref_entry *const present = ref_peek(&t->expected, c.p.entry.key);
    const unsigned held = present && c.how.if_absent ? present->value : c.p.entry.value;
    telru_handle *handle = NULL;
    begin_change(t, &c);
    end_change(t, &c,
               telru_put_acquire(t->cache, c.p.key.bytes, c.p.key.len, value, &c.how, &handle));
    if (c.status == TELRU_OK || c.status == TELRU_EXISTS)
        keep_handle(t, handle, held);
    else
        CHECK(!handle);
}
