// telru.hpp when memory runs out, and when a loader throws while other threads wait for it.
#include <algorithm>
#include <array>
#include <cstdlib>
#include <thread>

#include "values.hpp"

static thread_local long allocations_left = -1; // before one fails; or -1

static bool may_allocate()
{
    return allocations_left < 0 || allocations_left-- != 0;
}

// The linker sends the C library's allocations here, and this program's own calls of operator new.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {
void *__real_malloc(size_t size);
void *__real__Znwm(size_t size);
void *__real__ZnwmSt11align_val_t(size_t size, std::align_val_t alignment);

void *__wrap_malloc(size_t size)
{
    return may_allocate() ? __real_malloc(size) : nullptr;
}

void *__wrap__Znwm(size_t size)
{
    return may_allocate() ? __real__Znwm(size) : throw std::bad_alloc();
}

void *__wrap__ZnwmSt11align_val_t(size_t size, std::align_val_t alignment)
{
    return may_allocate() ? __real__ZnwmSt11align_val_t(size, alignment) : throw std::bad_alloc();
}
}
// NOLINTEND(bugprone-reserved-identifier)

static telru::options shared_options()
{
    telru::options options;
    options.thread_safe = true;
    options.ttl = std::chrono::hours(1);
    return options;
}

// Fails each allocation in turn. Returns how many of those failures were thrown.
template <typename Cache, typename Key, typename Make>
static int sweep(const std::vector<Key> &keys, Make make)
{
    using Value = decltype(make());
    int thrown = 0;
    for (long successes = 0, left = -1; left < 0; successes++) {
        std::optional<Cache> cache;
        allocations_left = successes;
        thrown += throws<std::bad_alloc>([&] {
            cache.emplace(2, shared_options(), [](const auto &, const Value &, telru_reason) {});
            cache->put(keys[0], make());
            cache->get_or_load(keys[1], make);
            cache->update(keys[2], [&](const Value *) { return make(); });
            (void)throws<int>([&] { cache->get_or_load(keys[0], []() -> Value { throw 1; }); });
            cache->for_each([](const Key &, const Value &) {});
        });
        left = std::exchange(allocations_left, -1);
        assert_true(!cache || (cache->put(keys[0], make()) && cache->contains(keys[0])));
        cache.reset();
        assert_int_equal(Awkward::alive, 0);
    }
    return thrown;
}

TEST(each_allocation_may_fail_in_turn)
{
    const std::vector<std::string> texts = {std::string(50, 'a'), std::string(90, 'b'), "c"};
    const auto awkward = [] { return Awkward(1); };
    assert_true((sweep<telru::cache<std::string, int>>(texts, [] { return 1; })) >= 8);
    assert_true((sweep<telru::cache<std::string, Awkward>>(texts, awkward)) >= 14);
    assert_true((sweep<telru::cache<Path, Awkward, PathHash>>(std::vector<Path>{{1}, {2}, {3}},
                                                              awkward)) >= 18);
}

TEST(a_hit_by_a_view_allocates_nothing)
{
    const std::string key(100, 'k');
    telru::cache<std::string, Awkward> cache(1, shared_options());
    assert_true(cache.put(key, Awkward(1)));
    allocations_left = 0;
    const bool found = cache.acquire(std::string_view(key)) && cache.contains(key.c_str()) &&
                       cache.get_or_load(key.c_str(), [] { return Awkward(2); });
    assert_true(std::exchange(allocations_left, -1) == 0 && found);
}

template <typename Cache, typename Key> static void hit_without_allocating(const Key &key)
{
    uint64_t now = 0;
    telru::options options = shared_options();
    options.clock = [&] { return now; };
    options.ttl = std::chrono::seconds(2);
    options.idle = std::chrono::seconds(3);
    options.refresh_ahead = telru::duration::max();
    options.refresh_after_percent = 50;
    Cache cache(1, options);
    const auto load = [] { return Awkward(2); };
    assert_true(cache.put(key, Awkward(1)));
    now = 999;
    allocations_left = 0;
    const int found = cache.get_or_load(key, load)->number();
    assert_true(std::exchange(allocations_left, -1) == 0 && found == 1);
    now = 1000;
    assert_int_equal(cache.get_or_load(key, load)->number(), 2);
}

TEST(a_hit_that_is_not_due_for_a_refresh_allocates_nothing)
{
    hit_without_allocating<telru::cache<std::string, Awkward>>(std::string(500, 'k'));
    hit_without_allocating<telru::cache<Path, Awkward, PathHash>>(Path{1, 2});
}

// An exception that counts those that are alive.
struct Outage {
    explicit Outage(int given) : round_(given) { alive++; }
    Outage(const Outage &other) noexcept : round_(other.round_) { alive++; }
    ~Outage() { alive--; }

    int round() const { return round_; }

