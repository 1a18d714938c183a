// telru for the benchmark's C++: a cache that frees itself, and failures as exceptions.
#ifndef TELRU_BENCH_OWNED_CACHE_HPP
#define TELRU_BENCH_OWNED_CACHE_HPP

#include <telru/telru.h>

#include <stdexcept>

inline void require(telru_status status)
{
    if (status != TELRU_OK)
        throw std::runtime_error(telru_strerror(status));
}

class OwnedCache
{
  public:
    explicit OwnedCache(size_t capacity, const telru_options *options = nullptr)
    {
        require(telru_create(&cache_, capacity, options));
    }
    OwnedCache(const OwnedCache &) = delete;
    OwnedCache &operator=(const OwnedCache &) = delete;
    ~OwnedCache() { telru_destroy(cache_); }
    telru_cache *get() const { return cache_; }

  private:
    telru_cache *cache_ = nullptr;
};

#endif
