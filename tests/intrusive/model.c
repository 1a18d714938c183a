#include "model.h"

#include "kinds.h"

#define CHECK(condition) ((condition) ? (void)0 : report_fault(#condition, __LINE__))

enum { MOST_BUCKETS = 2 * TELRU_BUCKETS(KEYS) };

size_t events[EVENTS];

typedef struct {
    dice *dice;
    ledger *accounts;
    const cache_kind *kind;
    telru_lru_ *cache;
    telru_bucket *buckets; /* fixed ones, or NULL */
    size_t capacity, keys;
    size_t steps_left;
    item *order[KEYS]; /* as a walk meets them, so the pinned ones come first */
    size_t size, pins;
    item *outsider; /* its link is out. Any other object that leaves is freed at once */
} trial;

static void report_fault(const char *condition, int line)
{
    (void)fprintf(stderr, "%s:%d: expected %s\n", __FILE__, line, condition);
    abort();
}

/* It is filled with rubbish, and a sanitizer guards its ends. */
static void *allocate(size_t size)
{
    void *const block = malloc(size);
    CHECK(block);
    return memset(block, 0xff, size);
}

/* ---- The reference ---- */

/* The size, if there is no such key. */
static size_t position_of(const trial *t, unsigned id)
{
    size_t at = 0;
    while (at < t->size && t->order[at]->key.id != id)
        at++;
    return at;
}

static item *item_at(const trial *t, size_t at)
{
    return at < t->size ? t->order[at] : NULL;
}

static item *oldest(const trial *t)
{
    return t->size > t->pins ? t->order[t->size - 1] : NULL;
}

static bool holds(const trial *t, const item *object)
{
    return object && item_at(t, position_of(t, object->key.id)) == object;
}

static bool is_pinned(const trial *t, const item *object)
{
    return holds(t, object) && position_of(t, object->key.id) < t->pins;
}

static void erase(trial *t, const item *object)
{
    size_t at = position_of(t, object->key.id);
    t->pins -= at < t->pins;
    for (t->size--; at < t->size; at++)
        t->order[at] = t->order[at + 1];
}

static void make_newest(trial *t, item *object, bool pinned)
{
    if (holds(t, object))
        erase(t, object);
    const size_t front = pinned ? 0 : t->pins;
    for (size_t at = t->size++; at > front; at--)
        t->order[at] = t->order[at - 1];
    t->order[front] = object;
    t->pins += pinned;
}

static void promote(trial *t, item *object)
{
    if (object && !is_pinned(t, object))
        make_newest(t, object, false);
}

/* ---- Checks ---- */

static void check_totals(const trial *t)
{
    CHECK(t->kind->size(t->cache) == t->size);
    CHECK(t->kind->capacity(t->cache) == t->capacity);
    CHECK(t->kind->oldest(t->cache) == oldest(t));
}

/* A count of passing links that is too high would only slow lookups, so no call would show it. */
static void check_index(const trial *t)
{
    const telru_lru_ *const lru = t->cache;
    size_t passed[MOST_BUCKETS] = {0}, taken = 0;
    CHECK(lru->mask < MOST_BUCKETS && t->size <= lru->room);
    for (size_t at = 0; at < t->size; at++) {
        const telru_link *const link = &t->order[at]->link;
        const size_t number = link->place / TELRU_PER_BUCKET_;
        CHECK(lru->buckets[number].slots[link->place & TELRU_SLOT_MASK_] == link);
        events[AWAY_FROM_HOME] += (link->hash & lru->mask) != number;
        for (size_t i = link->hash & lru->mask; i != number; i = (i + 1) & lru->mask)
            passed[i]++;
    }
    for (size_t number = 0; number <= lru->mask; number++) {
        CHECK(lru->buckets[number].passed == passed[number]);
        for (size_t slot = 0; slot < TELRU_SLOTS_; slot++)
            taken += lru->buckets[number].tags[slot] != 0;
    }
    CHECK(taken == t->size);
}

/* ---- The calls ---- */

static item *new_item(trial *t)
{
    item *const object = allocate(sizeof *object);
    object->key = key_for(roll(t->dice, t->keys));
    return object;
}

/* Takes an object that is not in the cache, and whose link must be out. */
static void retire(trial *t, item *object)
{
    CHECK(!t->kind->is_pinned(object) && !t->kind->remove(t->cache, object));
    if (object == t->outsider)
        return;
    if (t->outsider && !one_in(t->dice, 4)) {
        free(object);
    } else {
        free(t->outsider);
        t->outsider = object;
    }
}

