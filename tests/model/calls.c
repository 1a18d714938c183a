/* A trial's random calls, but for the traversals. */
#include "trial.h"

#include "insides.h"

enum { LONGEST_BATCH = 80 };

typedef struct {
    ref_entry entry;
    spelled_key key;
} pick;

static const telru_put_options PLAIN_PUT = TELRU_PUT_OPTIONS_INIT;

static pick pick_key(trial *t)
{
    const reference *const r = &t->expected;
    unsigned key = roll(&t->dice, t->key_count);
    if (r->load_count != 0 && one_in(&t->dice, 2))
        key = r->loads[roll(&t->dice, r->load_count)].key;
    else if (r->size != 0 && one_in(&t->dice, 3))
        key = r->entries[roll(&t->dice, r->size)].key;
    const unsigned spelling = roll(&t->dice, 2);
    return (pick){{.key = key, .spelling = spelling}, spell(t, key, spelling)};
}

/* A fresh value, or now and then the one that the key holds. */
static unsigned pick_value(trial *t, unsigned key)
{
    const ref_entry *const old = ref_find(&t->expected, key);
    if (old && one_in(&t->dice, 4))
        return old->value;
    t->expected.values[++t->last_value].stubborn = one_in(&t->dice, 16);
    return t->last_value;
}

static void pick_terms(trial *t, telru_put_options *how)
{
    static const uint64_t weights[] = {1, 1, 1, 0, 2, 7, 30, 200, UINT64_MAX / 2, UINT64_MAX};
    static const uint64_t ttls[] = {0, 0, 1, 5, 40, 150, TELRU_FOREVER - 1, TELRU_FOREVER};
    how->weight = weights[roll(&t->dice, sizeof weights / sizeof *weights)];
    how->ttl_ms = ttls[roll(&t->dice, sizeof ttls / sizeof *ttls)];
    how->if_absent = one_in(&t->dice, 4);
    how->keep_order = one_in(&t->dice, 3);
}

/* Which of two entries with one deadline goes first is not promised, so time moves on until the
 * next `span` deadlines are unused. */
static void avoid_ties(reference *r, uint64_t ttl, size_t span)
{
    for (size_t i = 0; i < r->size && ref_deadline(r, ttl) != TELRU_FOREVER;) {
        if (r->entries[i++].deadline - ref_deadline(r, ttl) < span) {
            r->now++;
            i = 0;
        }
    }
}

/* A call may run out of memory only if an allocation failed, and then changes nothing. */
static void check_status(trial *t, telru_status real, telru_status expected,
                         const reference *before, size_t failures_before)
{
    if (real == TELRU_NO_MEMORY && t->accounts.failures > failures_before)
        t->expected = *before;
    else
        CHECK(real == expected);
}

static void put(trial *t)
{
    pick p = pick_key(t);
    p.entry.value = pick_value(t, p.entry.key);
    telru_put_options how = PLAIN_PUT;
    const bool with_terms = t->uses_terms && one_in(&t->dice, 2);
    if (with_terms)
        pick_terms(t, &how);
    avoid_ties(&t->expected, how.ttl_ms, 1);
    const reference before = t->expected;
    const size_t failures = t->accounts.failures;
    const telru_status expected = ref_put(&t->expected, p.entry, &how);
    void *const value = value_pointer(t, p.entry.value);
    const telru_status real = with_terms
                                  ? telru_put_with(t->cache, p.key.bytes, p.key.len, value, &how)
                                  : telru_put(t->cache, p.key.bytes, p.key.len, value);
    check_status(t, real, expected, &before, failures);
}

static telru_status put_each(reference *r, const pick *picks, size_t count, size_t *stored)
{
    telru_status status = TELRU_OK;
    for (*stored = 0; *stored < count && status == TELRU_OK; *stored += status == TELRU_OK) {
        r->now += r->default_ttl != 0;
        status = ref_put(r, picks[*stored].entry, &PLAIN_PUT);
    }
    return status;
}

