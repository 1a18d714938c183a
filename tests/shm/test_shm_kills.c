/*
 * Workers are killed at random moments, 1,000 times or TELRU_KILLS times, beside two that live on.
 *
 * Each mortal worker sets a timer that sends it SIGKILL. That strikes at any instruction, also
 * where the parent would get no processor in time to send the signal itself.
 *
 * Each key has one writer, which numbers its versions. A value's size and bytes follow from its key
 * and version, so a reader knows a torn or wrong one. A shared record tells which versions had been
 * replaced, removed or flushed before the read began.
 *
 * Further keys are only loaded, by any worker. Each has a generation, which a worker raises before
 * it removes the key. Once that removal has returned, no earlier generation may be served.
 */
#include "dice.h"
#include "image.h"
#include "workers.h"
#include "wrap.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { SURVIVORS = 2, WORKERS = 6, KEYS_EACH = 40, KEYS = WORKERS * KEYS_EACH, MOST_WORDS = 2048 };
enum { KILLS_A_CACHE = 125, LOADED_KEYS = 3, COUNTER_KEYS = WORKERS };

typedef enum {
    IDLE,
    PUT,
    GET,
    UPDATE,
    REMOVE,
    FLUSH,
    COUNT,
    WAIT,
    RESET,
    LOAD,
    LOADER,
    LOAD_WAIT,
    INCREMENT,
    TOUCH,
    WALK,
    REMOVE_IF,
    PURGE,
    SAVE,
    OPEN,
    ACTIVITIES
} activity;

static const char *const ACTIVITY_NAMES[ACTIVITIES] = {
    "between calls", "put",   "get",   "update",      "remove", "flush",
    "statistics",    "wait",  "reset", "get-or-load", "loader", "wait for a load",
    "increment",     "touch", "walk",  "remove_if",   "purge",  "save and restore",
    "open"};

typedef struct {
    atomic_uint issued;       /* the last version that the writer has begun to store */
    atomic_uint stored;       /* the last that it has finished storing */
    atomic_uint oldest_alive; /* those before it have left for good */
} key_record;

static struct {
    key_record keys[KEYS + LOADED_KEYS];
    atomic_uint increments[COUNTER_KEYS]; /* that have begun */
    atomic_int doing[WORKERS];
    atomic_uint hits[WORKERS];
    atomic_bool is_over;
} * board; /* in shared memory */

/* A worker inherits these, and then has its own. */
static telru_shm *shm;
static const char *path; /* of the cache, or NULL */
static telru_options settings;
static const char *stale_file;
static dice chance;
static size_t self;
static bool is_mortal;
static timer_t fuse;
static uint32_t words[MOST_WORDS];

static long random_below(long bound)
{
    return (long)(roll(&chance, 256) * 256 + roll(&chance, 256)) * bound / 65536;
}

static void die_within(long nanoseconds)
{
    const struct itimerspec once = {{0, 0}, {0, 1 + random_below(nanoseconds / 100) * 100}};
    CHECK(timer_settime(fuse, 0, &once, NULL) == 0);
}

static void begin(activity what)
{
    if (board)
        atomic_store_explicit(&board->doing[self], what, memory_order_relaxed);
}

/* Waits and resets are a small part of the time, so some deaths are moved into them. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
WRAP(int, pthread_mutex_timedlock, pthread_mutex_t *mutex, const struct timespec *until)
{
    const activity outer = board->doing[self];
    if (is_mortal && one_in(&chance, 16))
        die_within(100000);
    begin(outer == LOAD ? LOAD_WAIT : WAIT);
    const int result = __real_pthread_mutex_timedlock(mutex, until);
    begin(outer);
    return result;
}

WRAP(telru_status, telru_create_in, telru_cache **out, void *buffer, size_t size, size_t capacity,
     const telru_options *options)
{
    if (is_mortal && one_in(&chance, 3)) {
        begin(RESET);
        die_within(50000);
        for (;;)
            CHECK(__real_telru_create_in(out, buffer, size, capacity, options) == TELRU_OK);
    }
    return __real_telru_create_in(out, buffer, size, capacity, options);
}
/* NOLINTEND(bugprone-reserved-identifier) */

/* ---- Values and their record ---- */

