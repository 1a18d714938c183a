/* A trial's set-up and its callbacks. */
#include "trial.h"

#include "../options.h"
#include "image.h"
#include "insides.h"

#include <string.h>

_Noreturn void fail_trial(const trial *t, const char *what, const char *file, int line)
{
    (void)fprintf(stderr, "%s:%d: %s\nwith TELRU_SEED=%lu, failing allocation %lu\n", file, line,
                  what, (unsigned long)t->seed, (unsigned long)t->accounts.fail_at);
    print_options(&t->options);
    (void)fputc('\n', stderr);
    abort();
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

void release_handle(trial *t, size_t position)
{
    telru_handle *const handle = t->handles[position];
    t->handles[position] = NULL;
    if (handle)
        t->expected.values[value_number(t, telru_handle_value(handle))].handles--;
    telru_release(t->cache, handle);
}

unsigned key_of_handle(const trial *t, const telru_handle *handle)
{
    size_t len = SIZE_MAX;
    const unsigned char *const bytes = telru_handle_key(handle, &len);
    const unsigned key = key_number(bytes, len);
    const spelled_key spelled = spell(t, key, len != spell(t, key, 0).len);
    CHECK(len == spelled.len && memcmp(bytes, spelled.bytes, len) == 0 && bytes[len] == 0);
    CHECK(key == t->expected.values[value_number(t, telru_handle_value(handle))].key);
    return key;
}

/* The reference has counted the handle already. */
void keep_handle(trial *t, telru_handle *handle, unsigned value)
{
    CHECK(handle && value_number(t, telru_handle_value(handle)) == value && !t->released[value]);
    (void)key_of_handle(t, handle);
    const size_t position = roll(&t->dice, HANDLES);
    while (t->handles[position])
        release_handle(t, position);
    t->handles[position] = handle;
}

static telru_action step_nowhere(const telru_item *present, void **value, telru_put_options *how,
                                 void *arg)
{
    (void)present, (void)value, (void)how;
    fail_trial(arg, "an update ran from a callback", __FILE__, __LINE__);
}

static bool match_nothing(const telru_item *item, void *arg)
{
    (void)item;
    fail_trial(arg, "a remove_if ran from a callback", __FILE__, __LINE__);
}

static int load_nothing(const void *key, size_t len, void **value, telru_put_options *how,
                        void *arg)
{
    (void)key, (void)len, (void)value, (void)how;
    fail_trial(arg, "a loader ran from a callback", __FILE__, __LINE__);
}

static void check_changes_are_busy(trial *t, const telru_item *item)
{
    const telru_status as_pointer = t->options.copy_values ? TELRU_INVALID : TELRU_BUSY;
    const telru_status as_copy = t->options.copy_values ? TELRU_BUSY : TELRU_INVALID;
    CHECK(telru_put(t->cache, item->key, item->key_len, t) == as_pointer);
    CHECK(telru_put_many(t->cache, item, 1, NULL) == as_pointer);
    CHECK(telru_take(t->cache, item->key, item->key_len, NULL) == as_pointer);
    CHECK(telru_put_copy(t->cache, item->key, item->key_len, "", 0, NULL) == as_copy);
    const telru_status on_file =
        t->is_in_buffer && t->options.copy_values ? TELRU_UNSUPPORTED : as_copy;
    CHECK(telru_save(t->cache, scratch_path()) == on_file);
    CHECK(telru_restore(t->cache, scratch_path()) == on_file);
    telru_handle *handle = NULL;
    CHECK(telru_put_acquire(t->cache, item->key, item->key_len, NULL, NULL, &handle) == TELRU_BUSY);
    for (size_t i = 0; i < BEGUN_LOADS; i++) {
        CHECK(!t->begun[i] || telru_load_finish(t->cache, t->begun[i], NULL, NULL) == TELRU_BUSY);
        CHECK(!t->begun[i] || telru_load_fail(t->cache, t->begun[i], 1) == TELRU_BUSY);
        CHECK(!t->begun[i] || !t->handles[i] ||
              key_of_handle(t, t->handles[i]) != t->expected.loads[i].key ||
              telru_load_renew(t->cache, t->begun[i], t->handles[i], 1) == TELRU_BUSY);
    }
    CHECK(telru_remove(t->cache, item->key, item->key_len) == TELRU_BUSY);
    CHECK(telru_touch(t->cache, item->key, item->key_len, 1) == TELRU_BUSY);
    CHECK(telru_update(t->cache, item->key, item->key_len, step_nowhere, t) == TELRU_BUSY);
    CHECK(telru_remove_if(t->cache, match_nothing, t, NULL) == TELRU_BUSY);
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
    handle = t->handles[roll(&t->dice, HANDLES)];
    CHECK(telru_retain(t->cache, handle) == (handle ? TELRU_OK : TELRU_INVALID));
    telru_release(t->cache, handle);
    CHECK(telru_max_weight(t->cache) == t->expected.options.max_weight);
    CHECK(t->options.shards > 1 || telru_size(t->cache) != 0 || t->is_making_space);
    /* The reference could not tell at what point in an eviction an entry ceased to be kept. Nor
     * could it follow a deleter that ran before it had heard of the load that is being opened. And
     * it has marked the held, expired entries for the whole of a remove_if beforehand. */
    const size_t position = roll(&t->dice, HANDLES);
    const ref_entry *const held =
        t->handles[position] ? ref_find(&t->expected, key_of_handle(t, t->handles[position]))
                             : NULL;
    if ((t->pending ? !t->options.keep_held : !t->is_making_space) &&
        !(held && held->deadline == 0))
        release_handle(t, position);
    if (!t->pending && one_in(&t->dice, 8))
        stop_waiting_at_random(t);
    t->in_callback = false;
}

void call_from_outside_locks(trial *t)
{
    if (t->in_batch || t->depth == DEEPEST)
        return;
    t->depth++;
    while (one_in(&t->dice, 3)) {
        check_cache(t);
        call_at_random(t);
    }
    t->depth--;
}

static int before_remove(const telru_item *item, telru_reason reason, void *context)
{
    trial *const t = context;
    const unsigned value = value_number(t, item->value);
    t->questions += digest_question(value, reason);
    if (t->expected.values[value].stubborn)
        t->seen.refuser = value;
    call_from_callback(t, item, reason != TELRU_EXPIRED && reason != TELRU_FLUSHED);
    return t->expected.values[value].stubborn;
}

static void deleter(const telru_item *item, telru_reason reason, void *context)
{
    trial *const t = context;
    if (!t->is_making_space)
        settle_change(t, TELRU_OK);
    const unsigned value = value_number(t, item->value);
    const ref_value *const expected = &t->expected.values[value];
    CHECK((expected->left || t->in_batch || t->is_making_space) && expected->handles == 0);
    CHECK(!t->released[value] && !t->in_callback);
    t->released[value] = true;
    t->reasons[value] = (uint8_t)reason;
    if (t->is_making_space)
        call_from_callback(t, item, false);
    else if (one_in(&t->dice, 2))
        call_from_outside_locks(t);
    CHECK(((const char *)item->key)[item->key_len] == 0);
    /* A destroy ends with its last deleter, and no handle may outlive it. */
    for (size_t i = 0; t->expected.destroying && i < HANDLES; i++)
        release_handle(t, i);
}

static uint64_t fake_clock(void *context)
{
    trial *const t = context;
    return t->clock_runs ? t->batch_now++ : t->expected.now;
}

static telru_options draw_options(trial *t)
{
    dice *const d = &t->dice;
    const unsigned features = draw_lean_features(d) | (one_in(d, 3) ? DELETER : 0U);
    const uint64_t unit = features & BYTE_COUNTS ? 100 : 1;
    telru_options offered = {.deleter = deleter,
                             .before_remove = before_remove,
                             .hash = coarse_hash,
                             .equal = loose_equal,
                             .clock = fake_clock,
                             .context = t,
                             .hash_seed = t->seed + 1};
    if (!t->is_in_buffer)
        offered.allocator = ledger_allocator(&t->accounts);
    offered.shards = 1 + roll(d, 9);
    offered.max_weight = (1 + roll(d, 250)) * unit;
    offered.max_entry_weight = one_in(d, 2) ? UINT64_MAX : roll(d, 250) * unit;
    offered.default_ttl_ms = 1 + roll(d, 200);
    offered.idle_ms = 1 + roll(d, 200);
    offered.refresh_ahead_ms = one_in(d, 3) ? TELRU_FOREVER : 1 + roll(d, 100);
    offered.refresh_after_percent = (uint8_t)roll(d, 100);
    offered.refresh_retry_ms = roll(d, 30);
    return options_with(features, &offered);
}

static size_t choose_options(trial *t)
{
    static const size_t capacities[] = {1, 2, 3, 8, 30, 0, 70, 131, TELRU_UNLIMITED};
    dice *const d = &t->dice;
    telru_options options = draw_options(t);
    size_t capacity = t->fixed_capacity
                          ? *t->fixed_capacity
                          : capacities[options.shards > 1 ? 5 + roll(d, 4) : roll(d, 9)];
    if (t->is_in_buffer) {
        options.shards %= 2;
        if (!one_in(d, 4)) { /* so that the buffer is the limit that binds */
            capacity = TELRU_UNLIMITED;
            options.max_weight = 0;
        }
    }
    options.allow_zero_capacity = capacity == 0 || options.allow_zero_capacity;
    t->options = options;
    t->uses_put_options = !one_in(d, 3);
    t->key_count = capacity < 30 ? capacity * 2 + 2 : KEYS;
    return capacity;
}

static bool set_up(trial *t)
{
    reference *const r = &t->expected;
    r->capacity = choose_options(t);
    r->options = t->options;
    r->options.shards = ref_fit_shards(t->options.shards, r->capacity, t->options.max_weight);
    r->seen = &t->seen;
    r->stats = (telru_stats)TELRU_STATS_INIT;
    r->largest_copy = SIZE_MAX;
    telru_status status = TELRU_OK;
    if (t->is_in_buffer)
        create_in_buffer(t);
    else
        status = telru_create(&t->cache, r->capacity, &t->options);
    CHECK(status == (t->accounts.failures != 0 ? TELRU_NO_MEMORY : TELRU_OK));
    if (status != TELRU_OK)
        return false;
    r->load_count = BEGUN_LOADS;
    if (t->options.compact)
        make_restless(t->cache);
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
        CHECK(!t->released[value] || t->reasons[value] == expected->reason);
    }
}

static void tear_down(trial *t)
{
    t->depth = DEEPEST; /* so that no deleter takes a new handle */
    for (size_t place = 0; place < BEGUN_LOADS; place++)
        end_begun_load(t, place);
    for (size_t i = 0; i < HANDLES; i++)
        release_handle(t, i);
    t->depth = 0;
    CHECK(count_stray_blocks(t->cache) == 0);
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
    CHECK(t->accounts.bytes == 0 && (!t->is_in_buffer || guards_are_whole(t->buffer)));
}
