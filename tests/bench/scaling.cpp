// The section on work that must grow in step with its size, and must not hold other calls up.
#include "report.hpp"
#include "timed_cache.hpp"

#include <algorithm>
#include <atomic>
#include <memory>
#include <thread>

namespace
{

void release_value(telru_waiter *waiter, telru_status, int, telru_handle *handle)
{
    telru_release(static_cast<telru_cache *>(waiter->arg), handle);
}

// Each request waits: for a load of its own, or all for one. Every other one then stops waiting.
double time_loads(size_t count, bool one_key)
{
    const OwnedCache cache(count);
    std::vector<telru_waiter> waiters(count, {release_value, cache.get(), {}});
    std::vector<telru_load *> loads(count);
    return nanoseconds([&] {
        for (size_t i = 0; i < count; i++) {
            const uint64_t key = one_key ? 0 : i;
            telru_handle *handle = nullptr;
            if (telru_load_begin(cache.get(), &key, sizeof key, &waiters[i], &handle, &loads[i]) !=
                TELRU_PENDING)
                throw std::runtime_error("a load did not open");
        }
        for (size_t i = 0; i < count; i += 2)
            telru_stop_waiting(cache.get(), &waiters[i]);
        for (telru_load *const load : loads)
            require(load ? telru_load_finish(cache.get(), load, nullptr, nullptr) : TELRU_OK);
    });
}

double time_purge(size_t count)
{
    Timed cache(count, false);
    cache.expire_all();
    return nanoseconds([&] { telru_purge_expired(cache.get()); });
}

double time_puts_among_held(size_t count)
{
    Timed cache(count, true);
    std::vector<telru_handle *> handles(2 * count);
    for (uint64_t key = 0; key < count; key++)
        require(telru_acquire(cache.get(), &key, sizeof key, &handles[key]));
    cache.expire_all();
    const double time = nanoseconds([&] {
        for (uint64_t key = count; key < 2 * count; key++)
            require(
                telru_put_acquire(cache.get(), &key, sizeof key, nullptr, nullptr, &handles[key]));
    });
    for (telru_handle *const handle : handles)
        telru_release(cache.get(), handle);
    return time;
}

double longest_get_during_purge()
{
    Timed cache(1000000, false);
    cache.expire_all();
    std::atomic<bool> is_over{false};
    double longest = 0;
    std::thread reader([&] {
        while (!is_over)
            longest = std::max(longest, nanoseconds([&] { telru_get_str(cache.get(), "absent"); }));
    });
    telru_purge_expired(cache.get());
    is_over = true;
    reader.join();
    return longest;
}

double longest_remove()
{
    constexpr uint64_t COUNT = 5000000;
    const Timed cache(COUNT, false);
    double longest = 0;
    for (uint64_t key = 0; key < COUNT; key++)
        longest = std::max(
            longest, nanoseconds([&] { require(telru_remove(cache.get(), &key, sizeof key)); }));
    return longest;
}

// For each entry of a bare cache that has served for a while, over the time of one of its requests.
double cost_of_emptying(const Ids &ids, bool destroys)
{
    auto cache = std::make_unique<OwnedCache>(1000000);
    const double serving = nanoseconds([&] {
        for (const uint64_t &id : ids) {
            if (telru_ref(cache->get(), &id, sizeof id, nullptr) != TELRU_OK)
                require(telru_put(cache->get(), &id, sizeof id, nullptr));
        }
    });
    const double count = static_cast<double>(telru_size(cache->get()));
    const double emptying =
        nanoseconds([&] { destroys ? cache.reset() : require(telru_flush(cache->get())); });
    return emptying / count / (serving / static_cast<double>(ids.size()));
}

void print_growth(const char *name, size_t count, const std::function<double(size_t)> &time)
{
    const double few = median_of(ROUNDS, [&] { return time(count); });
    const double many = median_of(ROUNDS, [&] { return time(10 * count); });
    print_row({name, count_text(count), format("%.2f", few / 1e6), format("%.1f", many / few)});
}

} // namespace

void report_scaling()
{
    print_header("How the time grows with ten times as many.", {"work", "count", "ms", "growth"});
    print_growth("open loads", 10000, [](size_t count) { return time_loads(count, false); });
    print_growth("waiters on one load", 10000,
                 [](size_t count) { return time_loads(count, true); });
    print_growth("puts among held entries that have expired", 10000, time_puts_among_held);
    print_growth("a purge", 100000, time_purge);

    print_header("The longest call, in milliseconds.", {"call", "longest"});
    print_row({"a get, while 1,000,000 entries are purged",
               format("%.2f", median_of(5, longest_get_during_purge) / 1e6)});
    print_row({"a remove, of 5,000,000 with lifetimes",
               format("%.2f", median_of(3, longest_remove) / 1e6)});

    print_header("Emptying 1,000,000 entries after 12,000,000 requests.",
                 {"call", "requests' worth of time an entry"});
    const Ids ids = zipf_ids(1000000, 12000000);
    for (const bool destroys : {true, false})
        print_row({destroys ? "destroy" : "flush",
                   format("%.2f", median_of(3, [&] { return cost_of_emptying(ids, destroys); }))});
}