static size_t words_in(uint32_t key, uint32_t version)
{
    const uint32_t mixed = (key * 7919U + version) * 2654435761U >> 8U;
    return 1 + mixed / 4 % (mixed % 4 == 0 ? 16 : MOST_WORDS);
}

static uint32_t word_of(uint32_t key, uint32_t version, size_t position)
{
    return version + (uint32_t)position * (2654435761U * (key + 1) + version);
}

/* Writes the key's next version into `words`, and returns its size. */
static size_t issue_version(uint32_t key)
{
    const uint32_t version = ++board->keys[key].issued;
    const size_t count = words_in(key, version);
    for (size_t i = 0; i < count; i++)
        words[i] = word_of(key, version, i);
    return count * sizeof *words;
}

static void check_value(uint32_t key, uint32_t oldest_alive, const uint32_t *value, size_t size)
{
    CHECK(size >= sizeof *value);
    const uint32_t version = value[0];
    CHECK(version >= oldest_alive && version <= board->keys[key].issued);
    CHECK(size == words_in(key, version) * sizeof *value);
    for (size_t i = 0; i < size / sizeof *value; i++)
        CHECK(value[i] == word_of(key, version, i));
    board->hits[self]++;
}

static void note_gone_before(uint32_t key, uint32_t version)
{
    atomic_uint *const oldest = &board->keys[key].oldest_alive;
    for (unsigned seen = *oldest; seen < version;)
        (void)atomic_compare_exchange_weak(oldest, &seen, version);
}

static void note_outcome(uint32_t key, telru_action action, telru_status status)
{
    CHECK(status == TELRU_OK || (action == TELRU_DROP && status == TELRU_MISSING));
    key_record *const record = &board->keys[key];
    if (action == TELRU_STORE)
        record->stored = record->issued;
    if (action != TELRU_LEAVE)
        note_gone_before(key, record->issued + (action == TELRU_DROP));
}

/* ---- A worker's calls ---- */

static uint32_t own_key(void)
{
    return (uint32_t)self * KEYS_EACH + roll(&chance, KEYS_EACH);
}

static void put_one(void)
{
    const uint32_t key = own_key();
    const size_t size = issue_version(key);
    telru_put_options how = PLAIN;
    how.ttl_ms = one_in(&chance, 3) ? 1 + roll(&chance, 4) : 0;
    begin(PUT);
    note_outcome(key, TELRU_STORE, telru_shm_put(shm, &key, sizeof key, words, size, &how));
}

static void get_until_killed(uint32_t key)
{
    die_within(20000);
    for (;;)
        (void)telru_shm_get(shm, &key, sizeof key, words, sizeof words, NULL);
}

static void get_one(void)
{
    const uint32_t key = roll(&chance, KEYS);
    const uint32_t oldest_alive = board->keys[key].oldest_alive;
    size_t size = 0;
    begin(GET);
    if (is_mortal && random_below(2000) == 0) /* gets are too quick to be struck often by chance */
        get_until_killed(key);
    const telru_status status = telru_shm_get(shm, &key, sizeof key, words, sizeof words, &size);
    begin(IDLE);
    CHECK(status == TELRU_OK || status == TELRU_MISSING);
    if (status == TELRU_OK)
        check_value(key, oldest_alive, words, size);
}

typedef struct {
    uint32_t key;
    telru_action action;
} update_plan;

static telru_action check_and_change(const telru_item *present, void **value,
                                     telru_put_options *how, void *arg)
{
    const update_plan *const plan = arg;
    if (present)
        check_value(plan->key, board->keys[plan->key].oldest_alive, *value, how->value_size);
    if (one_in(&chance, 100))
        sleep_us(20); /* so that others wait */
    if (plan->action == TELRU_STORE) {
        how->value_size = issue_version(plan->key);
        *value = words;
    }
    return plan->action;
}

static void update_one(void)
{
    update_plan plan = {own_key(),
                        one_in(&chance, 2) ? TELRU_STORE : (telru_action)roll(&chance, 3)};
    begin(UPDATE);
    note_outcome(plan.key, plan.action,
                 telru_shm_update(shm, &plan.key, sizeof plan.key, check_and_change, &plan));
}

