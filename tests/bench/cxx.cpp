// The section on telru.hpp, beside what C++ programs write for themselves and beside the C calls.
#include "contender_telru.hpp"
#include "report.hpp"

#include <telru/telru.hpp>

#include <list>
#include <unordered_map>

namespace
{

// The keys are made beforehand and laid out in request order, as a caller would have them at hand.
template <typename Key> std::vector<Key> keys_of(const Ids &ids)
{
    std::vector<Key> keys;
    keys.reserve(ids.size());
    for (const uint64_t id : ids) {
        if constexpr (std::is_same_v<Key, std::string>)
            keys.push_back(everyday_text(id));
        else
            keys.push_back(scramble(id));
    }
    return keys;
}

// Pre-sized, and once full it reuses the victim's nodes of both containers.
template <typename Key, typename Value> class ListAndMap
{
  public:
    explicit ListAndMap(size_t capacity) : capacity_(capacity) { map_.reserve(capacity); }

    std::optional<Value> get(const Key &key)
    {
        const auto found = map_.find(key);
        if (found == map_.end())
            return std::nullopt;
        order_.splice(order_.begin(), order_, found->second);
        return found->second->second;
    }

    void put(const Key &key, Value value)
    {
        if (map_.size() < capacity_) {
            order_.emplace_front(&map_.emplace(key, order_.end()).first->first, value);
            map_.find(key)->second = order_.begin();
            return;
        }
        order_.splice(order_.begin(), order_, std::prev(order_.end()));
        auto node = map_.extract(*order_.front().first);
        node.key() = key;
        order_.front() = {&map_.insert(std::move(node)).position->first, value};
    }

  private:
    using Order = std::list<std::pair<const Key *, Value>>;

    size_t capacity_;
    Order order_;
    std::unordered_map<Key, typename Order::iterator> map_;
};

template <typename Key, typename Value> class CCalls
{
  public:
    explicit CCalls(size_t capacity)
        : options_(options_for(COPIED, {})), cache_(capacity, &options_)
    {
    }

    std::optional<Value> get(const Key &key)
    {
        const std::string_view bytes = view(key);
        Value value;
        if (telru_get_copy(cache_.get(), bytes.data(), bytes.size(), &value, sizeof value,
                           nullptr) != TELRU_OK)
            return std::nullopt;
        return value;
    }

    void put(const Key &key, Value value)
    {
        const std::string_view bytes = view(key);
        require(telru_put_copy(cache_.get(), bytes.data(), bytes.size(), &value, sizeof value,
                               nullptr));
    }

  private:
    static std::string_view view(const std::string &key) { return key; }
    static std::string_view view(const uint64_t &key) { return bytes_of(key); }

    telru_options options_;
    OwnedCache cache_;
};

// Returns the time, and adds to `hits`.
template <typename Cache, typename Key>
double take_turn(Cache &cache, const Key *keys, size_t count, size_t &hits)
{
    return nanoseconds([&] {
        for (const Key *key = keys; key != keys + count; key++) {
            if (const auto value = cache.get(*key))
                hits += *value;
            else
                cache.put(*key, 1);
        }
    });
}

template <typename Key, typename Value> void add_rows(const std::string &name)
{
    std::vector<double> speeds[2];
    for (const size_t capacity : EVERYDAY_CAPACITIES) {
        const Course course = steady_course(capacity, 0);
        const std::vector<Key> keys = keys_of<Key>(everyday_ids(capacity, length_of(course)));
        telru::cache<Key, Value> ours(capacity);
        ListAndMap<Key, Value> standard(capacity);
        CCalls<Key, Value> plain(capacity);
        std::vector<double> samples[3];
        size_t hits[3] = {0, 0, 0};
        for (size_t start = 0, count = course.warm_up; start < keys.size();
             start += count, count = course.turn) {
            const double times[] = {take_turn(ours, &keys[start], count, hits[0]),
                                    take_turn(standard, &keys[start], count, hits[1]),
                                    take_turn(plain, &keys[start], count, hits[2])};
            for (size_t i = 0; start != 0 && i < std::size(times); i++)
                samples[i].push_back(times[i]);
        }
        if (hits[0] != hits[1] || hits[0] != hits[2])
            throw std::runtime_error("the caches disagree on the hit count");
        for (size_t i = 0; i < 2; i++)
            speeds[i].push_back(summarise(samples[i + 1]).median / summarise(samples[0]).median);
    }
    for (size_t i = 0; i < 2; i++) {
        Row row = {name, i == 0 ? "std::list with std::unordered_map" : "the C calls"};
        speeds[i].push_back(geometric_mean(speeds[i]));
        for (const double speed : speeds[i])
            row.push_back(ratio_text(speed, 1));
        print_row(row);
    }
}

} // namespace

void report_cxx()
{
    print_header("The speed of telru::cache over another's.",
                 {"keys and values", "over", "2,000", "20,000", "200,000", "mean"});
    add_rows<std::string, int>("std::string, int");
    add_rows<uint64_t, uint64_t>("uint64_t, uint64_t");
}
