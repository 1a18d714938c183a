// A full, thread-safe cache whose entries expire in a random order. Its keys count up from zero.
#ifndef TELRU_BENCH_TIMED_CACHE_HPP
#define TELRU_BENCH_TIMED_CACHE_HPP

#include "clocked_cache.hpp"
#include "workload.hpp"

class Timed : public ClockedCache
{
  public:
    Timed(size_t count, bool keep_held) : ClockedCache(count, options(keep_held))
    {
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        for (uint64_t key = 0; key < count; key++) {
            how.ttl_ms = 10000 + scramble(key) % 10000;
            require(telru_put_with(get(), &key, sizeof key, nullptr, &how));
        }
    }

    void expire_all() { advance(20000); }

  private:
    static telru_options options(bool keep_held)
    {
        telru_options chosen = TELRU_OPTIONS_INIT;
        chosen.thread_safe = true;
        chosen.keep_held = keep_held;
        return chosen;
    }
};

#endif