static void remove_one(void)
{
    const uint32_t key = own_key();
    begin(REMOVE);
    note_outcome(key, TELRU_DROP, telru_shm_remove(shm, &key, sizeof key));
}

/* A flush is rare, so that the cache fills. A worker that is to die in one flushes until it does.
 */
static void flush_all(void)
{
    uint32_t stored[KEYS];
    for (uint32_t key = 0; key < KEYS; key++)
        stored[key] = board->keys[key].stored;
    const bool dies = is_mortal && one_in(&chance, 2);
    begin(FLUSH);
    if (dies)
        die_within(20000);
    do
        CHECK(telru_shm_flush(shm) == TELRU_OK);
    while (dies);
    begin(IDLE);
    for (uint32_t key = 0; key < KEYS; key++)
        note_gone_before(key, stored[key] + 1);
}

static int load_generation(const void *key, size_t key_len, void **value, telru_put_options *how,
                           void *arg)
{
    (void)key, (void)key_len;
    const uint32_t number = *(const uint32_t *)arg;
    const uint32_t version = board->keys[number].issued;
    begin(LOADER);
    for (size_t i = 0; i < words_in(number, version); i++)
        words[i] = word_of(number, version, i);
    if (one_in(&chance, 40))
        sleep_us(20); /* so that others wait, and removals come in between */
    *value = words;
    how->value_size = words_in(number, version) * sizeof *words;
    begin(LOAD);
    return one_in(&chance, 10);
}

static void load_one(void)
{
    uint32_t key = KEYS + roll(&chance, LOADED_KEYS);
    const uint32_t oldest_alive = board->keys[key].oldest_alive;
    size_t size = 0;
    begin(LOAD);
    const telru_status status = telru_shm_get_or_load(shm, &key, sizeof key, words, sizeof words,
                                                      &size, TELRU_FOREVER, load_generation, &key);
    begin(IDLE);
    CHECK(status == TELRU_OK || status == TELRU_LOAD_FAILED);
    if (status == TELRU_OK)
        check_value(key, oldest_alive, words, size);
}

static bool is_key(const telru_item *item, void *key)
{
    return item->key_len == sizeof(uint32_t) && memcmp(item->key, key, item->key_len) == 0;
}

static void outdate_loaded(void)
{
    uint32_t key = KEYS + roll(&chance, LOADED_KEYS);
    const uint32_t generation = ++board->keys[key].issued;
    const bool by_match = one_in(&chance, 4);
    begin(by_match ? REMOVE_IF : REMOVE);
    const telru_status status = by_match ? telru_shm_remove_if(shm, is_key, &key, NULL)
                                         : telru_shm_remove(shm, &key, sizeof key);
    CHECK(status == TELRU_OK || status == TELRU_MISSING);
    note_gone_before(key, generation);
}

static void increment_one(void)
{
    const uint8_t key = (uint8_t)roll(&chance, COUNTER_KEYS);
    int64_t count = 0;
    board->increments[key]++;
    begin(INCREMENT);
    CHECK(telru_shm_increment(shm, &key, sizeof key, 1, 0, &count) == TELRU_OK);
    CHECK(count >= 1 && count <= board->increments[key]);
}

static void touch_one(void)
{
    const uint32_t key = roll(&chance, KEYS);
    begin(TOUCH);
    const telru_status status = one_in(&chance, 2)
                                    ? telru_shm_touch(shm, &key, sizeof key, 5)
                                    : telru_shm_time_left(shm, &key, sizeof key, NULL);
    CHECK(status == TELRU_OK || status == TELRU_MISSING);
}

/* A shard's lock is held, so a version that has left for good cannot be here. */
static int check_item(const telru_item *item, void *unused)
{
    (void)unused;
    uint32_t key;
    if (item->key_len == sizeof key) {
        memcpy(&key, item->key, sizeof key);
        check_value(key, board->keys[key].oldest_alive, item->value, telru_value_size(item->value));
    }
    return 0;
}

/* A restore may bring removed values back, so this one has only a record that has expired. */
static void save_and_restore(void)
{
    begin(SAVE);
    CHECK(telru_shm_restore(shm, stale_file) == TELRU_OK);
    CHECK(telru_shm_save(shm, "no-such-directory/saved") == TELRU_IO_ERROR);
}

