// The section on single calls that could take longer as the cache grows.
#include "clocked_cache.hpp"
#include "report.hpp"

#include <algorithm>
#include <numeric>

namespace
{

using CallTimes = std::vector<double>;

constexpr size_t REPEATED_CALLS = 10;
constexpr char SMALL_VALUE[100] = {};

// Every entry but the last has been read since its put, so only that one has been idle too long.
// The call is repeated for as long as it says that more may remain.
CallTimes purges_among_idle(size_t count)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    options.policy = TELRU_POLICY_ADAPTIVE;
    options.idle_ms = 10000;
    ClockedCache cache(count, options);
    for (uint64_t key = 0; key < count; key++) {
        if (key == count - 1)
            cache.advance(1);
        require(telru_put(cache.get(), &key, sizeof key, nullptr));
    }
    cache.advance(options.idle_ms / 2);
    for (uint64_t key = 0; key < count - 1; key++)
        require(telru_ref(cache.get(), &key, sizeof key, nullptr));
    cache.advance(options.idle_ms * 3 / 4);
    CallTimes times;
    for (uint64_t next = 0; next == 0 && times.size() < count;)
        times.push_back(nanoseconds([&] { telru_purge_some(cache.get(), 1, &next); }));
    if (telru_size(cache.get()) != count - 1)
        throw std::runtime_error("the purges removed the wrong number");
    return times;
}

// One held entry takes half of the budget, expired ones take the rest, and the put needs more.
CallTimes busy_puts_among_expired(size_t count)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.keep_held = true;
    options.max_weight = 2 * count;
    ClockedCache cache(TELRU_UNLIMITED, options);
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.ttl_ms = 10000;
    for (uint64_t key = 0; key < count; key++)
        require(telru_put_with(cache.get(), &key, sizeof key, nullptr, &how));
    how.ttl_ms = TELRU_FOREVER;
    how.weight = count;
    telru_handle *held = nullptr;
    require(telru_put_acquire(cache.get(), "held", 4, nullptr, &how, &held));
    cache.advance(10000);
    how.weight = count + 1;
    CallTimes times(REPEATED_CALLS);
    for (double &time : times) {
        time = nanoseconds([&] {
            if (telru_put_with(cache.get(), "heavy", 5, nullptr, &how) != TELRU_BUSY)
                throw std::runtime_error("the held entry did not block the put");
        });
    }
    telru_release(cache.get(), held);
    return times;
}

telru_options compact_options()
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = options.count_bytes = options.compact = true;
    return options;
}

void put_small_copies(telru_cache *cache, size_t count)
{
    for (uint64_t key = 0; key < count; key++)
        require(telru_put_copy(cache, &key, sizeof key, SMALL_VALUE, sizeof SMALL_VALUE, nullptr));
}

// Of each four neighbours one is held and one is removed, so the gaps cannot be joined.
CallTimes lowerings_among_gaps(size_t count)
{
    const telru_options options = compact_options();
    const OwnedCache cache(TELRU_UNLIMITED, &options);
    std::vector<telru_handle *> handles(count / 3);
    put_small_copies(cache.get(), 4 * handles.size());
    for (uint64_t key = 0; key < 4 * handles.size(); key += 4)
        require(telru_acquire(cache.get(), &key, sizeof key, &handles[key / 4]));
    for (uint64_t key = 2; key < 4 * handles.size(); key += 4)
        require(telru_remove(cache.get(), &key, sizeof key));
    require(telru_set_max_weight(cache.get(), telru_weight(cache.get())));
    CallTimes times(REPEATED_CALLS);
    for (double &time : times) {
        const uint64_t budget = telru_weight(cache.get()) - 1;
        time = nanoseconds([&] { require(telru_set_max_weight(cache.get(), budget)); });
    }
    if (telru_size(cache.get()) != count - REPEATED_CALLS)
        throw std::runtime_error("a lower budget did not evict one entry");
    for (telru_handle *const handle : handles)
        telru_release(cache.get(), handle);
    return times;
}

// The entries are read at random first, so that their order is not that of their addresses.
CallTimes flush_after_reads(telru_cache *cache)
{
    const size_t count = telru_size(cache);
    for (uint64_t i = 0; i < count; i++) {
        const uint64_t key = scramble(i) % count;
        require(telru_ref(cache, &key, sizeof key, nullptr));
    }
    return {nanoseconds([&] { require(telru_flush(cache)); })};
}

CallTimes flush_of_pointers(size_t count)
{
    const OwnedCache cache(count);
    for (uint64_t key = 0; key < count; key++)
        require(telru_put(cache.get(), &key, sizeof key, nullptr));
    return flush_after_reads(cache.get());
}

CallTimes flush_with_lifetimes(size_t count)
{
    const OwnedCache cache(count);
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    for (uint64_t key = 0; key < count; key++) {
        how.ttl_ms = 3600000 + scramble(key) % 3600000;
        require(telru_put_with(cache.get(), &key, sizeof key, nullptr, &how));
    }
    return flush_after_reads(cache.get());
}

CallTimes flush_of_copies(size_t count)
{
    telru_options options = compact_options();
    options.thread_safe = true;
    const OwnedCache cache(count, &options);
    put_small_copies(cache.get(), count);
    return flush_after_reads(cache.get());
}

struct Stall {
    double mean;
    double longest;
    size_t calls;
};

// Each figure is the median of three runs.
Stall stall_of(CallTimes (*work)(size_t), size_t count)
{
    std::vector<double> means;
    std::vector<double> longest;
    CallTimes times;
    for (int run = 0; run < 3; run++) {
        times = work(count);
        means.push_back(std::accumulate(times.begin(), times.end(), 0.0) /
                        static_cast<double>(times.size()));
        longest.push_back(*std::max_element(times.begin(), times.end()));
    }
    return {summarise(means).median, summarise(longest).median, times.size()};
}

void print_stall(const char *name, CallTimes (*work)(size_t), size_t count)
{
    const Stall few = stall_of(work, count / 10);
    const Stall many = stall_of(work, count);
    print_row({name, count_text(count), count_text(many.calls), format("%.2f", many.longest / 1e3),
               format("%.2f", many.mean / 1e3), format("%.2f", few.mean / 1e3),
               format("%.1f", many.mean / few.mean)});
}

} // namespace

void report_stalls()
{
    print_header("One call's time in microseconds, and how it grows with ten times the entries.",
                 {"call", "entries", "calls", "longest", "mean", "mean with a tenth", "growth"});
    print_stall("a purge of one, among idle entries read since their put", purges_among_idle,
                5000000);
    print_stall("a put that a held entry blocks, among expired ones", busy_puts_among_expired,
                1000000);
    print_stall("a compact cache's budget lowered by one entry, with a third held",
                lowerings_among_gaps, 750000);
    print_stall("a flush of a bare cache", flush_of_pointers, 1000000);
    print_stall("a flush of entries with lifetimes", flush_with_lifetimes, 1000000);
    print_stall("a flush of 100-byte copies, thread-safe and compact", flush_of_copies, 1000000);
}
