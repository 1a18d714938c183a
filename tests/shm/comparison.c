#include "comparison.h"

#include "image.h"
#include "workers.h"

enum { KEYS = 200, LONGEST = 8000, NOISE = LONGEST + 256 };

typedef struct {
    dice chance;
    uint64_t now;
    telru_shm *shm;
    telru_cache *ordinary;
    telru_policy policy;
    bool overflows;
    size_t largest; /* of the values that are put */
} trial;

static unsigned char noise[NOISE];

static telru_put_options draw_put_options(dice *d)
{
    telru_put_options how = PLAIN;
    how.if_absent = one_in(d, 4);
    how.keep_order = one_in(d, 4);
    how.keep_deadline = one_in(d, 4);
    how.or_remove = one_in(d, 4);
    how.new_reference = one_in(d, 20);
    how.no_store = one_in(d, 50);
    how.weight = roll(d, 4);
    how.ttl_ms = one_in(d, 10) ? TELRU_FOREVER : one_in(d, 2) ? roll(d, 100) : 0;
    return how;
}

static void compare_puts(trial *t, const void *key, size_t key_len, const void *data, size_t size)
{
    const telru_put_options drawn = draw_put_options(&t->chance);
    const telru_put_options *const how = one_in(&t->chance, 2) ? &drawn : NULL;
    size = one_in(&t->chance, 50) ? (size_t)TELRU_MAX_VALUE_LEN + 1 : size;
    assert_status(telru_shm_put(t->shm, key, key_len, data, size, how),
                  telru_put_copy(t->ordinary, key, key_len, data, size, how));
}

static void compare_gets(trial *t, const void *key, size_t key_len, size_t room)
{
    static unsigned char bytes[2][LONGEST];
    size_t sizes[2] = {SIZE_MAX, SIZE_MAX};
    assert_status(telru_shm_get(t->shm, key, key_len, bytes[0], room, &sizes[0]),
                  telru_get_copy(t->ordinary, key, key_len, bytes[1], room, &sizes[1]));
    assert_int_equal(sizes[0], sizes[1]);
    assert_int_equal(memcmp(bytes[0], bytes[1], t->largest), 0);
}

static void compare_updates(trial *t, const void *key, size_t key_len, step_script ours)
{
    step_script theirs = ours;
    assert_status(telru_shm_update(t->shm, key, key_len, step_by_script, &ours),
                  telru_update(t->ordinary, key, key_len, step_by_script, &theirs));
    assert_true(!ours.seen == !theirs.seen && ours.seen_size == theirs.seen_size);
}

static void compare_loads(trial *t, const void *key, size_t key_len, const void *data, size_t size)
{
    static unsigned char bytes[LONGEST];
    loader_script ours = {value_of(number_of(data)), draw_put_options(&t->chance),
                          one_in(&t->chance, 5), 0};
    ours.how.value_size = size;
    loader_script theirs = ours;
    telru_handle *handle = NULL;
    assert_status(telru_shm_get_or_load(t->shm, key, key_len, bytes, sizeof bytes, &size, 0,
                                        load_by_script, &ours),
                  telru_get_or_load(t->ordinary, key, key_len, load_by_script, &theirs, &handle));
    assert_int_equal(ours.runs, theirs.runs);
    const void *const value = telru_handle_value(handle);
    assert_true(!value || (size == telru_value_size(value) && memcmp(bytes, value, size) == 0));
    telru_release(t->ordinary, handle);
}

static void compare_increments(trial *t, const void *key, size_t key_len)
{
    static const int64_t steps[] = {1, 1, -1, 0, 1000, INT64_MAX, INT64_MIN};
    const int64_t by = steps[roll(&t->chance, COUNT_OF(steps))];
    telru_put_options how = PLAIN;
    how.keep_deadline = true;
    how.ttl_ms = roll(&t->chance, 100);
    void *present = NULL;
    int64_t sum = 0;
    telru_status expected = TELRU_OK;
    if (telru_peek(t->ordinary, key, key_len, &present) == TELRU_OK) {
        expected = telru_value_size(present) == sizeof sum ? TELRU_OK : TELRU_INVALID;
        memcpy(&sum, present, expected == TELRU_OK ? sizeof sum : 0);
    }
    if (expected == TELRU_OK && __builtin_add_overflow(sum, by, &sum))
        expected = TELRU_TOO_LARGE;
    if (expected == TELRU_OK)
        assert_ok(telru_put_copy(t->ordinary, key, key_len, &sum, sizeof sum, &how));
    int64_t result = 7;
    assert_status(telru_shm_increment(t->shm, key, key_len, by, how.ttl_ms, &result), expected);
    assert_true(result == (expected == TELRU_OK ? sum : 7));
}

