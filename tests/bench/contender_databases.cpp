// The block caches of LevelDB and RocksDB. Both always lock, and both hand out handles.
#include "contender.hpp"

#include <stdexcept>
#ifdef HAVE_LEVELDB
#include <leveldb/cache.h>
#endif
#ifdef HAVE_ROCKSDB
#include <rocksdb/cache.h>
#endif

namespace
{

template <typename Cache, typename Insert> class Database : public Contender
{
  public:
    Database(std::shared_ptr<Cache> cache, Insert insert)
        : cache_(std::move(cache)), insert_(insert)
    {
    }

    size_t run(const Requests &requests) override
    {
        return serve(requests, [this](std::string_view key, void *fresh) {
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

template <typename Cache, typename Insert> Made make(std::shared_ptr<Cache> cache, Insert insert)
{
    return std::make_unique<Database<Cache, Insert>>(std::move(cache), insert);
}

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

Made make_rocksdb([[maybe_unused]] const Setup &setup)
{
#ifdef HAVE_ROCKSDB
    rocksdb::LRUCacheOptions options;
    options.capacity = setup.capacity;
    options.num_shard_bits = setup.shared ? 4 : 0;
    options.high_pri_pool_ratio = 0; // plain LRU
    options.use_adaptive_mutex = true;
    options.metadata_charge_policy = rocksdb::kDontChargeCacheMetadata;
    return make(rocksdb::NewLRUCache(options),
                [](rocksdb::Cache &cache, std::string_view key, void *value) {
                    if (!cache.Insert({key.data(), key.size()}, value, 1, nullptr).ok())
                        throw std::runtime_error("RocksDB refused an insert");
                });
#else
    return nullptr;
#endif
}
