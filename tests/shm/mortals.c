#include "mortals.h"

#include "wrap.h"

#include <pthread.h>
#include <signal.h>
#include <time.h>

enum { MOST_WORDS = 2048 };

noticeboard *board;
telru_shm *shm;
const char *path;
telru_options settings;
const char *stale_file;
dice chance;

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

/* ---- Starting a worker ---- */

static pid_t start_with_own_dice(void (*body)(void *))
{
    chance.state ^= (uint64_t)random_below(65536) << 20U; /* so that no two workers roll alike */
    return start_worker(body, NULL);
}

pid_t start_in_place(size_t place)
{
    self = place;
    return start_with_own_dice(work);
}

pid_t start_creator(void)
{
    return start_with_own_dice(create_until_killed);
}
