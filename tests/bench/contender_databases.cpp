// The block caches of LevelDB and RocksDB. Both always lock, and both hand out handles.
#include "contender.hpp"

#include <cstring>
#include <stdexcept>
#ifdef HAVE_LEVELDB
#include <leveldb/cache.h>
#endif
#ifdef HAVE_ROCKSDB
#include <rocksdb/cache.h>
#endif

namespace
{

template <bool WIDE_KEYS, typename Cache, typename Insert> class Database : public Contender
{
  public:
    Database(std::shared_ptr<Cache> cache, Insert insert)
        : cache_(std::move(cache)), insert_(insert)
    {
    }

    size_t run(const Requests &requests) override
    {
        return serve(requests, [this](std::string_view key, void *fresh) {
            uint64_t wide[2];
            if constexpr (WIDE_KEYS) {
                memcpy(wide, key.data(), sizeof *wide);
                wide[1] = wide[0] * UINT64_C(0x9e3779b97f4a7c15);
                key = {reinterpret_cast<const char *>(wide), sizeof wide};
            }
            auto *const handle = cache_->Lookup({key.data(), key.size()});
            if (!handle) {
                insert_(*cache_, key, fresh);
                return false;
            }
            keep(cache_->Value(handle));
            cache_->Release(handle);
            return true;
        });
    }

  private:
    std::shared_ptr<Cache> cache_;
    Insert insert_;
};

template <bool WIDE_KEYS = false, typename Cache, typename Insert>
Made make(std::shared_ptr<Cache> cache, Insert insert)
{
    return std::make_unique<Database<WIDE_KEYS, Cache, Insert>>(std::move(cache), insert);
}

#ifdef HAVE_ROCKSDB
constexpr auto insert_into_rocksdb = [](rocksdb::Cache &cache, std::string_view key, void *value) {
    if (!cache.Insert({key.data(), key.size()}, value, 1, nullptr).ok())
        throw std::runtime_error("RocksDB refused an insert");
};
#endif

} // namespace

Made make_leveldb([[maybe_unused]] const Setup &setup)
{
#ifdef HAVE_LEVELDB
    return make(std::shared_ptr<leveldb::Cache>(leveldb::NewLRUCache(setup.capacity)),
                [](leveldb::Cache &cache, std::string_view key, void *value) {
                    cache.Release(cache.Insert({key.data(), key.size()}, value, 1,
                                               [](const leveldb::Slice &, void *) {}));
                });
#else
    return nullptr;
#endif
}

// It takes only 16-byte keys and uses them as their own hash. The benchmark's words are well mixed.
Made make_hyper_clock([[maybe_unused]] const Setup &setup)
{
#ifdef HAVE_ROCKSDB
    const rocksdb::HyperClockCacheOptions options(setup.capacity, 1, setup.shared ? 4 : 0, false,
                                                  nullptr, rocksdb::kDontChargeCacheMetadata);
    return make<true>(options.MakeSharedCache(), insert_into_rocksdb);
#else
    return nullptr;
#endif
}

Made make_rocksdb([[maybe_unused]] const Setup &setup)
{
#ifdef HAVE_ROCKSDB
    rocksdb::LRUCacheOptions options;
    options.capacity = setup.capacity;
    options.num_shard_bits = setup.shared ? 4 : 0;
    options.high_pri_pool_ratio = 0; // plain LRU
    options.use_adaptive_mutex = true;
    options.metadata_charge_policy = rocksdb::kDontChargeCacheMetadata;
    return make(rocksdb::NewLRUCache(options), insert_into_rocksdb);
#else
    return nullptr;
#endif
}
