// A cache whose time passes only when the benchmark says so.
#ifndef TELRU_BENCH_CLOCKED_CACHE_HPP
#define TELRU_BENCH_CLOCKED_CACHE_HPP

#include "owned_cache.hpp"

#include <atomic>

class ClockedCache
{
  public:
    ClockedCache(size_t capacity, const telru_options &options)
        : options_(with_clock(options, &now_)), cache_(capacity, &options_)
    {
    }

    telru_cache *get() const { return cache_.get(); }
    void advance(uint64_t ms) { now_ += ms; }

  private:
    static telru_options with_clock(telru_options options, std::atomic<uint64_t> *now)
    {
        options.clock = [](void *context) -> uint64_t {
            return *static_cast<std::atomic<uint64_t> *>(context);
        };
        options.context = now;
        return options;
    }

    std::atomic<uint64_t> now_{0};
    telru_options options_;
    OwnedCache cache_;
};

#endif
