/* A cache of one shard never calls its allocator from two threads at once. */
#include "gate.h"
#include "support.h"

#include <stdatomic.h>
#include <time.h>

/* While it is armed, each call of the allocator starts a rival whose put must allocate too. */
typedef struct {
    telru_cache *cache;
    pthread_t own_thread;
    bool is_armed;
    pthread_t rivals[16];
    size_t rival_count;
    gate started;
    atomic_int callers;
    atomic_int overlaps;
    atomic_uint next_key;
} watched_allocator;

/* Each key is far longer than the last, so that no spare block fits it. */
static void *put_new_key(void *arg)
{
    static const char key[8192];
    watched_allocator *const a = arg;
    gate_arrive(&a->started);
    (void)telru_put(a->cache, key, (size_t)500 * ++a->next_key, NULL);
    return NULL;
}

/* Nothing shows that the rival has begun to wait for the lock, so it is given ample time. */
static void visit(watched_allocator *a)
{
    a->overlaps += ++a->callers > 1;
    if (pthread_equal(pthread_self(), a->own_thread) && a->is_armed) {
        assert_true(a->rival_count < COUNT_OF(a->rivals));
        assert_int_equal(pthread_create(&a->rivals[a->rival_count++], NULL, put_new_key, a), 0);
        gate_await(&a->started, (int)a->rival_count);
        (void)nanosleep(&(struct timespec){0, 20000000}, NULL);
    }
    a->callers--;
}

static void *allocate(size_t size, void *context)
{
    visit(context);
    return malloc(size);
}

static void deallocate(void *block, size_t size, void *context)
{
    (void)size;
    visit(context);
    free(block);
}

static void end_by_finishing(telru_cache *cache, telru_load *load)
{
    assert_ok(telru_load_finish(cache, load, NULL, NULL));
}

static void end_by_failing(telru_cache *cache, telru_load *load)
{
    assert_ok(telru_load_fail(cache, load, 1));
}

TEST(a_load_takes_and_frees_its_memory_while_no_other_thread_is_in_the_allocator)
{
    static void (*const endings[])(telru_cache *, telru_load *) = {end_by_finishing,
                                                                   end_by_failing};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        watched_allocator a = {.own_thread = pthread_self(), .started = GATE_INIT};
        telru_options options = DEFAULTS;
        options.thread_safe = true;
        options.allocator = (telru_allocator){allocate, deallocate, &a};
        a.cache = make_cache(100, &options);
        a.is_armed = true;
        telru_load *const load = open_load(a.cache, "a");
        const size_t while_opening = a.rival_count;
        endings[i](a.cache, load);
        a.is_armed = false;
        for (size_t rival = 0; rival < a.rival_count; rival++)
            assert_int_equal(pthread_join(a.rivals[rival], NULL), 0);
        assert_true(while_opening != 0 && a.rival_count > while_opening);
        assert_int_equal(a.overlaps, 0);
        telru_destroy(a.cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_load_takes_and_frees_its_memory_while_no_other_thread_is_in_the_allocator),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