static void reopen(void)
{
    begin(OPEN);
    telru_shm_destroy(shm);
    CHECK(telru_shm_open(&shm, path, settings.shards * 256 * KIB, &settings) == TELRU_OK);
}

static void walk_all(void)
{
    const bool dies = is_mortal && one_in(&chance, 20);
    begin(WALK);
    if (dies)
        die_within(20000);
    do
        CHECK(telru_shm_walk(shm, check_item, NULL) == TELRU_OK);
    while (dies);
}

static void make_rare_call(void)
{
    const unsigned kind = roll(&chance, 4);
    begin(PURGE);
    if (kind == 0)
        walk_all();
    else if (kind == 1 && build_has(WITH_FILES))
        save_and_restore();
    else if (kind == 2 && path)
        reopen();
    else
        (void)telru_shm_purge_expired(shm);
}

static void read_counts(void)
{
    static telru_stats last;
    telru_stats now = TELRU_STATS_INIT;
    begin(COUNT);
    CHECK(telru_shm_get_stats(shm, &now) == TELRU_OK &&
          telru_shm_size(shm) <= KEYS + LOADED_KEYS + COUNTER_KEYS);
    CHECK(now.hits >= last.hits && now.misses >= last.misses && now.resets >= last.resets);
    CHECK(now.evictions >= last.evictions && now.evicted_weight >= last.evicted_weight);
    CHECK(now.expirations >= last.expirations && now.rejections == 0);
    last = now;
}

static void become_mortal(long nanoseconds)
{
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &fuse) == 0);
    is_mortal = true;
    die_within(nanoseconds);
}

static void work(void *unused)
{
    (void)unused;
    static void (*const calls[])(void) = {put_one,    put_one,        put_one,       put_one,
                                          get_one,    get_one,        get_one,       get_one,
                                          update_one, update_one,     remove_one,    load_one,
                                          load_one,   outdate_loaded, increment_one, touch_one};
    begin(IDLE);
    if (self >= SURVIVORS)
        become_mortal(3000000);
    while (is_mortal || !board->is_over) {
        if (random_below(1000) == 0)
            flush_all();
        else if (one_in(&chance, 50))
            read_counts();
        else if (one_in(&chance, 60))
            make_rare_call();
        else
            calls[roll(&chance, COUNT_OF(calls))]();
        begin(IDLE);
        if (!is_mortal && one_in(&chance, 50))
            sleep_us(100); /* so that the mortals get most of the processors */
    }
}

/* ---- The parent ---- */

static pid_t start_in_place(size_t place)
{
    self = place;
    chance.state ^= (uint64_t)random_below(65536) << 20U; /* so that no two workers roll alike */
    return start_worker(work, NULL);
}

static size_t await_death(const pid_t *workers)
{
    siginfo_t death;
    assert_int_equal(waitid(P_ALL, 0, &death, WEXITED | WNOWAIT), 0);
    size_t place = SURVIVORS;
    while (place < WORKERS - 1 && workers[place] != death.si_pid)
        place++;
    expect_killed(death.si_pid);
    assert_int_equal(workers[place], death.si_pid);
    return place;
}

/* Adds to the tally of what the dead were doing, and returns the statistics at the end. */
static telru_stats run_trial(const telru_options *options, size_t *deaths)
{
    memset(board, 0, sizeof *board);
    settings = *options;
    if (path)
        assert_ok(telru_shm_open(&shm, path, options->shards * 256 * KIB, options));
    else
        shm = make_shm(options->shards * 256 * KIB, options);
    pid_t workers[WORKERS];
    for (size_t place = 0; place < WORKERS; place++)
        workers[place] = start_in_place(place);
    for (size_t left = KILLS_A_CACHE; left != 0; left--) {
        const size_t place = await_death(workers);
        deaths[board->doing[place]]++;
        workers[place] = left > WORKERS - SURVIVORS ? start_in_place(place) : 0;
    }
    board->is_over = true;
    for (size_t place = 0; place < SURVIVORS; place++) {
        expect_success(workers[place]);
        assert_true(board->hits[place] > 0);
    }
    const telru_stats stats = shm_stats(shm);
    assert_in_range(stats.resets, 1, KILLS_A_CACHE);
    assert_int_equal(stats.open_loads, 0);
    telru_shm_destroy(shm);
    assert_true(!path || remove(path) == 0);
    return stats;
}

