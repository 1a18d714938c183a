// telru.hpp when memory runs out, and when a loader throws while other threads wait for it.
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
            cache.emplace(2, shared_options());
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

struct Outage {
    int round;
};

TEST(what_a_loader_throws_reaches_every_thread_that_waits_for_it)
{
    constexpr int WAITERS = 4;
    telru::cache<int, Awkward> cache(10, shared_options());
    int complete_rounds = 0;
    for (int round = 1; round <= 20; round++) {
        const std::exception_ptr outage = std::make_exception_ptr(Outage{round});
        std::atomic<int> told{0};
        std::vector<std::thread> threads;
        const auto call = [&](auto load) {
            try {
                cache.get_or_load(1, load);
            } catch (const Outage &caught) {
                told += caught.round == round;
            }
        };
        call([&]() -> Awkward {
            const uint64_t before = cache.stats().misses;
            for (int i = 0; i < WAITERS; i++)
                threads.emplace_back(call, [] { return Awkward(0); });
            // A caller's first lookup counts for a moment too, so the count must be seen to rest.
            for (int seen = 0; seen < 3; std::this_thread::sleep_for(std::chrono::milliseconds(1)))
                seen = cache.stats().misses == before + WAITERS ? seen + 1 : 0;
            std::rethrow_exception(outage);
        });
        for (std::thread &thread : threads)
            thread.join();
        assert_true(told == WAITERS + 1 || cache.remove(1)); // one that came late has loaded it
        complete_rounds += told == WAITERS + 1;
    }
    assert_true(complete_rounds > 0 && Awkward::alive == 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_allocation_may_fail_in_turn),
        cmocka_unit_test(a_hit_by_a_view_allocates_nothing),
        cmocka_unit_test(what_a_loader_throws_reaches_every_thread_that_waits_for_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
