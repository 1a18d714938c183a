/* Counts that the public calls do not show, or that would take them too long to reach. */
#include "call/cache.h"
#include "image.h"
#include "support.h"

#include "../random/model/insides.h"

static entry *entry_for(telru_cache *cache, uint64_t key)
{
    return find_raw(cache, &key, sizeof key);
}

TEST(an_entry_keeps_its_uses_when_compaction_moves_it)
{
    needs(WITH_PAGES);
    telru_options options = DEFAULTS;
    options.policy = TELRU_POLICY_ADAPTIVE;
    options.compact = true;
    telru_cache *const cache = make_cache(100, &options);
    make_restless(cache);
    assert_false(request(cache, 0));
    assert_true(request(cache, 0));
    assert_true(request(cache, 0));
    const uintptr_t first_place = (uintptr_t)entry_for(cache, 0);
    const uint32_t hits = entry_hits(entry_for(cache, 0));
    for (uint64_t key = 1; key < 50 && (uintptr_t)entry_for(cache, 0) == first_place; key++)
        put_numbers(cache, key, key + 1);
    assert_true((uintptr_t)entry_for(cache, 0) != first_place && hits != 0);
    assert_int_equal(entry_hits(entry_for(cache, 0)), hits);
    telru_destroy(cache);
}

TEST(among_entries_used_as_often_a_save_writes_those_of_the_main_queue_first)
{
    enum { CAPACITY = 200 };
    telru_options options = DEFAULTS;
    options.policy = TELRU_POLICY_ADAPTIVE;
    options.copy_values = true;
    options.hash_seed = 1;
    telru_cache *const cache = make_cache(CAPACITY, &options);
    for (uint64_t key = 0; key < CAPACITY + CAPACITY / 2; key++)
        assert_ok(telru_put_copy(cache, &key, sizeof key, "", 0, NULL));
    assert_ok(telru_save(cache, scratch_path()));
    const image file = image_read(scratch_path());
    size_t young = 0;
    for (size_t i = 0, at = IMAGE_HEADER; i < CAPACITY; i++) {
        const image_record record = image_next(&file, &at);
        const bool is_young =
            entry_queue(find_raw(cache, record.key, record.key_len)) != QUEUE_MAIN;
        assert_true(is_young || young == 0);
        young += is_young;
    }
    assert_in_range(young, 1, CAPACITY - 1);
    free(file.bytes);
    telru_destroy(cache);
}

static void note_status(telru_waiter *waiter, telru_status status, int error, telru_handle *handle)
{
    (void)error, (void)handle;
    *(telru_status *)waiter->arg = status;
}

TEST(a_waiter_gets_no_hold_that_would_overflow_the_count_of_holders)
{
    enum { FEIGNED = MOST_HANDLES + MOST_HANDLES / 2 };
    telru_cache *const cache = make_cache(10, NULL);
    telru_load *const load = open_load(cache, "a");
    telru_handle *handle = NULL;
    telru_put_options unstored = PLAIN;
    unstored.no_store = true;
    assert_ok(telru_put_acquire(cache, KEY("a"), value_of(1), &unstored, &handle));
    telru_status results[2] = {TELRU_OK, TELRU_OK};
    telru_waiter waiters[2] = {{note_status, &results[0], {0}}, {note_status, &results[1], {0}}};
    for (size_t i = 0; i < COUNT_OF(waiters); i++) {
        telru_handle *none = NULL;
        telru_load *not_opened = NULL;
        assert_status(telru_load_begin(cache, KEY("a"), &waiters[i], &none, &not_opened),
                      TELRU_PENDING);
    }
    (void)entry_add_holders(handle, FEIGNED);
    assert_ok(telru_load_renew(cache, load, handle, 0));
    assert_status(results[0], TELRU_BUSY);
    (void)entry_take_from_state(handle, entry_other_holders(handle) * ONE_HOLDER, false);
    telru_release(cache, handle);
    telru_destroy(cache);
}

/* What is claimed beyond the entries is room that no other thread could use. */
static bool match_and_count_claims(const telru_item *item, void *arg)
{
    const telru_cache *const cache = arg;
    size_t count = 0;
    (void)item;
    for (size_t i = 0; i < shard_count(cache); i++)
        count += cache->shards[i].used.count;
    assert_int_equal(LOAD_RELAXED(&cache->claimed_count), count);
    return true;
}

TEST(a_removal_by_a_test_frees_each_entrys_room_before_it_asks_about_the_next)
{
    needs(WITH_THREADS);
    const telru_options options = in_layout(DEFAULTS, 2);
    telru_cache *const cache = make_cache(1000, &options);
    put_numbers(cache, 0, 100);
    size_t removed = 0;
    assert_ok(telru_remove_if(cache, match_and_count_claims, cache, &removed));
    assert_int_equal(removed, 100);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_entry_keeps_its_uses_when_compaction_moves_it),
        cmocka_unit_test(among_entries_used_as_often_a_save_writes_those_of_the_main_queue_first),
        cmocka_unit_test(a_waiter_gets_no_hold_that_would_overflow_the_count_of_holders),
        cmocka_unit_test(a_removal_by_a_test_frees_each_entrys_room_before_it_asks_about_the_next),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
