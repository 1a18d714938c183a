// The sections on work other than requests: bulk puts, table growth and purges.
#include "owned_cache.hpp"
#include "report.hpp"

#include <algorithm>
#include <array>

namespace
{

double longest_put(size_t entries, bool reserve)
{
    const OwnedCache cache(entries);
    if (reserve)
        require(telru_reserve(cache.get(), entries));
    double longest = 0;
    for (uint64_t key = 0; key < entries; key++)
        longest = std::max(longest, nanoseconds([&] {
                               require(telru_put(cache.get(), &key, sizeof key, nullptr));
                           }));
    return longest;
}

// A cache of long-lived entries, among which 1,000 at random expire in each round.
class Expiring
{
  public:
    explicit Expiring(size_t live) : keys_(live + 1000), cache_(TELRU_UNLIMITED, &options())
    {
        for (uint64_t key = 0; key < keys_; key++)
            put(key, long_life());
    }

    double time_a_purge()
    {
        const uint64_t first = scramble(++draws_) % keys_;
        const auto victim = [&](uint64_t i) { return (first + i * (keys_ / 1000)) % keys_; };
        for (uint64_t i = 0; i < 1000; i++)
            put(victim(i), 1 + scramble(++draws_) % 100);
        now_ += 100;
        size_t purged = 0;
        const double time = nanoseconds([&] { purged = telru_purge_expired(cache_.get()); });
        if (purged != 1000)
            throw std::runtime_error("the purge removed the wrong number");
        for (uint64_t i = 0; i < 1000; i++)
            put(victim(i), long_life());
        return time;
    }

  private:
    const telru_options &options()
    {
        options_.clock = [](void *now) { return *static_cast<uint64_t *>(now); };
        options_.context = &now_;
        return options_;
    }

    uint64_t long_life() { return 1000000 + scramble(++draws_) % 1000000; }

    void put(uint64_t key, uint64_t ttl_ms)
    {
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.ttl_ms = ttl_ms;
        require(telru_put_with(cache_.get(), &key, sizeof key, nullptr, &how));
    }

    uint64_t keys_;
    uint64_t now_ = 0;
    uint64_t draws_ = 0;
    telru_options options_ = TELRU_OPTIONS_INIT;
    OwnedCache cache_;
};

// What the size alone costs: a removal by key, which takes constant time, in a plain cache.
double time_removals(const OwnedCache &cache, uint64_t keys, uint64_t turn)
{
    const auto each_victim = [&](auto action) {
        for (uint64_t i = 0; i < 1000; i++)
            action((scramble(turn) % keys + i * (keys / 1000)) % keys);
    };
    const auto put = [&](uint64_t key) {
        require(telru_put(cache.get(), &key, sizeof key, nullptr));
    };
    for (uint64_t key = telru_size(cache.get()); key < keys; key++)
        put(key);
    const double time = nanoseconds([&] {
        each_victim([&](uint64_t key) { require(telru_remove(cache.get(), &key, sizeof key)); });
    });
    each_victim(put);
    return time;
}

// Nanoseconds a put, for a million keys that the cache has not seen.
double time_puts(const OwnedCache &cache, uint64_t &next_key, bool batched)
{
    std::array<uint64_t, 64> keys{};
    std::array<telru_item, 64> items{};
    for (size_t i = 0; i < keys.size(); i++)
        items[i] = {&keys[i], sizeof keys[i], nullptr};
    const double time = nanoseconds([&] {
        for (size_t done = 0; done < TURN; done += keys.size()) {
            for (uint64_t &key : keys)
                key = next_key++;
            if (batched)
                require(telru_put_many(cache.get(), items.data(), items.size(), nullptr));
            for (size_t i = 0; !batched && i < keys.size(); i++)
                require(telru_put(cache.get(), &keys[i], sizeof keys[i], nullptr));
        }
    });
    return time / TURN;
}

std::string timing_text(const std::vector<double> &samples, double unit)
{
    const Timing timing = summarise(samples);
    return format("%.1f ±%.0f%%", timing.median / unit, 100 * timing.spread);
}

} // namespace

void report_bulk()
{
    print_header("Puts of new 8-byte keys into a full cache, with no lookup first, in nanoseconds.",
                 {"capacity", "single", "batches of 64"});
    for (const size_t capacity : CAPACITIES) {
        const OwnedCache cache(capacity);
        uint64_t next_key = 0;
        time_puts(cache, next_key, false);
        std::vector<double> samples[2];
        for (size_t turn = 0; turn < 2 * ROUNDS; turn++)
            samples[turn % 2].push_back(time_puts(cache, next_key, turn % 2 != 0));
        print_row({count_text(capacity), timing_text(samples[0], 1), timing_text(samples[1], 1)});
    }
}

void report_pause()
{
    print_header("The longest single put while 10,000,000 entries fill a cache, in milliseconds.",
                 {"without reserve", "with reserve"});
    std::vector<double> samples[2];
    for (size_t turn = 0; turn < 10; turn++)
        samples[turn % 2].push_back(longest_put(10000000, turn % 2 != 0));
    print_row({timing_text(samples[0], 1e6), timing_text(samples[1], 1e6)});
}

void report_purge()
{
    print_header("Taking out 1,000 entries, in microseconds.",
                 {"by", "among 100,000 live", "among 1,000,000 live", "ratio"});
    constexpr size_t LIVE[] = {100000, 1000000};
    Expiring expiring[] = {Expiring(LIVE[0]), Expiring(LIVE[1])};
    const OwnedCache plain[] = {OwnedCache(TELRU_UNLIMITED), OwnedCache(TELRU_UNLIMITED)};
    for (const bool purges : {true, false}) {
        std::vector<double> samples[2];
        for (size_t turn = 0; turn < 62; turn++) {
            const size_t i = turn % 2;
            samples[i].push_back(purges ? expiring[i].time_a_purge()
                                        : time_removals(plain[i], LIVE[i], turn));
        }
        print_row({purges ? "a purge" : "key, in a plain cache", timing_text(samples[0], 1e3),
                   timing_text(samples[1], 1e3),
                   format("%.2f", summarise(samples[1]).median / summarise(samples[0]).median)});
    }
}