static void put_many(trial *t)
{
    pick picks[LONGEST_BATCH];
    telru_item items[LONGEST_BATCH];
    const size_t count = roll(&t->dice, one_in(&t->dice, 3) ? LONGEST_BATCH : 6);
    for (size_t i = 0; i < count; i++) {
        picks[i] = pick_key(t);
        picks[i].entry.value = ++t->last_value;
        items[i] =
            (telru_item){picks[i].key.bytes, picks[i].key.len, value_pointer(t, t->last_value)};
    }
    avoid_ties(&t->expected, 0, count + 1);
    const reference before = t->expected;
    const size_t failures = t->accounts.failures;
    size_t expected_stored = 0;
    size_t stored = SIZE_MAX;
    const telru_status expected = put_each(&t->expected, picks, count, &expected_stored);
    t->in_batch = true;
    t->batch_now = before.now + 1;
    const telru_status real = telru_put_many(t->cache, items, count, &stored);
    t->in_batch = false;
    check_status(t, real, expected, &before, failures);
    if (real == TELRU_NO_MEMORY)
        CHECK(put_each(&t->expected, picks, stored, &expected_stored) == TELRU_OK);
    CHECK(stored == expected_stored);
}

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
        CHECK(items[i].value == (e ? value_pointer(t, e->value) : NULL));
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
    void *value = t;
    if (peeks)
        CHECK(telru_peek(t->cache, p.key.bytes, p.key.len, &value) ==
              (e ? TELRU_OK : TELRU_MISSING));
    else
        value = telru_ref_or(t->cache, p.key.bytes, p.key.len, t);
    CHECK(value == (e ? value_pointer(t, e->value) : t));
    CHECK(telru_contains(t->cache, p.key.bytes, p.key.len) == (e != NULL));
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
    void *const held = e ? value_pointer(t, e->value) : t;
    const telru_status expected = ref_take(&t->expected, p.entry.key);
    void *value = t;
    CHECK(telru_take(t->cache, p.key.bytes, p.key.len, &value) == expected);
    CHECK(value == (expected == TELRU_OK ? held : t));
}

/* The reference has counted the handle already. */
static void keep_handle(trial *t, telru_handle *handle, unsigned value)
{
    CHECK(handle && value_number(t, telru_handle_value(handle)) == value && !t->released[value]);
    const size_t position = roll(&t->dice, HANDLES);
    while (t->handles[position])
        release_handle(t, position);
    t->handles[position] = handle;
}

static void check_held(trial *t, const ref_entry *e, telru_status status, telru_handle *handle)
{
    CHECK(status == TELRU_OK);
    t->expected.values[e->value].handles++;
    keep_handle(t, handle, e->value);
}

static void acquire(trial *t)
{
    const pick p = pick_key(t);
    const ref_entry *const e = ref_use(&t->expected, p.entry.key);
    telru_handle *handle = NULL;
    const telru_status status = telru_acquire(t->cache, p.key.bytes, p.key.len, &handle);
    if (e)
        check_held(t, e, status, handle);
    else
        CHECK(status == TELRU_MISSING && !handle);
}

typedef struct {
    trial *t;
    ref_entry entry;
    bool ran;
    bool failed;
    reference unstored; /* as it would be if the value could not be stored */
    size_t failures;
    uint64_t fingerprint;
    uint64_t questions;
} loading;

static void leave_unstored(reference *r, const ref_entry *loaded, telru_reason reason)
{
    const ref_entry *const stored = ref_find(r, loaded->key);
    if (!stored || stored->value != loaded->value) {
        r->values[loaded->value].left = true;
        r->values[loaded->value].reason = (uint8_t)reason;
    }
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    loading *const l = arg;
    trial *const t = l->t;
    reference *const r = &t->expected;
    CHECK(!l->ran && key_len == spell(t, l->entry.key, l->entry.spelling).len && key);
    l->ran = true;
    r->loads[r->load_count++] = (ref_load){l->entry.key, false, TELRU_EVICTED};
    call_from_outside_locks(t);
    const ref_load ended = r->loads[--r->load_count];
    l->failed = one_in(&t->dice, 5);
    r->stats.loads++;
    r->stats.load_failures += l->failed;
    if (l->failed)
        return -1;
    l->entry.value = pick_value(t, l->entry.key);
    *value = value_pointer(t, l->entry.value);
    if (t->uses_terms)
        pick_terms(t, how);
    avoid_ties(r, how->ttl_ms, 1);
    r->values[l->entry.value].handles++;
    l->unstored = *r;
    l->failures = t->accounts.failures;
    if (!ended.overruled)
        (void)ref_put(r, l->entry, how);
    leave_unstored(r, &l->entry, ended.reason);
    leave_unstored(&l->unstored, &l->entry, ended.reason);
    l->fingerprint = fingerprint(t->cache);
    l->questions = t->questions;
    return 0;
}