TEST(no_survivor_hangs_crashes_or_reads_a_torn_wrong_or_removed_value)
{
    const char *const asked = getenv("TELRU_KILLS");
    const unsigned long wanted = asked ? strtoul(asked, NULL, 10) : 1000;
    chance.state = first_seed();
    board = shared_memory(sizeof *board);
    image file = image_begin(0, 1);
    image_add(&file, (image_record){KEY("long gone"), KEY("its value"), 1, 1});
    image_finish(&file, stale_file = scratch_path());
    size_t deaths[ACTIVITIES] = {0};
    unsigned long kills = 0;
    uint64_t resets = 0;
    uint64_t evictions = 0;
    for (unsigned trial = 0; kills < wanted; trial++, kills += KILLS_A_CACHE) {
        telru_options options = DEFAULTS;
        options.policy = trial % 2 ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
        options.shards = trial / 2 % 2 ? 4 : 1;
        options.wipe = trial / 4 % 2;
        options.default_ttl_ms = one_in(&chance, 2) ? 20 : 0;
        options.idle_ms = one_in(&chance, 2) ? 10 : 0;
        options.hash_seed = roll(&chance, 2);
        path = trial % 3 == 1 ? cache_path() : NULL;
        const telru_stats stats = run_trial(&options, deaths);
        resets += stats.resets;
        evictions += stats.evictions;
    }
    print_message("%lu kills, %lu resets, %lu evictions\n", kills, (unsigned long)resets,
                  (unsigned long)evictions);
    for (size_t what = 0; what < ACTIVITIES; what++)
        print_message("%s: %zu\n", ACTIVITY_NAMES[what], deaths[what]);
    const activity required[] = {PUT, GET, UPDATE, FLUSH, WAIT, RESET, LOADER, LOAD_WAIT, WALK};
    for (size_t i = 0; i < COUNT_OF(required); i++)
        assert_true(deaths[required[i]] > 0);
    assert_true(resets > deaths[RESET] && evictions > 0);
}

/* Each open has another size than the last, so it makes the cache anew. */
static void create_until_killed(void *unused)
{
    (void)unused;
    become_mortal(1000000);
    for (size_t round = 0;; round++) {
        const telru_status status = telru_shm_open(&shm, path, MIB + round % 2 * KIB, NULL);
        CHECK(status == TELRU_OK || status == TELRU_EXISTS);
        CHECK(status != TELRU_OK || put_text(shm, "a", "whole") == TELRU_OK);
        telru_shm_destroy(shm);
    }
}

TEST(whenever_its_creators_are_killed_the_next_open_gets_a_sound_cache)
{
    path = cache_path();
    if (!path)
        skip();
    chance.state = first_seed();
    board = shared_memory(sizeof *board);
    size_t half_made = 0;
    for (int round = 0; round < 150; round++) {
        pid_t creators[2];
        for (size_t i = 0; i < COUNT_OF(creators); i++) {
            chance.state ^= (uint64_t)random_below(65536) << 20U;
            creators[i] = start_worker(create_until_killed, NULL);
        }
        for (size_t i = 0; i < COUNT_OF(creators); i++)
            expect_killed(creators[i]);
        const telru_status status = telru_shm_open(&shm, path, 0, NULL);
        assert_true(status == TELRU_OK || status == TELRU_MISSING || status == TELRU_UNSUPPORTED);
        half_made += status == TELRU_UNSUPPORTED;
        if (status != TELRU_OK)
            assert_ok(telru_shm_open(&shm, path, MIB, NULL));
        assert_true(is_missing(shm, "a") || has_text(shm, "a", "whole"));
        assert_ok(put_text(shm, "b", "stored"));
        assert_in_range(count_by_walking(shm), 1, 2);
        telru_shm_destroy(shm);
    }
    assert_true(half_made > 0);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_survivor_hangs_crashes_or_reads_a_torn_wrong_or_removed_value),
        cmocka_unit_test(whenever_its_creators_are_killed_the_next_open_gets_a_sound_cache)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
