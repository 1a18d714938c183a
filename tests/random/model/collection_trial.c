#include "collection_trial.h"

#include <string.h>
#include <telru/collection.h>

enum { MOST = 12, LONGEST_ARRAY = 16 };

typedef struct {
    unsigned values[MOST]; /* oldest first */
    size_t length;
    uint8_t due[VALUES]; /* the reason, plus one, once a value's deleter should run */
} ref_collection;

typedef struct {
    trial *t;
    telru_collection *real;
    size_t capacity;
    ref_collection expected;
    telru_node nodes[VALUES]; /* by value; zeroed, and so stale, until it is added */
    bool calls_back;
} subject;

static void call_collection(subject *s);

static size_t position_of(const ref_collection *r, unsigned value)
{
    size_t position = 0;
    while (position < r->length && r->values[position] != value)
        position++;
    return position;
}

static unsigned pull(ref_collection *r, size_t position)
{
    const unsigned value = r->values[position];
    memmove(&r->values[position], &r->values[position + 1],
            (--r->length - position) * sizeof value);
    return value;
}

static void drop(ref_collection *r, size_t position, telru_reason reason)
{
    r->due[pull(r, position)] = (uint8_t)(reason + 1);
}

static void deleter(void *data, telru_reason reason, void *context)
{
    subject *const s = context;
    trial *const t = s->t;
    const unsigned value = value_number(t, data);
    CHECK(s->expected.due[value] == reason + 1 && !t->released[value]);
    t->released[value] = true;
    if (s->calls_back && one_in(&t->dice, 4)) {
        s->calls_back = false;
        call_collection(s);
        s->calls_back = true;
    }
}

static void add(subject *s)
{
    trial *const t = s->t;
    ref_collection *const r = &s->expected;
    const ref_collection before = *r;
    const size_t failures = t->accounts.failures;
    const unsigned way = roll(&t->dice, 4);
    const size_t count = way == 3 ? roll(&t->dice, LONGEST_ARRAY) : 1;
    const size_t kept = count < s->capacity ? count : s->capacity;
    void *data[LONGEST_ARRAY];
    for (size_t i = 0; i < count; i++) {
        if (r->length == s->capacity)
            drop(r, 0, TELRU_EVICTED);
        r->values[r->length++] = ++t->last_value;
        data[i] = value_pointer(t, t->last_value, NULL);
    }
    telru_node *const nodes = &s->nodes[t->last_value + 1 - kept];
    void *erased = NULL;
    bool was_erased = false;
    telru_status status = TELRU_OK;
    if (way == 3)
        status = telru_collection_add_array(s->real, data, count, nodes);
    else if (way == 2)
        status = telru_collection_add_return_erased(s->real, *data, nodes, &erased, &was_erased);
    else
        status = telru_collection_add(s->real, *data, nodes);
    if (status == TELRU_NO_MEMORY && t->accounts.failures > failures) {
        *r = before;
        return;
    }
    CHECK(status == TELRU_OK && was_erased == (way == 2 && before.length == s->capacity));
    if (was_erased) {
        CHECK(value_number(t, erased) == before.values[0]);
        r->due[before.values[0]] = 0;
    }
}

static void use_node(subject *s)
{
    trial *const t = s->t;
    ref_collection *const r = &s->expected;
    const unsigned back = roll(&t->dice, (size_t)2 * MOST);
    const unsigned value = back < t->last_value ? t->last_value - back : 0;
    const size_t position = position_of(r, value);
    const telru_status expected = position < r->length ? TELRU_OK : TELRU_STALE;
    const bool removes = one_in(&t->dice, 3);
    CHECK(telru_collection_data(s->real, s->nodes[value], NULL) == expected);
    if (expected == TELRU_OK && removes) {
        drop(r, position, TELRU_REMOVED);
    } else if (expected == TELRU_OK) {
        (void)pull(r, position);
        r->values[r->length++] = value;
    }
    CHECK((removes ? telru_collection_remove
                   : telru_collection_promote)(s->real, s->nodes[value]) == expected);
}

static void drop_all(ref_collection *r, telru_reason reason)
{
    while (r->length != 0)
        drop(r, 0, reason);
}

static void call_collection(subject *s)
{
    trial *const t = s->t;
    if (t->last_value + LONGEST_ARRAY >= VALUES)
        return;
    if (one_in(&t->dice, 30)) {
        drop_all(&s->expected, TELRU_FLUSHED);
        CHECK(telru_collection_clear(s->real) == TELRU_OK);
    } else {
        (one_in(&t->dice, 2) ? add : use_node)(s);
    }
    void *data[MOST];
    telru_node nodes[MOST];
    CHECK(telru_collection_length(s->real) == s->expected.length);
    CHECK(telru_collection_elements_data(s->real, data, MOST) == s->expected.length);
    CHECK(telru_collection_elements(s->real, nodes, MOST) == s->expected.length);
    for (size_t i = 0; i < s->expected.length; i++) {
        CHECK(value_number(t, data[i]) == s->expected.values[i]);
        CHECK(memcmp(&nodes[i], &s->nodes[s->expected.values[i]], sizeof *nodes) == 0);
    }
}

static void check_releases(const subject *s)
{
    const trial *const t = s->t;
    for (unsigned value = 1; value <= t->last_value; value++)
        CHECK(t->released[value] == (s->expected.due[value] != 0));
}

void run_collection_trial(trial *t, size_t steps)
{
    subject s = {.t = t, .capacity = 1 + roll(&t->dice, MOST), .calls_back = true};
    telru_collection_options options = TELRU_COLLECTION_OPTIONS_INIT;
    options.deleter = deleter;
    options.context = &s;
    options.allocator = ledger_allocator(&t->accounts);
    const telru_status status = telru_collection_create(&s.real, s.capacity, &options);
    CHECK(status == (t->accounts.failures != 0 ? TELRU_NO_MEMORY : TELRU_OK));
    for (; s.real && steps != 0 && (!t->dice.bytes || t->dice.left != 0); steps--) {
        call_collection(&s);
        check_releases(&s);
    }
    s.calls_back = false;
    drop_all(&s.expected, TELRU_DESTROYED);
    telru_collection_destroy(s.real);
    check_releases(&s);
    CHECK(t->accounts.bytes == 0);
}
