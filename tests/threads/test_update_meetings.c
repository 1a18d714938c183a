/* An update that must look at every shard for room, while another thread wants them all too. */
#include "gate.h"
#include "support.h"

#include <time.h>

typedef struct {
    telru_cache *cache;
    gate started;
    pthread_t thread;
} rival;

static void *start_iterator(void *arg)
{
    rival *const r = arg;
    telru_iter iter;
    gate_arrive(&r->started);
    telru_iter_init(&iter, r->cache, TELRU_MRU_FIRST);
    return NULL;
}

/* Nothing shows that the rival has begun to wait for this shard, so it is given ample time. */
static telru_action start_rival_and_store(const telru_item *present, void **value,
                                          telru_put_options *how, void *arg)
{
    rival *const r = arg;
    (void)present, (void)how;
    assert_int_equal(pthread_create(&r->thread, NULL, start_iterator, r), 0);
    gate_await(&r->started, 1);
    (void)nanosleep(&(struct timespec){0, 20000000}, NULL);
    *value = r;
    return TELRU_STORE;
}

static void assert_update_stores_beside_rival(telru_cache *cache)
{
    rival r = {.cache = cache, .started = GATE_INIT};
    const telru_status status = telru_update(cache, KEY("new"), start_rival_and_store, &r);
    assert_int_equal(pthread_join(r.thread, NULL), 0);
    assert_ok(status);
    assert_ptr_equal(telru_get_str(cache, "new"), &r);
}

enum { CAPACITY = 128 };

static telru_cache *make_keeping(uint64_t seed, bool soft_limits)
{
    telru_options options = DEFAULTS;
    options.thread_safe = options.keep_held = true;
    options.soft_limits = soft_limits;
    options.shards = 4;
    options.hash_seed = seed;
    return make_cache(CAPACITY, &options);
}

TEST(an_update_whose_shard_is_all_held_evicts_from_another_while_an_iterator_starts)
{
    for (uint64_t seed = 1; seed <= 6; seed++) { /* the seed picks the keys' shards */
        telru_cache *const cache = make_keeping(seed, false);
        telru_handle *handles[CAPACITY - 1];
        for (uint64_t key = 0; key < CAPACITY - 1; key++)
            assert_ok(telru_put_acquire(cache, &key, sizeof key, NULL, NULL, &handles[key]));
        put_letters(cache, "a");
        assert_update_stores_beside_rival(cache);
        assert_false(telru_contains(cache, KEY("a")));
        for (size_t i = 0; i < CAPACITY - 1; i++)
            telru_release(cache, handles[i]);
        telru_destroy(cache);
    }
}

TEST(an_update_goes_over_a_soft_limit_after_a_merge_while_an_iterator_starts)
{
    telru_cache *const cache = make_keeping(1, true);
    assert_ok(telru_resize(cache, 1));
    put_letters(cache, "a");
    telru_handle *const handle = hold_key(cache, KEY("a"));
    assert_update_stores_beside_rival(cache);
    assert_int_equal(telru_size(cache), 2);
    telru_release(cache, handle);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            an_update_whose_shard_is_all_held_evicts_from_another_while_an_iterator_starts),
        cmocka_unit_test(an_update_goes_over_a_soft_limit_after_a_merge_while_an_iterator_starts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
