// What caches in fixed memory lose beside an ordinary cache of the same size.
#include "contender_telru.hpp"
#include "report.hpp"

#include <algorithm>
#include <cmath>
#include <telru/shm.h>

namespace
{

constexpr size_t KIB = 1024;
constexpr size_t BUFFER_SIZES[] = {64 * KIB, 1024 * KIB, 16384 * KIB};
constexpr size_t TINY_COPY = 8;
constexpr size_t SMALL_COPY = 40;
constexpr size_t LARGE_COPY = 40000;

// A cache of copies with so many bytes: either the size of its buffer, or its max_weight.
class ByteCache
{
  public:
    ByteCache(size_t bytes, telru_policy policy, bool is_in_buffer)
        : buffer_(is_in_buffer ? bytes : 0), data_(LARGE_COPY, 'v')
    {
        telru_options options = TELRU_OPTIONS_INIT;
        options.copy_values = options.count_bytes = true;
        options.policy = policy;
        options.hash_seed = 1;
        options.max_weight = is_in_buffer ? 0 : bytes;
        require(is_in_buffer
                    ? telru_create_in(&cache_, buffer_.data(), bytes, TELRU_UNLIMITED, &options)
                    : telru_create(&cache_, TELRU_UNLIMITED, &options));
    }
    ByteCache(const ByteCache &) = delete;
    ByteCache &operator=(const ByteCache &) = delete;
    ~ByteCache() { telru_destroy(cache_); }

    bool has(uint64_t key) { return telru_get(cache_, &key, sizeof key) != nullptr; }

    void put(uint64_t key, size_t size)
    {
        require(telru_put_copy(cache_, &key, sizeof key, data_.data(), size, nullptr));
    }

    // Gets the key, and puts it on a miss. Returns whether it was a hit.
    bool request(uint64_t key, size_t size)
    {
        const bool is_hit = has(key);
        if (!is_hit)
            put(key, size);
        return is_hit;
    }

    uint64_t evicted_bytes() const
    {
        telru_stats stats = TELRU_STATS_INIT;
        require(telru_get_stats(cache_, &stats));
        return stats.evicted_weight;
    }

  private:
    std::vector<char> buffer_;
    std::vector<char> data_;
    telru_cache *cache_ = nullptr;
};

struct SizeMix {
    const char *name;
    size_t mean;                     // roughly
    size_t (*size_at)(double point); // from 0 up to 1
};

size_t log_uniform(double point, double least, double most)
{
    return static_cast<size_t>(least * std::pow(most / least, point));
}

constexpr SizeMix SIZE_MIXES[] = {
    {"100 bytes each", 100, [](double) { return size_t{100}; }},
    {"0 to 500 bytes", 250, [](double point) { return static_cast<size_t>(point * 501); }},
    {"16 to 2,048, log-uniform", 420, [](double point) { return log_uniform(point, 16, 2048); }},
    {"16 to 8,000, log-uniform", 1280, [](double point) { return log_uniform(point, 16, 8000); }}};

constexpr telru_policy BOTH_POLICIES[] = {TELRU_POLICY_LRU, TELRU_POLICY_ADAPTIVE};

const char *policy_name(telru_policy policy)
{
    return policy == TELRU_POLICY_LRU ? "LRU" : "adaptive";
}

// By Zipf's law, over ten times the keys that fit.
Ids ids_for(size_t bytes, const SizeMix &mix)
{
    const size_t entries = bytes / (mix.mean + 100);
    return zipf_ids(entries, std::max<size_t>(100000, 20 * entries));
}

// The first quarter of the requests only warms the cache.
template <typename Cache>
double percent_of_hits(Cache &cache, const Ids &ids, const SizeMix &mix, uint64_t draw)
{
    size_t hits = 0;
    const size_t warm_up = ids.size() / 4;
    for (size_t i = 0; i < ids.size(); i++) {
        const uint64_t key = scramble(ids[i] + (draw << 32U));
        const double point = std::ldexp(static_cast<double>(scramble(key) >> 11U), -53);
        hits += cache.request(key, mix.size_at(point)) && i >= warm_up;
    }
    return 100.0 * static_cast<double>(hits) / static_cast<double>(ids.size() - warm_up);
}

// A shared cache with its default shards. It times its puts.
class SharedCache
{
  public:
    SharedCache(size_t bytes, telru_policy policy) : data_(LARGE_COPY, 'v')
    {
        telru_options options = TELRU_OPTIONS_INIT;
        options.policy = policy;
        options.hash_seed = 1;
        require(telru_shm_create(&shm_, bytes, &options));
    }
    SharedCache(const SharedCache &) = delete;
    SharedCache &operator=(const SharedCache &) = delete;
    ~SharedCache() { telru_shm_destroy(shm_); }