static void compare_lifetimes(trial *t, const void *key, size_t key_len)
{
    const uint64_t ttl_ms = draw_put_options(&t->chance).ttl_ms;
    if (one_in(&t->chance, 2))
        assert_status(telru_shm_touch(t->shm, key, key_len, ttl_ms),
                      telru_touch(t->ordinary, key, key_len, ttl_ms));
    uint64_t left[2] = {0, 0};
    assert_status(telru_shm_time_left(t->shm, key, key_len, &left[0]),
                  telru_time_left(t->ordinary, key, key_len, &left[1]));
    assert_int_equal(left[0], left[1]);
}

static bool has_remainder(const telru_item *item, void *remainder)
{
    return item->key_len % 8 == *(const size_t *)remainder;
}

static void compare_removals(trial *t, size_t remainder)
{
    size_t removed[2] = {0, 0};
    assert_ok(telru_shm_remove_if(t->shm, has_remainder, &remainder, &removed[0]));
    assert_ok(telru_remove_if(t->ordinary, has_remainder, &remainder, &removed[1]));
    assert_int_equal(removed[0], removed[1]);
}

/* Each restores a record that never expires, and one whose save lies in the future, so that the
 * wall clock plays no part. */
static void compare_restores(trial *t, const void *key, size_t key_len, const void *data)
{
    image file = image_begin(UINT64_MAX, 2);
    image_add(&file, (image_record){key, key_len, data, 30, 3, TELRU_FOREVER});
    image_add(&file, (image_record){noise, 5, data, 8, 1, roll(&t->chance, 100)});
    image_finish(&file, scratch_path());
    assert_ok(telru_shm_restore(t->shm, scratch_path()));
    (void)telru_purge_expired(t->ordinary); /* as the shared cache has just done */
    assert_ok(telru_restore(t->ordinary, scratch_path()));
}

static void compare_figures(const trial *t)
{
    const telru_stats ours = shm_stats(t->shm);
    const telru_stats theirs = stats_of(t->ordinary);
    assert_memory_equal(&ours, &theirs, offsetof(telru_stats, memory));
    assert_int_equal(telru_shm_size(t->shm), telru_size(t->ordinary));
}

/* The ordinary cache's values for the keys that a walk of the shared one meets, in that order. */
typedef struct {
    const trial *t;
    const void *values[KEYS];
    size_t count;
} walk_record;

static int find_in_ordinary(const telru_item *item, void *record)
{
    walk_record *const r = record;
    void *value = NULL;
    assert_ok(telru_peek(r->t->ordinary, item->key, item->key_len, &value));
    assert_int_equal(telru_value_size(item->value), telru_value_size(value));
    assert_int_equal(memcmp(item->value, value, telru_value_size(value)), 0);
    r->values[r->count++] = value;
    return 0;
}

/* Removes from the ordinary cache what the shared one has evicted for a call on this key. Under
 * exact LRU those must be its oldest entries. The key's own entry is spared, wherever it stands. */
static void compare_contents(trial *t, const void *key, size_t key_len)
{
    walk_record kept = {.t = t};
    assert_ok(telru_shm_walk(t->shm, find_in_ordinary, &kept));
    telru_item items[KEYS];
    const size_t count = telru_to_array(t->ordinary, items, KEYS);
    size_t evicted = 0;
    for (size_t i = 0; i < count; i++) {
        const bool is_own = items[i].key_len == key_len && memcmp(items[i].key, key, key_len) == 0;
        if (telru_shm_time_left(t->shm, items[i].key, items[i].key_len, NULL) != TELRU_OK) {
            assert_true(t->overflows && !is_own);
            assert_ok(telru_remove(t->ordinary, items[i].key, items[i].key_len));
            evicted++;
        } else if (t->overflows && t->policy == TELRU_POLICY_LRU) {
            assert_true((evicted == 0 || is_own) && kept.values[i - evicted] == items[i].value);
        }
    }
    assert_int_equal(kept.count, count - evicted);
    assert_true(evicted == 0 || telru_shm_size(t->shm) == kept.count); /* the expired went first */
}

