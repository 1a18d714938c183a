/* A trial's random lookups, removals and limits, and the choice among all its calls. */
#include "trial.h"

#include <string.h>

static void ref_many(trial *t)
{
    pick picks[LONGEST_BATCH];
    telru_item items[LONGEST_BATCH];
    bool found[LONGEST_BATCH];
    const size_t count = roll(&t->dice, one_in(&t->dice, 3) ? LONGEST_BATCH : 6);
    for (size_t i = 0; i < count; i++) {
        picks[i] = pick_key(t);
        items[i] = one_in(&t->dice, 40) ? (telru_item){NULL, 8, t}
                                        : (telru_item){picks[i].key.bytes, picks[i].key.len, t};
    }
    const bool flags = !one_in(&t->dice, 4);
    size_t hits = telru_ref_many(t->cache, items, count, flags ? found : NULL);
    for (size_t i = 0; i < count; i++) {
        const ref_entry *const e = items[i].key ? ref_use(&t->expected, picks[i].entry.key) : NULL;
        CHECK(e ? value_number(t, items[i].value) == e->value : !items[i].value);
        CHECK(!flags || found[i] == (e != NULL));
        hits -= e != NULL;
    }
    CHECK(hits == 0);
}

static void look_up(trial *t)
{
    const pick p = pick_key(t);
    const bool peeks = one_in(&t->dice, 3);
    const ref_entry *const e = (peeks ? ref_peek : ref_use)(&t->expected, p.entry.key);
    const telru_status expected = e ? TELRU_OK : TELRU_MISSING;
    void *value = t;
    if (peeks)
        CHECK(telru_peek(t->cache, p.key.bytes, p.key.len, &value) == expected);
    else
        value = telru_ref_or(t->cache, p.key.bytes, p.key.len, t);
    CHECK(e ? value_number(t, value) == e->value : value == t);
    CHECK(telru_contains(t->cache, p.key.bytes, p.key.len) == (e != NULL));
    uint64_t left = 0;
    CHECK(telru_time_left(t->cache, p.key.bytes, p.key.len, &left) == expected);
    CHECK(left == (e ? ref_time_until(&t->expected, e->deadline) : 0));
}

static void copy_out(trial *t)
{
    const pick p = pick_key(t);
    const ref_entry *const e = ref_peek(&t->expected, p.entry.key);
    const size_t stored = e ? t->expected.values[e->value].size : 0;
    const size_t room = stored - (stored != 0 && one_in(&t->dice, 4));
    unsigned char expected[LONGEST_VALUE + 1] = {0};
    unsigned char copy[LONGEST_VALUE + 1] = {0};
    size_t size = 0;
    const telru_status status = telru_get_copy(t->cache, p.key.bytes, p.key.len, copy, room, &size);
    if (!t->options.copy_values || room < stored) {
        CHECK(status == (t->options.copy_values ? TELRU_TOO_LARGE : TELRU_INVALID));
    } else {
        CHECK(status == (e ? TELRU_OK : TELRU_MISSING));
        if (e)
            (void)value_pointer(t, e->value, expected);
        (void)ref_use(&t->expected, p.entry.key);
    }
    CHECK(size == stored && memcmp(copy, expected, sizeof copy) == 0);
}

static telru_status apply_touch(reference *r, const change *c)
{
    return ref_touch(r, c->p.entry.key, c->how.ttl_ms);
}

static void touch(trial *t)
{
    change c = {.apply = apply_touch, .p = pick_key(t)};
    if (t->uses_put_options)
        pick_put_options(t, &c.how);
    begin_change(t, &c);
    end_change(t, &c, telru_touch(t->cache, c.p.key.bytes, c.p.key.len, c.how.ttl_ms));
}

static void remove_key(trial *t)
{
    const pick p = pick_key(t);
    const telru_status expected = ref_remove(&t->expected, p.entry.key);
    CHECK(telru_remove(t->cache, p.key.bytes, p.key.len) == expected);
}