    bool request(uint64_t key, size_t size)
    {
        if (telru_shm_get(shm_, &key, sizeof key, data_.data(), data_.size(), nullptr) == TELRU_OK)
            return true;
        put_times_.push_back(nanoseconds(
            [&] { require(telru_shm_put(shm_, &key, sizeof key, data_.data(), size, nullptr)); }));
        return false;
    }

    const std::vector<double> &put_times() const { return put_times_; }

  private:
    std::vector<char> data_;
    std::vector<double> put_times_;
    telru_shm *shm_ = nullptr;
};

// In a small cache much depends on the sizes of a few popular keys, so those are drawn many times.
std::string hits_lost(size_t bytes, telru_policy policy, const SizeMix &mix)
{
    const Ids ids = ids_for(bytes, mix);
    const size_t draws = bytes == BUFFER_SIZES[0] ? 8 : bytes == BUFFER_SIZES[1] ? 3 : 1;
    double ordinary = 0;
    double in_buffer = 0;
    for (size_t draw = 0; draw < draws; draw++) {
        ByteCache first(bytes, policy, false);
        ByteCache second(bytes, policy, true);
        ordinary += percent_of_hits(first, ids, mix, draw) / static_cast<double>(draws);
        in_buffer += percent_of_hits(second, ids, mix, draw) / static_cast<double>(draws);
    }
    return format("%.2f of %.1f", ordinary - in_buffer, ordinary);
}

void report_hits_lost()
{
    print_header(
        "Points of hits that a cache in a buffer loses, of those of an ordinary cache with "
        "the same byte budget (Zipf 0.9 over ten times what fits)",
        {"values", "policy", "64 KiB", "1 MiB", "16 MiB"});
    for (const SizeMix &mix : SIZE_MIXES) {
        for (const telru_policy policy : BOTH_POLICIES) {
            Row row = {mix.name, policy_name(policy)};
            for (const size_t bytes : BUFFER_SIZES)
                row.push_back(hits_lost(bytes, policy, mix));
            print_row(row);
        }
    }
}

// The seed makes each run do the same work in each put. So the least of a put's times is its own,
// without the system's interruptions.
Row shared_cache_row(size_t bytes, telru_policy policy, const SizeMix &mix)
{
    const Ids ids = ids_for(bytes, mix);
    ByteCache ordinary(bytes, policy, false);
    const double ordinary_hits = percent_of_hits(ordinary, ids, mix, 0);
    double shared_hits = 0;
    std::vector<double> least;
    for (int run = 0; run < 3; run++) {
        SharedCache shared(bytes, policy);
        shared_hits = percent_of_hits(shared, ids, mix, 0);
        least.resize(shared.put_times().size(), HUGE_VAL);
        for (size_t i = 0; i < least.size(); i++)
            least[i] = std::min(least[i], shared.put_times()[i]);
    }
    return {mix.name, policy_name(policy),
            format("%.2f of %.1f", ordinary_hits - shared_hits, ordinary_hits),
            format("%.0f", *std::max_element(least.begin(), least.end()) / 1000)};
}

// Small values, then large ones, and then small ones again.
class ShiftingSizes
{
  public:
    ShiftingSizes(size_t bytes, telru_policy policy, bool is_in_buffer)
        : cache_(bytes, policy, is_in_buffer), bytes_(bytes),
          ids_(zipf_ids(bytes / (SMALL_COPY + 100), bytes / 10))
    {
        request_small_values();
        put_large_values();
        request_small_values();
    }