/* An object that is in the cache, or out. */
static item *any_item(trial *t)
{
    if (t->size != 0 && !one_in(t->dice, 8))
        return t->order[roll(t->dice, t->size)];
    if (!t->outsider) {
        t->outsider = new_item(t);
        memset(&t->outsider->link, 0, sizeof t->outsider->link);
    }
    return t->outsider;
}

static void look_up(trial *t, unsigned id, bool promotes)
{
    const any_key key = key_for(id);
    item *const expected = item_at(t, position_of(t, id));
    CHECK((promotes ? t->kind->ref(t->cache, &key) : t->kind->peek(t->cache, &key)) == expected);
    if (promotes)
        promote(t, expected);
}

/* What must come of a put, given memory. `victim` gets the object that stands in its way. */
static event foresee_put(const trial *t, const item *object, bool may_displace, item **victim)
{
    item *const rival = item_at(t, position_of(t, object->key.id));
    *victim = rival || t->size < t->capacity ? rival : oldest(t);
    if (rival == object)
        return PUT_AGAIN;
    if (rival && is_pinned(t, rival))
        return REFUSED_FOR_A_PIN;
    if (!*victim)
        return t->size == t->capacity ? REFUSED_WHEN_FULL : EVENTS;
    if (!may_displace)
        return REFUSED_UNSEEN;
    return rival ? REPLACED : EVICTED;
}

static void put(trial *t, item *object)
{
    const bool may_displace = !one_in(t->dice, 6);
    const size_t failures = t->accounts->failures;
    item *victim, *displaced = object;
    event outcome = foresee_put(t, object, may_displace, &victim);
    const item *const result = t->kind->put(t->cache, object, may_displace ? &displaced : NULL);
    if (t->accounts->failures != failures) {
        CHECK(outcome == EVENTS);
        outcome = REFUSED_FOR_MEMORY;
    }
    const bool displaces = outcome == REPLACED || outcome == EVICTED;
    const bool stores = displaces || outcome == PUT_AGAIN || outcome == EVENTS;
    CHECK(result == (stores ? object : NULL));
    CHECK(!may_displace || displaced == (displaces ? victim : NULL));
    if (outcome != EVENTS)
        events[outcome]++;
    if (stores && object == t->outsider)
        t->outsider = NULL;
    if (displaces) {
        erase(t, victim);
        retire(t, victim);
    }
    if (stores)
        promote(t, object);
    else
        retire(t, object);
}

static void remove_item(trial *t, item *object)
{
    const bool is_in = holds(t, object);
    CHECK(t->kind->remove(t->cache, object) == (is_in ? object : NULL));
    if (is_in) {
        erase(t, object);
        retire(t, object);
    }
}

static void set_pin(trial *t, item *object, bool pinned)
{
    const telru_link before = object->link;
    (pinned ? t->kind->pin : t->kind->unpin)(t->cache, object);
    if (holds(t, object) && is_pinned(t, object) != pinned)
        make_newest(t, object, pinned);
    else
        CHECK(memcmp(&before, &object->link, sizeof before) == 0);
    CHECK((t->kind->is_pinned(object) != 0) == is_pinned(t, object));
}

typedef struct {
    trial *trial;
    item *order[KEYS]; /* when the walk began */
    size_t visits, stop_after;
    bool meddles;
} walk_state;

static int visit(item *object, void *arg)
{
    walk_state *const walk = arg;
    trial *const t = walk->trial;
    CHECK(walk->visits < walk->stop_after && object == walk->order[walk->visits]);
    CHECK((t->kind->is_pinned(object) != 0) == is_pinned(t, object));
    look_up(t, object->key.id, false);
    if (walk->meddles && one_in(t->dice, 3)) {
        events[CHANGED_IN_A_WALK]++;
        for (unsigned changes = roll(t->dice, 4); changes != 0; changes--) {
            if (one_in(t->dice, 3))
                look_up(t, object->key.id, true);
            else
                set_pin(t, object, one_in(t->dice, 3));
        }
        if (one_in(t->dice, 6))
            remove_item(t, object);
        check_totals(t);
    }
    return ++walk->visits == walk->stop_after ? -2 : 0;
}

static void walk_through(trial *t, size_t stop_after, bool meddles)
{
    walk_state walk = {.trial = t, .stop_after = stop_after, .meddles = meddles};
    const size_t size = t->size;
    for (size_t at = 0; at < size; at++)
        walk.order[at] = t->order[at];
    t->kind->walk(t->cache, visit, &walk);
    CHECK(walk.visits == (size < stop_after ? size : stop_after));
}

static void check_everything(trial *t)
{
    check_totals(t);
    check_index(t);
    walk_through(t, SIZE_MAX, false);
}

/* NOLINTBEGIN(misc-no-recursion): a release may make any call, even another flush */
static void step(trial *t);

