// The caches that take part.
#ifndef TELRU_BENCH_CONTENDER_HPP
#define TELRU_BENCH_CONTENDER_HPP

#include "workload.hpp"

#include <memory>
#include <string_view>

class Contender
{
  public:
    virtual ~Contender() = default;
    // Gets each key, puts it on a miss, and returns the number of hits.
    virtual size_t run(const Requests &requests) = 0;
};

struct Setup {
    size_t capacity;
    bool texts;
    bool shared; // by threads, over 16 shards
};

using Made = std::unique_ptr<Contender>;

// A peer that was not found at build time gives null.
Made make_telru_batch(const Setup &setup);
Made make_telru_batch_with_options(const Setup &setup);
Made make_intrusive(const Setup &setup);
Made make_intrusive_in_fixed_buckets(const Setup &setup); // for 8-byte keys only
Made make_hyper_clock(const Setup &setup);
Made make_uthash(const Setup &setup);
Made make_std(const Setup &setup);
Made make_absl(const Setup &setup);
Made make_rust_lru(const Setup &setup);
Made make_hashlink(const Setup &setup);
Made make_leveldb(const Setup &setup);
Made make_rocksdb(const Setup &setup);

// What a telru cache is set up with, and how it is called.
enum Option : unsigned {
    DELETER = 1U << 0U,
    WEIGHTS = 1U << 1U,       // of 1 to 15, under a budget that holds about the capacity
    ONE_LIFETIME = 1U << 2U,  // an hour
    LIFETIME_EACH = 1U << 3U, // one to two hours
    THREAD_SAFE = 1U << 4U,
    HANDLES = 1U << 5U,
    ADAPTIVE = 1U << 6U,
    COPIED = 1U << 7U,  // values of 24 bytes, copied in and out
    MALLOCED = 1U << 8U // the same, from malloc and with a deleter
};

constexpr unsigned BATCH_OPTIONS = DELETER | ONE_LIFETIME | THREAD_SAFE;

// Makes the compiler produce a value that nothing else reads.
inline void keep(const void *value)
{
    __asm__ __volatile__("" : : "r"(value));
}

inline std::string_view bytes_of(const uint64_t &word)
{
    return {reinterpret_cast<const char *>(&word), sizeof word};
}

inline std::string_view bytes_of(const Text &text)
{
    return {text.bytes, text.size};
}

inline void *value_for(const void *request)
{
    return const_cast<void *>(request);
}

// Calls `hits(key, value)` for each request. The value is what to store on a miss.
template <typename Serve> size_t serve(const Requests &requests, Serve hits)
{
    const auto loop = [&hits](const auto *keys, size_t count) {
        size_t total = 0;
        for (size_t i = 0; i < count; i++)
            total += hits(bytes_of(keys[i]), value_for(keys + i));
        return total;
    };
    return requests.texts ? loop(requests.texts, requests.count)
                          : loop(requests.words, requests.count);
}

#endif