    double most_evicted() const { return most_evicted_; }

    double time_lookups()
    {
        size_t hits = 0;
        const double time = nanoseconds([&] {
            for (const uint64_t id : ids_)
                hits += cache_.has(id);
        });
        keep(&hits);
        return time;
    }

  private:
    void request_small_values()
    {
        for (const uint64_t id : ids_)
            (void)cache_.request(id, SMALL_COPY);
    }

    // Popular small values are still read meanwhile, so they stay scattered over the buffer.
    void put_large_values()
    {
        for (uint64_t i = 0; i < 3 * bytes_ / LARGE_COPY; i++) {
            const uint64_t before = cache_.evicted_bytes();
            (void)cache_.request(~i, LARGE_COPY);
            most_evicted_ = std::max(
                most_evicted_, static_cast<double>(cache_.evicted_bytes() - before) / LARGE_COPY);
            for (size_t read = 0; read < 100; read++)
                (void)cache_.has(ids_[(i * 100 + read) % ids_.size()]);
        }
    }

    ByteCache cache_;
    size_t bytes_;
    Ids ids_;
    double most_evicted_ = 0;
};

void report_shifting_sizes()
{
    print_header("A cache in a buffer, when values jump from 40 to 40,000 bytes and shrink again",
                 {"buffer", "policy", "most that one put evicts, over its size",
                  "a lookup's time afterwards, over the ordinary cache's"});
    for (const size_t bytes : {BUFFER_SIZES[1], BUFFER_SIZES[2]}) {
        for (const telru_policy policy : BOTH_POLICIES) {
            ShiftingSizes ordinary(bytes, policy, false);
            ShiftingSizes in_buffer(bytes, policy, true);
            const double ratio = median_of(ROUNDS, [&] {
                const double time = in_buffer.time_lookups();
                return time / ordinary.time_lookups();
            });
            print_row({format("%zu MiB", bytes / KIB / KIB), policy_name(policy),
                       format("%.2f", in_buffer.most_evicted()), format("%.2f", ratio)});
        }
    }
}

// Every key is new, so each lookup misses. The first turn fills both caches.
void report_tiny_values()
{
    print_header("A full buffer of 8-byte values: its time over the ordinary cache's",
                 {"buffer", "a miss", "a put"});
    for (const size_t bytes : BUFFER_SIZES) {
        ByteCache ordinary(bytes, TELRU_POLICY_LRU, false);
        ByteCache in_buffer(bytes, TELRU_POLICY_LRU, true);
        uint64_t key = 0;
        const auto ratio = [&](auto call) {
            const auto turn = [&](ByteCache &cache) {
                return nanoseconds([&] {
                    for (size_t i = 0; i < TURN / 2; i++)
                        call(cache);
                });
            };
            return median_of(ROUNDS, [&] {
                const double time = turn(in_buffer);
                return time / turn(ordinary);
            });
        };
        const double put = ratio([&](ByteCache &cache) { cache.put(key++, TINY_COPY); });
        const double miss = ratio([&](ByteCache &cache) { (void)cache.has(key++); });
        print_row({format("%zu KiB", bytes / KIB), format("%.2f", miss), format("%.2f", put)});
    }
}

} // namespace

void report_shared_space()
{
    print_header("A shared cache of 16 MiB, beside an ordinary cache with the same byte budget "
                 "(Zipf 0.9 over ten times what fits)",
                 {"values", "policy", "points of hits lost", "longest put, in microseconds"});
    for (const SizeMix &mix : SIZE_MIXES) {
        for (const telru_policy policy : BOTH_POLICIES)
            print_row(shared_cache_row(BUFFER_SIZES[2], policy, mix));
    }
}

void report_buffer()
{
    report_hits_lost();
    report_shifting_sizes();
    report_tiny_values();
}
