// std::list beside a hash map. A full cache reuses the victim's list node, string and map node.
#include "contender.hpp"

#include <list>
#include <type_traits>
#include <unordered_map>
#ifdef HAVE_ABSL
#include <absl/container/flat_hash_map.h>
#endif

namespace
{

template <typename Stored, typename View, template <typename...> class MapOf>
class ListMap : public Contender
{
  public:
    explicit ListMap(size_t capacity) : capacity_(capacity) { map_.reserve(capacity); }

    size_t run(const Requests &requests) override
    {
        size_t hits = 0;
        for (size_t i = 0; i < requests.count; i++) {
            if constexpr (std::is_integral_v<View>)
                hits += request(requests.words[i], &requests.words[i]);
            else
                hits +=
                    request({requests.texts[i].bytes, requests.texts[i].size}, &requests.texts[i]);
        }
        return hits;
    }

  private:
    using List = std::list<std::pair<Stored, const void *>>;
    using Map = MapOf<View, typename List::iterator>;

    bool request(View key, const void *fresh)
    {
        if (const auto found = map_.find(key); found != map_.end()) {
            list_.splice(list_.begin(), list_, found->second);
            keep(found->second->second);
            return true;
        }
        if (list_.size() < capacity_) {
            list_.emplace_front(key, fresh);
            map_.emplace(list_.front().first, list_.begin());
            return false;
        }
        list_.splice(list_.begin(), list_, std::prev(list_.end()));
        auto &[stored, value] = list_.front();
        value = fresh;
        if constexpr (std::is_same_v<Map, std::unordered_map<View, typename List::iterator>>) {
            auto node = map_.extract(stored);
            node.key() = assign(stored, key);
            map_.insert(std::move(node));
        } else {
            map_.erase(stored);
            map_.emplace(assign(stored, key), list_.begin());
        }
        return false;
    }

    static View assign(Stored &stored, View key)
    {
        if constexpr (std::is_integral_v<View>)
            return stored = key;
        else
            return stored.assign(key.data(), key.size());
    }

    size_t capacity_;
    List list_;
    Map map_;
};

template <template <typename...> class MapOf, typename TextView> Made make(const Setup &setup)
{
    if (setup.texts)
        return std::make_unique<ListMap<std::string, TextView, MapOf>>(setup.capacity);
    return std::make_unique<ListMap<uint64_t, uint64_t, MapOf>>(setup.capacity);
}

} // namespace

Made make_std(const Setup &setup)
{
    return make<std::unordered_map, std::string_view>(setup);
}

Made make_absl([[maybe_unused]] const Setup &setup)
{
#ifdef HAVE_ABSL
    return make<absl::flat_hash_map, absl::string_view>(setup);
#else
    return nullptr;
#endif
}
