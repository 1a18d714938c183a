// The sections on work other than requests: bulk puts, table growth, warm starts and purges.
#include "owned_cache.hpp"
#include "report.hpp"

#include <algorithm>
#include <array>

namespace
{

struct Fill {
    double longest;
    double whole;
};

// The whole is timed apart, since reading the clock for each put would pad it.
Fill time_a_fill(size_t entries, bool reserve)
{
    Fill fill = {0, 0};
    for (const bool each : {true, false}) {
        const OwnedCache cache(entries);
        if (reserve)
            require(telru_reserve(cache.get(), entries));
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        fill.whole = nanoseconds([&] {
            for (uint64_t key = 0; key < entries; key++) {
                how.ttl_ms = 3600000 + scramble(key) % 3600000;
                const auto put = [&] {
                    require(telru_put_with(cache.get(), &key, sizeof key, nullptr, &how));
                };
                if (each)
                    fill.longest = std::max(fill.longest, nanoseconds(put));
                else
                    put();
            }
        });
    }
    return fill;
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
    print_header("8,000,000 entries with lifetimes fill a cache. Times in milliseconds.",
                 {"", "longest put", "whole fill", "share"});
    for (const bool reserve : {false, true}) {
        std::vector<double> longest;
        std::vector<double> whole;
        for (size_t turn = 0; turn < 5; turn++) {
            const Fill fill = time_a_fill(8000000, reserve);
            longest.push_back(fill.longest);
            whole.push_back(fill.whole);
        }
        print_row({reserve ? "with reserve" : "without reserve", timing_text(longest, 1e6),
                   timing_text(whole, 1e6),
                   format("%.2f%%", 100 * summarise(longest).median / summarise(whole).median)});
    }
}

void report_warm_start()
{
    print_header("Saving and restoring 100-byte values under 8-byte keys, in milliseconds.",
                 {"", "100,000 entries", "1,000,000 entries", "ratio"});
    const char *const path = "warm-start.tmp";
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    std::vector<double> samples[2][2];
    for (size_t turn = 0; turn < 2 * ROUNDS; turn++) {
        const size_t entries = turn % 2 ? 1000000 : 100000;
        const OwnedCache saved(entries, &options);
        const OwnedCache restored(entries, &options);
        const std::array<char, 100> value{};
        for (uint64_t key = 0; key < entries; key++)
            require(
                telru_put_copy(saved.get(), &key, sizeof key, value.data(), value.size(), nullptr));
        samples[0][turn % 2].push_back(
            nanoseconds([&] { require(telru_save(saved.get(), path)); }));
        samples[1][turn % 2].push_back(
            nanoseconds([&] { require(telru_restore(restored.get(), path)); }));
        if (telru_size(restored.get()) != entries || remove(path) != 0)
            throw std::runtime_error("the restore lost entries");
    }
    for (const auto &pair : samples)
        print_row({&pair == samples ? "save" : "restore", timing_text(pair[0], 1e6),
                   timing_text(pair[1], 1e6),
                   format("%.1f", summarise(pair[1]).median / summarise(pair[0]).median)});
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