static void compare_rare_call(trial *t, const void *key, size_t key_len, const void *data)
{
    const unsigned kind = roll(&t->chance, 30);
    if (kind == 0)
        assert_status(telru_shm_flush(t->shm), telru_flush(t->ordinary));
    else if (kind < 4)
        compare_removals(t, roll(&t->chance, 8));
    else if (t->overflows) /* then the two differ in their counts, and in what has expired */
        return;
    else if (kind < 7)
        assert_int_equal(telru_shm_purge_expired(t->shm), telru_purge_expired(t->ordinary));
    else if (kind < 9)
        compare_restores(t, key, key_len, data);
    else if (kind < 14)
        compare_contents(t, key, key_len);
    else
        compare_figures(t);
}

static void compare_one_call(trial *t)
{
    dice *const d = &t->chance;
    const size_t number = roll(d, KEYS);
    const void *const key = noise + number;
    const size_t key_len = number % 100;
    const void *const data = noise + roll(d, 256);
    const size_t size = roll(d, 256) * t->largest / 255 >> (one_in(d, 2) ? roll(d, 8) : 0);
    const unsigned kind = roll(d, 100);
    if (kind < 28)
        compare_puts(t, key, key_len, data, size);
    else if (kind < 50)
        compare_gets(t, key, key_len, one_in(d, 4) ? size : LONGEST);
    else if (kind < 60)
        compare_updates(
            t, key, key_len,
            (step_script){.action = (telru_action)roll(d, 3), .bytes = data, .size = size});
    else if (kind < 70)
        compare_loads(t, key, key_len, data, size);
    else if (kind < 78)
        compare_increments(t, key, key_len);
    else if (kind < 85)
        compare_lifetimes(t, key, key_len);
    else if (kind < 92)
        assert_status(telru_shm_remove(t->shm, key, key_len),
                      telru_remove(t->ordinary, key, key_len));
    else if (kind < 97)
        t->now += roll(d, 10);
    else
        compare_rare_call(t, key, key_len, data);
    if (t->overflows)
        compare_contents(t, key, key_len);
}

static telru_options draw_options(trial *t)
{
    dice *const d = &t->chance;
    telru_options options = DEFAULTS;
    options.policy = one_in(d, 2) ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.hash_seed = roll(d, 3);
    options.wipe = one_in(d, 2);
    options.default_ttl_ms = one_in(d, 2) ? roll(d, 200) : 0;
    options.idle_ms = one_in(d, 2) ? roll(d, 200) : 0;
    options.clock = read_clock; /* the system's would not stand still between the two calls */
    options.context = &t->now;
    options.copy_values = true;
    return options;
}

uint64_t compare_caches(dice chance, int calls, bool overflows)
{
    dice noisy = {.state = 1};
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (unsigned char)roll(&noisy, 256);
    trial t = {.chance = chance, .overflows = overflows};
    t.largest = !overflows ? 500 : one_in(&t.chance, 2) ? LONGEST : 2000;
    telru_options options = draw_options(&t);
    t.policy = options.policy;
    t.ordinary = make_cache(TELRU_UNLIMITED, &options);
    options.shards = roll(&t.chance, 40);
    options.thread_safe = one_in(&t.chance, 2);
    options.copy_values = one_in(&t.chance, 2);
    options.count_bytes = one_in(&t.chance, 2);
    options.compact = one_in(&t.chance, 2);
    t.shm = make_shm(overflows ? 8 * (t.largest + 100) : 8 * MIB, &options);
    for (int call = 0; call < calls; call++)
        compare_one_call(&t);
    if (!overflows)
        compare_figures(&t);
    const telru_stats stats = shm_stats(t.shm);
    telru_shm_destroy(t.shm);
    telru_destroy(t.ordinary);
    return stats.evictions + stats.expirations;
}