static void release(item *object, void *arg)
{
    trial *const t = arg;
    CHECK(object == item_at(t, 0));
    erase(t, object);
    check_totals(t);
    look_up(t, object->key.id, false);
    if (t->steps_left != 0 && one_in(t->dice, 16)) {
        t->steps_left--;
        put(t, object);
    } else {
        retire(t, object);
    }
    while (t->steps_left != 0 && one_in(t->dice, 3)) {
        events[CHANGED_IN_A_FLUSH]++;
        step(t);
    }
}

static void flush(trial *t)
{
    if (one_in(t->dice, 3)) {
        t->kind->flush(t->cache, NULL, NULL);
        for (t->pins = 0; t->size != 0;)
            retire(t, t->order[--t->size]);
    } else {
        t->kind->flush(t->cache, release, t);
    }
    CHECK(t->size == 0);
}

/* Most steps are puts, so that a cache fills up between its flushes. */
static void step(trial *t)
{
    const unsigned choice = roll(t->dice, 200);
    const size_t requests = t->accounts->requests;
    t->steps_left--;
    if (choice < 110)
        put(t, choice < 100 ? new_item(t) : any_item(t));
    else if (choice < 150)
        look_up(t, roll(t->dice, t->keys), choice < 140);
    else if (choice < 175)
        set_pin(t, any_item(t), choice < 163);
    else if (choice < 185)
        remove_item(t, any_item(t));
    else if (choice < 188)
        remove_item(t, choice < 187 ? t->kind->oldest(t->cache) : NULL);
    else if (choice < 192)
        walk_through(t, 1 + roll(t->dice, 2 * t->size % KEYS + 1), true);
    else if (choice < 199)
        check_everything(t);
    else if (one_in(t->dice, 2))
        flush(t);
    CHECK(choice < 110 || choice == 199 || t->accounts->requests == requests);
    check_totals(t);
}
/* NOLINTEND(misc-no-recursion) */

/* ---- A cache's life ---- */

static void open_in_fixed_buckets(trial *t)
{
    const size_t wanted = TELRU_BUCKETS(t->capacity < KEYS ? t->capacity : KEYS);
    const size_t count = one_in(t->dice, 2) ? wanted : 1 + roll(t->dice, MOST_BUCKETS);
    t->buckets = allocate(count * sizeof *t->buckets);
    t->kind->init_in(t->cache, t->capacity, t->buckets, count);
    size_t fits = 0;
    while (fits < t->capacity && TELRU_BUCKETS(fits + 1) <= count)
        fits++;
    t->capacity = fits;
}

static void open_cache(trial *t)
{
    const unsigned way = t->accounts->fail_at != 0 ? 1 : roll(t->dice, 3);
    const size_t requests = t->accounts->requests;
    const telru_allocator hooks = ledger_allocator(t->accounts);
    t->keys = 1 + roll(t->dice, one_in(t->dice, 3) ? 20 : KEYS);
    t->capacity = roll(t->dice, one_in(t->dice, 3) ? 4 : t->keys);
    if (one_in(t->dice, 4))
        t->capacity = one_in(t->dice, 3) ? 100000000 : TELRU_UNLIMITED;
    if (way == 0)
        t->kind->init(t->cache, t->capacity);
    else if (way == 1)
        t->kind->init_with(t->cache, t->capacity, hooks.allocate, hooks.deallocate, hooks.context);
    else
        open_in_fixed_buckets(t);
    CHECK(t->accounts->requests == requests);
}

/* The objects are flushed, or are freed behind the cache's back. */
static void close_cache(trial *t)
{
    if (one_in(t->dice, 2))
        flush(t);
    for (t->pins = 0; t->size != 0;)
        free(t->order[--t->size]);
    for (int round = 0; round < 2; round++) {
        t->kind->destroy(t->cache);
        for (size_t i = 0; i < sizeof *t->cache; i++)
            CHECK(((const char *)t->cache)[i] == 0);
        t->kind->flush(t->cache, release, t);
        CHECK(t->kind->size(t->cache) == 0 && t->accounts->bytes == 0);
    }
    free(t->buckets);
    t->buckets = NULL;
}

void run_intrusive_trial(dice *choices, size_t steps, ledger *accounts)
{
    trial t = {.dice = choices, .accounts = accounts, .steps_left = steps};
    t.kind = kinds[roll(choices, KINDS)];
    t.cache = allocate(sizeof *t.cache);
    do {
        open_cache(&t);
        while (t.steps_left != 0 && !(one_in(choices, 250) && one_in(choices, 4))) {
            step(&t);
            if (choices->bytes && choices->left == 0)
                t.steps_left = 0;
        }
        check_everything(&t);
        close_cache(&t);
    } while (t.steps_left != 0);
    free(t.outsider);
    free(t.cache);
}
