/* A trial's set-up, its callbacks, and the checks between its calls. */
#include "trial.h"

#include "insides.h"

#include <string.h>

_Noreturn void fail_trial(const trial *t, const char *what, const char *file, int line)
{
    (void)fprintf(stderr, "%s:%d: %s\nwith TELRU_SEED=%lu, failing allocation %lu\n", file, line,
                  what, (unsigned long)t->seed, (unsigned long)t->accounts.fail_at);
    abort();
}

/* Key 0 is empty; the others start with their number. A spelling adds that many zero bytes. */
spelled_key spell(const trial *t, unsigned key, unsigned spelling)
{
    static const size_t lengths[] = {8, 8, 8, 8, 1, 5, 15, 16, 33, 64, 65, LONGEST_KEY - 1};
    spelled_key spelled = {.len = key == 0 ? 0 : lengths[key % 12]};
    memset(spelled.bytes, (int)key, spelled.len);
    spelled.len += t->options.equal ? spelling : 0;
    return spelled;
}

static unsigned key_number(const void *key, size_t len)
{
    return len != 0 ? *(const unsigned char *)key : 0;
}

static uint64_t coarse_hash(const void *key, size_t len, void *context)
{
    (void)context;
    return key_number(key, len) / 4;
}

static bool loose_equal(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    return key_number(a, a_len) == key_number(b, b_len);
}

/* Value 1 is NULL. */
void *value_pointer(trial *t, unsigned value)
{
    return value == 1 ? NULL : &t->released[value];
}

unsigned value_number(const trial *t, const void *pointer)
{
    return pointer ? (unsigned)((const bool *)pointer - t->released) : 1;
}

void check_item(trial *t, const telru_item *item, const ref_entry *expected)
{
    const spelled_key key = spell(t, expected->key, expected->spelling);
    CHECK(item->key_len == key.len && memcmp(item->key, key.bytes, key.len) == 0);
    CHECK(value_number(t, item->value) == expected->value);
}

void release_handle(trial *t, size_t position)
{
    telru_handle *const handle = t->handles[position];
    t->handles[position] = NULL;
    if (handle)
        t->expected.values[value_number(t, telru_handle_value(handle))].handles--;
    telru_release(t->cache, handle);
}

static int load_nothing(const void *key, size_t len, void **value, telru_put_options *how,
                        void *arg)
{
    (void)key, (void)len, (void)value, (void)how;
    fail_trial(arg, "a loader ran from a callback", __FILE__, __LINE__);
}

static void check_changes_are_busy(trial *t, const telru_item *item)
{
    CHECK(telru_put(t->cache, item->key, item->key_len, t) == TELRU_BUSY);
    CHECK(telru_put_many(t->cache, item, 1, NULL) == TELRU_BUSY);
    CHECK(telru_remove(t->cache, item->key, item->key_len) == TELRU_BUSY);
    CHECK(telru_take(t->cache, item->key, item->key_len, NULL) == TELRU_BUSY);
    CHECK(telru_evict(t->cache) == TELRU_BUSY && telru_flush(t->cache) == TELRU_BUSY);
    CHECK(telru_resize(t->cache, 1) == TELRU_BUSY && telru_reserve(t->cache, 1) == TELRU_BUSY);
    CHECK(telru_set_max_weight(t->cache, 1) == TELRU_BUSY && telru_purge_expired(t->cache) == 0);
}

void call_from_callback(trial *t, const telru_item *item, bool surely_live)
{
    if (t->in_batch || !one_in(&t->dice, 3))
        return;
    t->in_callback = true;
    check_changes_are_busy(t, item);
    telru_handle *handle = NULL;
    const telru_status status =
        telru_get_or_load(t->cache, item->key, item->key_len, load_nothing, t, &handle);
    CHECK(status == TELRU_OK ? telru_handle_value(handle) == item->value
                             : status == TELRU_BUSY && !surely_live);
    t->expected.stats.hits += status == TELRU_OK;
    t->expected.stats.misses += status != TELRU_OK;
    telru_release(t->cache, handle);
    CHECK(t->options.shards > 1 || telru_size(t->cache) != 0);
    release_handle(t, roll(&t->dice, HANDLES));
    t->in_callback = false;
}

void call_from_outside_locks(trial *t)
{
    if (t->in_batch || t->depth == DEEPEST)
        return;
    t->depth++;
    while (one_in(&t->dice, 3))
        call_at_random(t);
    t->depth--;
}

static int before_remove(const telru_item *item, telru_reason reason, void *context)
{
    trial *const t = context;
    const unsigned value = value_number(t, item->value);
    t->questions = digest_question(t->questions, value, reason);
    call_from_callback(t, item, reason != TELRU_EXPIRED && reason != TELRU_FLUSHED);
    return t->expected.values[value].stubborn;
}

static void deleter(const telru_item *item, telru_reason reason, void *context)
{
    trial *const t = context;
    const unsigned value = value_number(t, item->value);
    const ref_value *const expected = &t->expected.values[value];
    CHECK(expected->left && expected->handles == 0 && expected->reason == reason);
    CHECK(!t->released[value] && !t->in_callback);
    t->released[value] = true;
    if (one_in(&t->dice, 2))
        call_from_outside_locks(t);
    CHECK(((const char *)item->key)[item->key_len] == 0);
    /* A destroy ends with its last deleter, and no handle may outlive it. */
    for (size_t i = 0; t->expected.destroying && i < HANDLES; i++)
        release_handle(t, i);
}