static bool is_loading(const reference *r, unsigned key)
{
    for (size_t i = 0; i < r->load_count; i++) {
        if (r->loads[i].key == key && !r->loads[i].overruled)
            return true;
    }
    return false;
}

static void get_or_load(trial *t)
{
    const pick p = pick_key(t);
    const ref_entry *const e = ref_use(&t->expected, p.entry.key);
    const bool cycle = is_loading(&t->expected, p.entry.key);
    loading l = {.t = t, .entry = p.entry, .failures = t->accounts.failures};
    telru_handle *handle = NULL;
    const telru_status status =
        telru_get_or_load(t->cache, p.key.bytes, p.key.len, load, &l, &handle);
    const bool short_of_memory = t->accounts.failures > l.failures;
    if (e) {
        CHECK(!l.ran);
        check_held(t, e, status, handle);
    } else if (!l.ran) {
        CHECK(!handle &&
              (cycle ? status == TELRU_BUSY : status == TELRU_NO_MEMORY && short_of_memory));
    } else if (l.failed) {
        CHECK(!handle && !cycle && status == TELRU_LOAD_FAILED);
    } else {
        CHECK(!cycle && status == TELRU_OK);
        /* Whether the value was stored is not reported. A store that failed did nothing. */
        if (short_of_memory && fingerprint(t->cache) == l.fingerprint &&
            t->questions == l.questions)
            t->expected = l.unstored;
        keep_handle(t, handle, l.entry.value);
    }
}

static void release(trial *t)
{
    release_handle(t, roll(&t->dice, HANDLES));
}

static void set_limit(trial *t)
{
    const reference before = t->expected;
    const size_t failures = t->accounts.failures;
    const size_t limit = roll(&t->dice, one_in(&t->dice, 2) ? 256 : t->key_count);
    if (t->uses_terms && one_in(&t->dice, 2)) {
        const telru_status expected = ref_set_limits(&t->expected, before.capacity, limit);
        check_status(t, telru_set_max_weight(t->cache, limit), expected, &before, failures);
    } else if (limit == 0 && !t->options.allow_zero_capacity) {
        CHECK(telru_resize(t->cache, 0) == TELRU_INVALID);
    } else if (!t->fixed_capacity) {
        const telru_status expected = ref_set_limits(&t->expected, limit, before.max_weight);
        check_status(t, telru_resize(t->cache, limit), expected, &before, failures);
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

static void evict(trial *t)
{
    const telru_status expected = ref_evict(&t->expected);
    CHECK(telru_evict(t->cache) == expected);
}

static void purge(trial *t)
{
    const size_t expected = ref_purge(&t->expected);
    CHECK(telru_purge_expired(t->cache) == expected);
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

void call_at_random(trial *t)
{
    static void (*const common[])(trial *) = {
        look_up,           put,        put,      put,     put,         put,     look_up,
        remove_key,        put_many,   ref_many, acquire, get_or_load, release, pass_time,
        iterate_at_random, get_or_load};
    static void (*const rare[])(trial *) = {take,    take,  evict,  purge,     purge,
                                            reserve, flush, relent, set_limit, traverse_at_random};
    if (t->last_value + LONGEST_BATCH + DEEPEST + 1 >= VALUES)
        return;
    if (one_in(&t->dice, 6))
        rare[roll(&t->dice, sizeof rare / sizeof *rare)](t);
    else
        common[roll(&t->dice, sizeof common / sizeof *common)](t);
    check_cache(t);
}
