// LevelDB's handles are telru's. keep_held spares the blocks that are in use, and soft_limits lets
// them overfill the cache. Each entry's value is a copy of the pointer and its deleter.
#include "leveldb_cache.h"

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <stdexcept>

namespace
{

// LevelDB's interface cannot return an error, and LevelDB itself is built without exceptions.
[[noreturn]] void Fail(telru_status status)
{
#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
    if (status == TELRU_NO_MEMORY)
        throw std::bad_alloc();
    throw std::invalid_argument(telru_strerror(status));
#else
    (void)std::fprintf(stderr, "telru block cache: %s\n", telru_strerror(status));
    std::abort();
#endif
}

struct Block {
    void *value;
    void (*deleter)(const leveldb::Slice &key, void *value);
    size_t excess; // of its charge over the whole capacity, which no weight may exceed
};

class TelruCache final : public leveldb::Cache
{
  public:
    TelruCache(size_t capacity, telru_policy policy) : capacity_(capacity)
    {
        telru_options options = TELRU_OPTIONS_INIT;
        options.deleter = DeleteBlock;
        options.context = this;
        options.copy_values = options.thread_safe = options.keep_held = options.soft_limits = true;
        options.shards = 16;
        options.policy = policy;
        options.max_weight = options.max_entry_weight = capacity;
        options.allow_zero_capacity = true; // since a max_weight of 0 would be no limit
        const telru_status status =
            telru_create(&cache_, capacity != 0 ? TELRU_UNLIMITED : 0, &options);
        if (status != TELRU_OK)
            Fail(status);
    }

    ~TelruCache() override { telru_destroy(cache_); }

    // A block that cannot be cached takes the key's old one with it, and still gets a handle.
    Handle *Insert(const leveldb::Slice &key, void *value, size_t charge,
                   void (*deleter)(const leveldb::Slice &key, void *value)) override
    {
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.weight = std::min(charge, capacity_);
        how.value_size = sizeof(Block);
        how.or_remove = true;
        Block block = {value, deleter, charge - std::min(charge, capacity_)};
        telru_handle *handle = nullptr;
        if (telru_put_acquire(cache_, key.data(), key.size(), &block, &how, &handle) != TELRU_OK) {
            how.no_store = true;
            block.excess = 0;
            if (telru_put_acquire(cache_, key.data(), key.size(), &block, &how, &handle) !=
                TELRU_OK)
                Fail(TELRU_NO_MEMORY);
        }
        if (block.excess != 0)
            excess_ += block.excess;
        return reinterpret_cast<Handle *>(handle);
    }

    Handle *Lookup(const leveldb::Slice &key) override
    {
        telru_handle *handle = nullptr;
        const telru_status status = telru_acquire(cache_, key.data(), key.size(), &handle);
        return status == TELRU_OK ? reinterpret_cast<Handle *>(handle) : nullptr;
    }

    void Release(Handle *handle) override
    {
        telru_release(cache_, reinterpret_cast<telru_handle *>(handle));
    }

    void *Value(Handle *handle) override
    {
        return static_cast<const Block *>(
                   telru_handle_value(reinterpret_cast<telru_handle *>(handle)))
            ->value;
    }

    void Erase(const leveldb::Slice &key) override
    {
        (void)telru_remove(cache_, key.data(), key.size()); // a missing key is no error here
    }

    uint64_t NewId() override { return ++last_id_; }

    // It stops at the blocks in use. Counting first keeps other threads' inserts from prolonging
    // it.
    void Prune() override
    {
        for (size_t left = telru_size(cache_); left != 0 && telru_evict(cache_) == TELRU_OK;)
            left--;
    }

    size_t TotalCharge() const override
    {
        return static_cast<size_t>(telru_weight(cache_)) + excess_;
    }

  private:
    static void DeleteBlock(const telru_item *item, telru_reason, void *self)
    {
        const Block *const block = static_cast<const Block *>(item->value);
        if (block->excess != 0)
            static_cast<TelruCache *>(self)->excess_ -= block->excess;
        block->deleter({static_cast<const char *>(item->key), item->key_len}, block->value);
    }

    const size_t capacity_;
    telru_cache *cache_ = nullptr;
    std::atomic<size_t> excess_{0};
    std::atomic<uint64_t> last_id_{0};
};

} // namespace

leveldb::Cache *NewTelruCache(size_t capacity, telru_policy policy)
{
    return new TelruCache(capacity, policy);
}
