/* Random calls on a shared cache and on an ordinary copying cache, which must answer alike. */
#include "dice.h"
#include "workers.h"

enum { SEEDS = 150, CALLS = 3000, LONGEST = 3000 };

typedef struct {
    dice chance;
    uint64_t now;
    telru_shm *shm;
    telru_cache *ordinary;
    size_t largest; /* of the values that are put */
} trial;

static unsigned char noise[LONGEST + 256];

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
    unsigned char bytes[2][LONGEST] = {{0}};
    size_t sizes[2] = {SIZE_MAX, SIZE_MAX};
    assert_status(telru_shm_get(t->shm, key, key_len, bytes[0], room, &sizes[0]),
                  telru_get_copy(t->ordinary, key, key_len, bytes[1], room, &sizes[1]));
    assert_int_equal(sizes[0], sizes[1]);
    assert_int_equal(memcmp(bytes[0], bytes[1], LONGEST), 0);
}

static void compare_updates(trial *t, const void *key, size_t key_len, step_script ours)
{
    step_script theirs = ours;
    assert_status(telru_shm_update(t->shm, key, key_len, step_by_script, &ours),
                  telru_update(t->ordinary, key, key_len, step_by_script, &theirs));
    assert_true(!ours.seen == !theirs.seen && ours.seen_size == theirs.seen_size);
}

static void compare_figures(const trial *t)
{
    const telru_stats ours = shm_stats(t->shm);
    const telru_stats theirs = stats_of(t->ordinary);
    assert_memory_equal(&ours, &theirs, offsetof(telru_stats, memory));
    assert_int_equal(telru_shm_size(t->shm), telru_size(t->ordinary));
}

static void compare_one_call(trial *t)
{
    dice *const d = &t->chance;
    const size_t number = roll(d, 200);
    const void *const key = noise + number;
    const size_t key_len = number % 100;
    const void *const data = noise + roll(d, 256);
    const size_t size = roll(d, 256) * t->largest / 255;
    const unsigned kind = roll(d, 100);
    if (kind < 35)
        compare_puts(t, key, key_len, data, size);
    else if (kind < 70)
        compare_gets(t, key, key_len, one_in(d, 4) ? size : LONGEST);
    else if (kind < 85)
        compare_updates(
            t, key, key_len,
            (step_script){.action = (telru_action)roll(d, 3), .bytes = data, .size = size});
    else if (kind < 92)
        assert_status(telru_shm_remove(t->shm, key, key_len),
                      telru_remove(t->ordinary, key, key_len));
    else if (kind < 97)
        t->now += roll(d, 10);
    else if (!one_in(d, 30))
        compare_figures(t);
    else
        assert_status(telru_shm_flush(t->shm), telru_flush(t->ordinary));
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

/* Where the values overflow the cache, it has one shard and its peer is a buffer of that size. */
static void run_seed(uint64_t seed, bool overflows)
{
    static char buffer[64 * KIB];
    trial t = {.chance = {.state = seed}, .largest = overflows ? LONGEST : 500};
    telru_options options = draw_options(&t);
    if (overflows) {
        options.hash_seed += 1; /* the adaptive policy's choices depend on it */
        assert_ok(telru_create_in(&t.ordinary, buffer, sizeof buffer, TELRU_UNLIMITED, &options));
    } else {
        t.ordinary = make_cache(TELRU_UNLIMITED, &options);
    }
    options.shards = roll(&t.chance, 40);
    options.thread_safe = one_in(&t.chance, 2);
    options.copy_values = one_in(&t.chance, 2);
    options.count_bytes = one_in(&t.chance, 2);
    options.compact = one_in(&t.chance, 2);
    t.shm = make_shm(overflows ? sizeof buffer : 8 * MIB, &options);
    for (int call = 0; call < CALLS; call++)
        compare_one_call(&t);
    compare_figures(&t);
    const telru_stats stats = shm_stats(t.shm);
    assert_true(!overflows || stats.evictions + stats.expirations > 0);
    telru_shm_destroy(t.shm);
    telru_destroy(t.ordinary);
}

static uint64_t running_seed; /* or 0 once all have passed */

static int name_failed_seed(void **state)
{
    (void)state;
    if (running_seed != 0)
        print_error("it failed with TELRU_SEED=%lu\n", (unsigned long)running_seed);
    return 0;
}

static void run_seeds(bool overflows)
{
    dice d = {.state = 1};
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (unsigned char)roll(&d, 256);
    const uint64_t first = first_seed();
    for (running_seed = first; running_seed < first + SEEDS; running_seed++)
        run_seed(running_seed, overflows);
    running_seed = 0;
}

TEST(with_room_to_spare_it_answers_as_an_ordinary_copying_cache)
{
    run_seeds(false);
}

TEST(a_full_shard_answers_as_a_cache_in_a_buffer)
{
    run_seeds(true);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(with_room_to_spare_it_answers_as_an_ordinary_copying_cache,
                                  name_failed_seed),
        cmocka_unit_test_teardown(a_full_shard_answers_as_a_cache_in_a_buffer, name_failed_seed)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
