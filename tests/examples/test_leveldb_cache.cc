// The block cache keeps the promises of LevelDB's cache.h, and serves a real database.
#include "leveldb_cache.h"

#include <atomic>
#include <leveldb/db.h>
#include <memory>
#include <string>
#include <thread>
#include <unistd.h>
#include <vector>

#include "support.hpp"

using Cache = std::unique_ptr<leveldb::Cache>;
using Handle = leveldb::Cache::Handle;

static constexpr telru_policy POLICIES[] = {TELRU_POLICY_LRU, TELRU_POLICY_ADAPTIVE};

static std::vector<std::string> &deleted() // "key=value"
{
    static std::vector<std::string> log;
    return log;
}

static void delete_number(const leveldb::Slice &key, void *value)
{
    deleted().push_back(key.ToString() + "=" + std::to_string(*static_cast<int *>(value)));
    delete static_cast<int *>(value);
}

static Cache make(size_t capacity, telru_policy policy)
{
    deleted().clear();
    return Cache(NewTelruCache(capacity, policy));
}

static Handle *insert(const Cache &cache, const std::string &key, int value, size_t charge = 1)
{
    Handle *const handle = cache->Insert(key, new int(value), charge, delete_number);
    assert_int_equal(*static_cast<int *>(cache->Value(handle)), value);
    return handle;
}

// The value, or 0.
static int look_up(const Cache &cache, const std::string &key)
{
    Handle *const handle = cache->Lookup(key);
    const int value = handle ? *static_cast<int *>(cache->Value(handle)) : 0;
    if (handle)
        cache->Release(handle);
    return value;
}

TEST(a_replaced_or_erased_entry_lives_until_its_last_handle_and_is_deleted_once)
{
    for (const telru_policy policy : POLICIES) {
        Cache cache = make(1000, policy);
        Handle *const first = insert(cache, "a", 1);
        Handle *const second = insert(cache, "a", 2);
        assert_int_equal(look_up(cache, "a"), 2);
        cache->Erase("a");
        cache->Erase("absent");
        assert_true(look_up(cache, "a") == 0 && cache->TotalCharge() == 0 && deleted().empty());
        cache->Release(second);
        cache->Release(first);
        cache->Release(insert(cache, "b", 3));
        assert_true(cache->NewId() != cache->NewId());
        cache.reset();
        assert_true((deleted() == std::vector<std::string>{"a=2", "a=1", "b=3"}));
    }
}

TEST(held_entries_are_never_evicted_and_may_overfill_the_cache)
{
    for (const telru_policy policy : POLICIES) {
        const Cache cache = make(1000, policy);
        std::vector<Handle *> handles;
        for (int i = 1; i <= 300; i++)
            handles.push_back(insert(cache, std::to_string(i), i, 10));
        handles.push_back(insert(cache, "larger than the cache", -1, 5000));
        for (int i = 1; i <= 300; i++)
            assert_int_equal(look_up(cache, std::to_string(i)), i);
        assert_true(look_up(cache, "larger than the cache") == -1 && cache->TotalCharge() == 8000);
        for (Handle *const handle : handles)
            cache->Release(handle);
        cache->Release(insert(cache, "next", 1, 10));
        assert_in_range(cache->TotalCharge(), 10, 1000);
    }
}

TEST(capacity_zero_caches_nothing_and_still_gives_a_handle)
{
    const Cache cache = make(0, TELRU_POLICY_LRU);
    Handle *const handle = insert(cache, "a", 1, 7);
    assert_true(look_up(cache, "a") == 0 && cache->TotalCharge() == 0 && deleted().empty());
    cache->Release(handle);
    assert_int_equal(deleted().size(), 1);
}

TEST(prune_removes_all_that_is_not_in_use)
{
    for (const telru_policy policy : POLICIES) {
        const Cache cache = make(100000, policy);
        Handle *const held = insert(cache, "held", 1, 5);
        for (int i = 1; i <= 100; i++)
            cache->Release(insert(cache, std::to_string(i), i, static_cast<size_t>(i % 3)));
        cache->Prune();
        assert_true(cache->TotalCharge() == 5 && look_up(cache, "held") == 1 &&
                    deleted().size() == 100);
        cache->Release(held);
    }
}

static std::string value_for(int key)
{
    return std::string(200, static_cast<char>('a' + key % 26)) + std::to_string(key);
}

// LevelDB caches only blocks that it has had to copy, so the values are such as it compresses.
TEST(a_database_gives_right_answers_to_four_readers_beside_a_writer)
{
    constexpr int KEYS = 6000;
    const std::string path = "leveldb-" + std::to_string(getpid());
    for (const telru_policy policy : POLICIES) {
        const Cache cache = make(64 << 10, policy);
        leveldb::Options options;
        options.create_if_missing = true;
        options.write_buffer_size = 64 << 10;
        options.block_cache = cache.get();
        leveldb::DB *opened = nullptr;
        assert_true(leveldb::DB::Open(options, path, &opened).ok());
        std::unique_ptr<leveldb::DB> db(opened);
        std::atomic<int> faults{0};
        const auto write_all = [&] {
            for (int key = 0; key < KEYS; key++)
                faults += !db->Put({}, std::to_string(key), value_for(key)).ok();
        };
        write_all();
        std::vector<std::thread> threads;
        threads.emplace_back(write_all);
        for (int reader = 1; reader <= 4; reader++) {
            threads.emplace_back([&, reader] {
                std::string value;
                for (int read = 0; read < 3000; read++) {
                    const int key = read * read % 7919 * reader % KEYS;
                    faults +=
                        !db->Get({}, std::to_string(key), &value).ok() || value != value_for(key);
                }
                int rows = 0;
                const std::unique_ptr<leveldb::Iterator> row(db->NewIterator({}));
                for (row->SeekToFirst(); row->Valid(); row->Next())
                    rows += row->value() == value_for(std::stoi(row->key().ToString()));
                faults += rows != KEYS;
            });
        }
        for (std::thread &thread : threads)
            thread.join();
        db.reset();
        assert_true(leveldb::DestroyDB(path, options).ok());
        assert_int_equal(faults, 0);
        assert_in_range(cache->TotalCharge(), 32 << 10, 256 << 10);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_replaced_or_erased_entry_lives_until_its_last_handle_and_is_deleted_once),
        cmocka_unit_test(held_entries_are_never_evicted_and_may_overfill_the_cache),
        cmocka_unit_test(capacity_zero_caches_nothing_and_still_gives_a_handle),
        cmocka_unit_test(prune_removes_all_that_is_not_in_use),
        cmocka_unit_test(a_database_gives_right_answers_to_four_readers_beside_a_writer),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