static void take(trial *t)
{
    const pick p = pick_key(t);
    const ref_entry *const e = ref_peek(&t->expected, p.entry.key);
    const unsigned held = e ? e->value : 0;
    const telru_status expected = ref_take(&t->expected, p.entry.key);
    void *value = t;
    CHECK(telru_take(t->cache, p.key.bytes, p.key.len, &value) == expected);
    CHECK(expected == TELRU_OK ? value_number(t, value) == held : value == t);
}

typedef struct {
    trial *t;
    unsigned divisor;
    bool is_due[KEYS]; /* it is live, and has not been shown yet */
} sieve;

static bool is_multiple(const telru_item *item, void *arg)
{
    sieve *const s = arg;
    trial *const t = s->t;
    bool *const is_due = &s->is_due[key_number(item->key, item->key_len)];
    CHECK(*is_due);
    *is_due = false;
    call_from_callback(t, item, true);
    return value_number(t, item->value) % s->divisor == 0;
}

static void remove_if(trial *t)
{
    reference *const r = &t->expected;
    sieve s = {.t = t, .divisor = 1 + roll(&t->dice, 8)};
    for (size_t i = 0; i < r->size; i++)
        s.is_due[r->entries[i].key] = !ref_is_expired(r, &r->entries[i]);
    size_t expected_removed = 0;
    size_t removed = SIZE_MAX;
    const telru_status expected = ref_remove_if(r, s.divisor, &expected_removed);
    CHECK(telru_remove_if(t->cache, is_multiple, &s, &removed) == expected);
    CHECK(removed == expected_removed && !memchr(s.is_due, true, sizeof s.is_due));
}

static void acquire(trial *t)
{
    const pick p = pick_key(t);
    const ref_entry *const e = ref_use(&t->expected, p.entry.key);
    telru_handle *handle = NULL;
    const telru_status status = telru_acquire(t->cache, p.key.bytes, p.key.len, &handle);
    CHECK(e ? status == TELRU_OK : status == TELRU_MISSING && !handle);
    if (e) {
        t->expected.values[e->value].handles++;
        keep_handle(t, handle, e->value);
    }
}

static void retain(trial *t)
{
    telru_handle *const handle = t->handles[roll(&t->dice, HANDLES)];
    CHECK(telru_retain(t->cache, handle) == (handle ? TELRU_OK : TELRU_INVALID));
    if (!handle)
        return;
    const unsigned value = value_number(t, telru_handle_value(handle));
    t->expected.values[value].handles++;
    keep_handle(t, handle, value);
}

static void release(trial *t)
{
    release_handle(t, roll(&t->dice, HANDLES));
}

static telru_status apply_limits(reference *r, const change *c)
{
    return ref_set_limits(r, c->capacity, c->max_weight);
}

static void set_limit(trial *t)
{
    change c = {.apply = apply_limits,
                .capacity = t->expected.capacity,
                .max_weight = t->expected.options.max_weight};
    const size_t limit = roll(&t->dice, one_in(&t->dice, 2) ? 256 : t->key_count);
    if (t->uses_put_options && one_in(&t->dice, 2)) {
        c.max_weight = limit * (t->options.count_bytes ? 100 : 1);
        begin_change(t, &c);
        end_change(t, &c, telru_set_max_weight(t->cache, c.max_weight));
    } else if (limit == 0 && !t->options.allow_zero_capacity) {
        CHECK(telru_resize(t->cache, 0) == TELRU_INVALID);
    } else if (!t->fixed_capacity) {
        c.capacity = limit;
        begin_change(t, &c);
        end_change(t, &c, telru_resize(t->cache, limit));
    }
}

static void reserve(trial *t)
{
    const size_t failures = t->accounts.failures;
    const telru_status status = telru_reserve(t->cache, roll(&t->dice, 200));
    CHECK(status == TELRU_OK || (status == TELRU_NO_MEMORY && t->accounts.failures > failures));
}