static uint64_t fake_clock(void *context)
{
    trial *const t = context;
    return t->in_batch && t->expected.default_ttl != 0 ? t->batch_now++ : t->expected.now;
}

static size_t choose_options(trial *t)
{
    static const size_t capacities[] = {1, 2, 3, 8, 30, 0, 70, 131, TELRU_UNLIMITED};
    dice *const d = &t->dice;
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = one_in(d, 4) ? NULL : deleter;
    options.clock = fake_clock;
    options.context = t;
    options.allocator = ledger_allocator(&t->accounts);
    if (!one_in(d, 4)) { /* else a plain cache */
        const bool custom = one_in(d, 3);
        options.hash = custom ? coarse_hash : NULL;
        options.equal = custom ? loose_equal : NULL;
        options.before_remove = one_in(d, 2) ? before_remove : NULL;
        options.max_weight = one_in(d, 2) ? 1 + roll(d, 250) : 0;
        options.default_ttl_ms = one_in(d, 3) ? 1 + roll(d, 200) : 0;
        options.thread_safe = one_in(d, 2);
        options.shards = options.thread_safe ? roll(d, 10) : roll(d, 2);
    }
    const size_t capacity = t->fixed_capacity
                                ? *t->fixed_capacity
                                : capacities[options.shards > 1 ? 5 + roll(d, 4) : roll(d, 9)];
    options.allow_zero_capacity = capacity == 0 || one_in(d, 2);
    t->options = options;
    t->uses_terms = !one_in(d, 3);
    t->key_count = capacity < 30 ? capacity * 2 + 2 : KEYS;
    return capacity;
}

static bool set_up(trial *t)
{
    reference *const r = &t->expected;
    r->capacity = choose_options(t);
    r->max_weight = t->options.max_weight;
    r->default_ttl = t->options.default_ttl_ms;
    r->shards = ref_fit_shards(t->options.shards, r->capacity, r->max_weight);
    r->asks = t->options.before_remove != NULL;
    r->stats = (telru_stats)TELRU_STATS_INIT;
    const telru_status status = telru_create(&t->cache, r->capacity, &t->options);
    CHECK(status == (t->accounts.failures != 0 ? TELRU_NO_MEMORY : TELRU_OK));
    if (status != TELRU_OK)
        return false;
    fix_seed(t->cache, t->seed);
    for (unsigned key = 0; key < KEYS; key++) {
        const spelled_key spelled = spell(t, key, 0);
        r->home[key] = (uint8_t)shard_of_key(t->cache, spelled.bytes, spelled.len);
    }
    return true;
}

static void check_releases(const trial *t)
{
    for (unsigned value = 1; t->options.deleter && value <= t->last_value; value++) {
        const ref_value *const expected = &t->expected.values[value];
        CHECK(t->released[value] == (expected->left && expected->handles == 0));
    }
}

static void check_contents(trial *t)
{
    ref_entry list[KEYS];
    telru_item items[KEYS];
    const size_t count = ref_list(&t->expected, TELRU_MRU_FIRST, list);
    const size_t listed = telru_to_array(t->cache, items, KEYS);
    size_t live = 0;
    for (size_t i = 0; i < count; i++) {
        if (!ref_is_expired(&t->expected, &list[i])) {
            CHECK(live < listed);
            check_item(t, &items[live++], &list[i]);
        }
    }
    CHECK(live == listed);
}

void check_cache(trial *t)
{
    const reference *const r = &t->expected;
    const char *const broken = broken_invariant(t->cache);
    if (broken)
        fail_trial(t, broken, __FILE__, __LINE__);
    CHECK(telru_size(t->cache) == r->size && telru_is_empty(t->cache) == (r->size == 0));
    CHECK(telru_weight(t->cache) == ref_weight(r));
    CHECK(telru_capacity(t->cache) == r->capacity && telru_shard_count(t->cache) == r->shards);
    CHECK(t->questions == r->questions);
    telru_stats stats = TELRU_STATS_INIT;
    CHECK(telru_get_stats(t->cache, &stats) == TELRU_OK);
    CHECK(stats.hits == r->stats.hits && stats.misses == r->stats.misses);
    CHECK(stats.evictions == r->stats.evictions && stats.expirations == r->stats.expirations);
    CHECK(stats.loads == r->stats.loads && stats.load_failures == r->stats.load_failures);
    check_contents(t);
}

static void tear_down(trial *t)
{
    t->depth = DEEPEST; /* so that no deleter takes a new handle */
    for (size_t i = 0; i < HANDLES; i++)
        release_handle(t, i);
    t->depth = 0;
    t->expected.destroying = true;
    (void)ref_empty(&t->expected, TELRU_DESTROYED);
    telru_destroy(t->cache);
    check_releases(t);
}

void run_trial(trial *t, size_t steps)
{
    if (set_up(t)) {
        for (; steps != 0 && (!t->dice.bytes || t->dice.left != 0); steps--) {
            call_at_random(t);
            check_releases(t);
        }
        tear_down(t);
    }
    CHECK(t->accounts.bytes == 0);
}
