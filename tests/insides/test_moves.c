/* What a program sees when compaction moves entries. The cache moves them as often as it may. */
#include "../random/model/insides.h"
#include "support.h"

enum { CAPACITY = 64 };

typedef struct {
    telru_cache *cache;
    telru_iter iter;
    telru_item items[CAPACITY]; /* as they were when the iteration began */
    size_t count;
} observer;

/* A put compacts after its deleter has run, so from here on only a move can end the iteration. */
static void begin_iteration(const telru_item *item, telru_reason reason, void *context)
{
    observer *const o = context;
    (void)item;
    if (reason != TELRU_EVICTED)
        return;
    o->count = telru_to_array(o->cache, o->items, CAPACITY);
    telru_iter_init(&o->iter, o->cache, TELRU_MRU_FIRST);
    assert_true(telru_iter_next(&o->iter, NULL));
}

static bool has_any_moved(const observer *o)
{
    telru_item items[CAPACITY];
    assert_int_equal(telru_to_array(o->cache, items, CAPACITY), o->count);
    for (size_t i = 0; i < o->count; i++) {
        if (items[i].key != o->items[i].key)
            return true;
    }
    return false;
}

TEST(moving_an_entry_ends_iterators_as_stale)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        observer o = {0};
        telru_options options = in_layout(DEFAULTS, layout);
        options.compact = true;
        options.deleter = begin_iteration;
        options.context = &o;
        options.hash_seed = 1;
        o.cache = make_cache(CAPACITY, &options);
        make_restless(o.cache);
        put_numbers(o.cache, 0, CAPACITY);
        size_t moves = 0;
        for (uint64_t key = CAPACITY; key < 200; key++) {
            put_numbers(o.cache, key, key + 1);
            if (!has_any_moved(&o))
                continue;
            moves++;
            assert_false(telru_iter_next(&o.iter, NULL));
            assert_status(telru_iter_status(&o.iter), TELRU_STALE);
        }
        assert_true(moves != 0);
        telru_destroy(o.cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(moving_an_entry_ends_iterators_as_stale),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