static void flush(trial *t)
{
    const telru_status expected = ref_empty(&t->expected, TELRU_FLUSHED);
    CHECK(telru_flush(t->cache) == expected);
}

static telru_status apply_evict(reference *r, const change *c)
{
    (void)c;
    return ref_evict(r);
}

static void evict(trial *t)
{
    change c = {.apply = apply_evict};
    begin_change(t, &c);
    end_change(t, &c, telru_evict(t->cache));
}

static void purge(trial *t)
{
    const size_t expected = ref_purge(&t->expected);
    CHECK(telru_purge_expired(t->cache) == expected);
}

static telru_status apply_purge_some(reference *r, const change *c)
{
    const size_t removed = c->capacity == SIZE_MAX ? ref_purge(r) : ref_purge_seen(r);
    uint64_t next = TELRU_FOREVER;
    for (const ref_entry *e = r->entries; e != r->entries + r->size; e++) {
        if (e->deadline < next && (c->capacity != SIZE_MAX || !ref_is_expired(r, e)))
            next = e->deadline;
    }
    *c->outcome = (purge_outcome){removed, next};
    return TELRU_OK;
}

/* Which entries a short purge asks about is not promised, so with before_remove it is a whole one.
 */
static void purge_some(trial *t)
{
    reference *const r = &t->expected;
    size_t expired = 0;
    for (size_t i = 0; i < r->size; i++)
        expired += ref_is_expired(r, &r->entries[i]);
    const size_t most = t->options.before_remove ? SIZE_MAX : roll(&t->dice, 4);
    purge_outcome expected = {0};
    change c = {.apply = apply_purge_some, .capacity = most, .outcome = &expected};
    uint64_t next_ms = 1;
    begin_change(t, &c);
    const size_t removed = telru_purge_some(t->cache, most, &next_ms);
    end_change(t, &c, TELRU_OK);
    CHECK(removed == expected.removed &&
          (most == SIZE_MAX || removed == (most < expired ? most : expired)));
    CHECK(next_ms == (expected.next_expiry > r->now ? ref_time_until(r, expected.next_expiry) : 0));
}

static void pass_time(trial *t)
{
    t->expected.now += roll(&t->dice, one_in(&t->dice, 4) ? 100 : 6);
}

static void relent(trial *t)
{
    for (size_t i = 0; i < t->expected.size; i++)
        t->expected.values[t->expected.entries[i].value].stubborn = false;
}

static void use_file(trial *t)
{
    (one_in(&t->dice, 4) ? save_at_random : restore_at_random)(t);
}

void call_at_random(trial *t)
{
    static void (*const common[])(trial *) = {look_up,
                                              put_at_random,
                                              put_at_random,
                                              put_at_random,
                                              put_at_random,
                                              put_at_random,
                                              look_up,
                                              remove_key,
                                              put_many_at_random,
                                              ref_many,
                                              acquire,
                                              load_at_random,
                                              retain,
                                              release,
                                              pass_time,
                                              iterate_at_random,
                                              copy_out,
                                              update_at_random,
                                              touch,
                                              load_at_random,
                                              begin_at_random,
                                              begin_at_random,
                                              begin_at_random,
                                              put_and_hold_at_random};
    static void (*const rare[])(trial *) = {take,       take,
                                            evict,      purge,
                                            purge,      reserve,
                                            flush,      relent,
                                            set_limit,  remove_if,
                                            use_file,   traverse_at_random,
                                            purge_some, stop_waiting_at_random};
    if (t->last_value + LONGEST_BATCH + DEEPEST + BEGUN_LOADS + 1 >= VALUES)
        return;
    if (one_in(&t->dice, 6))
        rare[roll(&t->dice, sizeof rare / sizeof *rare)](t);
    else
        common[roll(&t->dice, sizeof common / sizeof *common)](t);
    check_cache(t);
}
