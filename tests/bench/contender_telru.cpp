// telru, called through its shared library in the three ways that a program would.
#include "contender.hpp"
#include "owned_cache.hpp"

#include <array>

namespace
{

class Single : public Contender
{
  public:
    explicit Single(size_t capacity) : cache_(capacity) {}

    size_t run(const Requests &requests) override
    {
        return serve(requests, [cache = cache_.get()](std::string_view key, void *fresh) {
            void *value;
            if (telru_ref(cache, key.data(), key.size(), &value) == TELRU_OK) {
                keep(value);
                return true;
            }
            require(telru_put(cache, key.data(), key.size(), fresh));
            return false;
        });
    }

  private:
    OwnedCache cache_;
};

class Shared : public Contender
{
  public:
    Shared(size_t capacity, const telru_options &options) : cache_(capacity, &options) {}

    size_t run(const Requests &requests) override
    {
        return serve(requests, [cache = cache_.get()](std::string_view key, void *fresh) {
            telru_handle *handle;
            if (telru_acquire(cache, key.data(), key.size(), &handle) == TELRU_OK) {
                keep(telru_handle_value(handle));
                telru_release(cache, handle);
                return true;
            }
            require(telru_put(cache, key.data(), key.size(), fresh));
            return false;
        });
    }

  private:
    OwnedCache cache_;
};

// Looks up 64 keys, then puts the misses.
class Batch : public Contender
{
  public:
    explicit Batch(size_t capacity) : cache_(capacity) {}

    size_t run(const Requests &requests) override
    {
        return requests.texts ? run(requests.texts, requests.count)
                              : run(requests.words, requests.count);
    }

  private:
    template <typename Key> size_t run(const Key *keys, size_t count)
    {
        std::array<telru_item, 64> items{};
        std::array<bool, 64> found{};
        size_t hits = 0;
        for (size_t start = 0; start < count; start += items.size()) {
            const size_t size = std::min(items.size(), count - start);
            for (size_t i = 0; i < size; i++) {
                const std::string_view key = bytes_of(keys[start + i]);
                items[i] = {key.data(), key.size(), nullptr};
            }
            hits += telru_ref_many(cache_.get(), items.data(), size, found.data());
            size_t misses = 0;
            for (size_t i = 0; i < size; i++) {
                keep(items[i].value);
                items[misses] = {items[i].key, items[i].key_len, value_for(keys + start + i)};
                misses += !found[i];
            }
            require(telru_put_many(cache_.get(), items.data(), misses, nullptr));
        }
        return hits;
    }

    OwnedCache cache_;
};

} // namespace

Made make_telru(const Setup &setup)
{
    if (!setup.shared)
        return std::make_unique<Single>(setup.capacity);
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    options.shards = 16;
    return std::make_unique<Shared>(setup.capacity, options);
}

Made make_telru_batch(const Setup &setup)
{
    return std::make_unique<Batch>(setup.capacity);
}