    static inline std::atomic<int> alive{0};

  private:
    int round_;
};

// A caller's miss is counted under the same lock as its joining of the load.
template <typename Cache> static void await_misses(const Cache &cache, uint64_t misses)
{
    while (cache.stats().misses < misses)
        std::this_thread::yield();
}

template <typename Cache, typename Key, typename Make>
static void share_exceptions(const Key &key, Make make)
{
    constexpr int WAITERS = 4;
    int removals = 0;
    Cache cache(10, shared_options(),
                [&](const auto &, const auto &, telru_reason) { removals++; });
    for (int round = 1; round <= 10; round++) {
        // This thread lets go of the exception last, so ThreadSanitizer sees no race on it.
        const std::exception_ptr outage = std::make_exception_ptr(Outage(round));
        std::atomic<int> told{0};
        std::vector<std::thread> threads;
        const auto call = [&](auto load) {
            try {
                cache.get_or_load(key, load);
            } catch (const Outage &caught) {
                told += caught.round() == round;
            }
        };
        call([&]() -> decltype(make()) {
            const uint64_t before = cache.stats().misses;
            for (int i = 0; i < WAITERS; i++)
                threads.emplace_back(call, make);
            await_misses(cache, before + WAITERS);
            std::rethrow_exception(outage);
        });
        for (std::thread &thread : threads)
            thread.join();
        assert_int_equal(told, WAITERS + 1);
    }
    const telru_stats stats = cache.stats();
    assert_true(stats.loads == 10 && stats.load_failures == 10 && stats.open_loads == 0);
    assert_true(Outage::alive == 0 && Awkward::alive == 0 && removals == 0 && cache.size() == 0);
}

TEST(what_a_loader_throws_reaches_every_thread_that_waits_for_it)
{
    using TwoWords = std::array<void *, 2>;
    share_exceptions<telru::cache<int, Awkward>>(1, [] { return Awkward(0); });
    share_exceptions<telru::cache<Path, int, PathHash>>(Path{1}, [] { return 0; });
    share_exceptions<telru::cache<std::string, void *>>("a", []() -> void * { return nullptr; });
    share_exceptions<telru::cache<int, TwoWords>>(1, [] { return TwoWords(); });
}

TEST(an_exception_goes_once_its_own_callers_have_it)
{
    telru::cache<int, int> cache(10, shared_options());
    std::thread waiter;
    int most_alive = 0;
    cache.get_or_load(0, [&] {
        waiter = std::thread([&] { cache.get_or_load(0, [] { return 0; }); });
        await_misses(cache, 2);
        cache.remove(0); // so that new loads of the slow key can fail too
        for (int i = 0; i < 1000; i++) {
            (void)throws<Outage>(
                [&] { cache.get_or_load(i % 4, []() -> int { throw Outage(0); }); });
            most_alive = std::max(most_alive, Outage::alive.load());
        }
        return 0;
    });
    waiter.join();
    assert_true(most_alive == 0 && cache.stats().load_failures == 1000);
}

TEST(a_waiter_loads_for_itself_if_there_is_no_memory_to_share_an_exception)
{
    telru::cache<int, int> cache(10, shared_options());
    std::thread waiter;
    assert_true(throws<int>([&] {
        cache.get_or_load(1, [&]() -> int {
            waiter = std::thread([&] { cache.get_or_load(1, [] { return 7; }); });
            await_misses(cache, 2);
            allocations_left = 0;
            throw 0;
        });
    }));
    waiter.join();
    assert_true(cache.get(1) == 7 && cache.stats().load_failures == 1);
}

// Other threads compare their keys with that of a running load, whose loader clears the original.
TEST(threads_may_load_keys_that_their_loaders_move_from)
{
    telru::cache<Path, Path, PathHash> cache(2, shared_options());
    std::atomic<int> wrong{0};
    const auto work = [&] {
        for (int i = 0; i < 3000; i++) {
            Path key{i % 5};
            wrong += *cache.get_or_load(key, [&] { return std::move(key); }) != Path{i % 5};
        }
    };
    std::thread other(work);
    work();
    other.join();
    cache.for_each([&](const Path &key, const Path &value) { wrong += key != value; });
    assert_int_equal(wrong, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_allocation_may_fail_in_turn),
        cmocka_unit_test(a_hit_by_a_view_allocates_nothing),
        cmocka_unit_test(what_a_loader_throws_reaches_every_thread_that_waits_for_it),
        cmocka_unit_test(a_hit_that_is_not_due_for_a_refresh_allocates_nothing),
        cmocka_unit_test(an_exception_goes_once_its_own_callers_have_it),
        cmocka_unit_test(a_waiter_loads_for_itself_if_there_is_no_memory_to_share_an_exception),
        cmocka_unit_test(threads_may_load_keys_that_their_loaders_move_from),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
