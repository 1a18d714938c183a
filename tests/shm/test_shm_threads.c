/* The shared cache among threads of one process. Nothing forks, so ThreadSanitizer can follow. */
#include "image.h"
#include "workers.h"

#include <pthread.h>
#include <stdatomic.h>

enum { THREADS = 3, ROUNDS = 2000, LOADED_KEYS = 7 };

static void run_on_threads(void *(*work)(void *), telru_shm *shm)
{
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, work, shm), 0);
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(pthread_join(threads[i], NULL), 0);
}

static atomic_uint loaders_running[LOADED_KEYS];

static int load_alone(const void *key, size_t key_len, void **value, telru_put_options *how,
                      void *arg)
{
    const unsigned char *const number = key;
    CHECK(loaders_running[*number]++ == 0);
    sleep_us(1);
    *value = memcpy(arg, key, key_len);
    how->value_size = key_len;
    how->ttl_ms = 1;
    loaders_running[*number]--;
    return 0;
}

/* Nothing here overrules a load, so no two loaders of a key may overlap. */
static void *mix_calls(void *shm)
{
    for (unsigned i = 0; i < ROUNDS; i++) {
        const unsigned char key = (unsigned char)(i % LOADED_KEYS);
        unsigned char value = UINT8_MAX;
        CHECK(telru_shm_increment(shm, KEY("count"), 1, 0, NULL) == TELRU_OK);
        CHECK(telru_shm_get_or_load(shm, &key, 1, &value, 1, NULL, TELRU_FOREVER, load_alone,
                                    &value) == TELRU_OK);
        CHECK(value == key && telru_shm_touch(shm, KEY("count"), 0) == TELRU_OK);
        CHECK(telru_shm_time_left(shm, KEY("count"), NULL) == TELRU_OK);
        CHECK(telru_shm_purge_expired(shm) <= ROUNDS && count_by_walking(shm) <= LOADED_KEYS + 1);
    }
    return NULL;
}

TEST(threads_of_one_process_count_exactly_and_never_load_a_key_side_by_side)
{
    telru_shm *const shm = make_shm_of(2);
    run_on_threads(mix_calls, shm);
    int64_t count = 0;
    assert_ok(telru_shm_increment(shm, KEY("count"), 0, 0, &count));
    assert_int_equal(count, THREADS * ROUNDS);
    assert_true(shm_stats(shm).loads >= LOADED_KEYS && shm_stats(shm).open_loads == 0);
    telru_shm_destroy(shm);
}

static atomic_uint generation; /* of the data that the cache stands for */
static atomic_uint removed_up_to;

static int load_generation(const void *key, size_t key_len, void **value, telru_put_options *how,
                           void *seen)
{
    (void)key, (void)key_len;
    *(unsigned *)seen = generation;
    sleep_us(1);
    *value = seen;
    how->value_size = sizeof(unsigned);
    return 0;
}

static void *load_and_invalidate(void *shm)
{
    for (unsigned i = 0; i < ROUNDS; i++) {
        const unsigned least = removed_up_to;
        unsigned seen = 0;
        CHECK(telru_shm_get_or_load(shm, KEY("a"), &seen, sizeof seen, NULL, TELRU_FOREVER,
                                    load_generation, &seen) == TELRU_OK);
        CHECK(seen >= least);
        const unsigned newest = ++generation;
        const telru_status status = i % 3 == 0 ? telru_shm_remove(shm, KEY("a"))
                                    : i % 3 == 1
                                        ? telru_shm_remove_if(shm, has_prefix, (char[]){"a"}, NULL)
                                        : telru_shm_flush(shm);
        CHECK(status == TELRU_OK || status == TELRU_MISSING);
        removed_up_to = newest;
    }
    return NULL;
}

TEST(once_a_removal_has_returned_no_earlier_value_is_served_or_stored)
{
    telru_shm *const shm = make_shm_of(2);
    run_on_threads(load_and_invalidate, shm);
    telru_shm_destroy(shm);
}

static const char *saved_path;

static void *save_and_restore(void *shm)
{
    for (int i = 0; i < 10; i++) {
        CHECK(telru_shm_increment(shm, KEY("count"), 1, 0, NULL) == TELRU_OK);
        CHECK(telru_shm_save(shm, saved_path) == TELRU_OK);
        CHECK(telru_shm_restore(shm, saved_path) == TELRU_OK);
    }
    return NULL;
}

TEST(restores_beside_saves_and_increments_never_take_a_counter_back)
{
    needs(WITH_FILES);
    saved_path = scratch_path();
    telru_shm *const shm = make_shm_of(2);
    run_on_threads(save_and_restore, shm);
    int64_t count = 0;
    assert_ok(telru_shm_increment(shm, KEY("count"), 0, 0, &count));
    assert_int_equal(count, THREADS * 10);
    telru_shm_destroy(shm);
}

int main(void)
{
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(threads_of_one_process_count_exactly_and_never_load_a_key_side_by_side),
        cmocka_unit_test(once_a_removal_has_returned_no_earlier_value_is_served_or_stored),
        cmocka_unit_test(restores_beside_saves_and_increments_never_take_a_counter_back)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
