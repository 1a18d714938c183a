// telru's batches.
#include "contender_telru.hpp"

#include <array>

namespace
{

// Looks up 64 keys, then puts the misses.
class Batch : public Contender
{
  public:
    Batch(size_t capacity, const telru_options &options) : cache_(capacity, &options) {}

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

Made make_telru_batch(const Setup &setup)
{
    return std::make_unique<Batch>(setup.capacity, options_for(0, setup));
}

Made make_telru_batch_with_options(const Setup &setup)
{
    return std::make_unique<Batch>(setup.capacity, options_for(BATCH_OPTIONS, setup));
}
