// How values enter and leave a telru::cache: put's arguments, and on_remove. It is built with
// exceptions and without.
#include <map>

#include "values.hpp"

struct User {
    std::string name;
};

// A move of it copies the name and then overwrites the original.
struct Secretive {
    explicit Secretive(std::string given) : name_(std::move(given)) {}
    Secretive(Secretive &&other) noexcept : name_(other.name_.data(), other.name_.size())
    {
        other.name_.assign(name_.size(), '#');
    }

    const std::string &name() const { return name_; }

  private:
    std::string name_;
};

// Each way to store a value whose key is inside it. `make` gives the value, and `key_in` its key.
template <typename Cache, typename Key, typename Make, typename KeyIn>
static void store_under_inner_key(const Key &key, Make make, KeyIn key_in)
{
    for (int way = 0; way < 4; way++) {
        Cache cache(10);
        auto value = make();
        const Key &inner = key_in(value);
        if (way == 0)
            cache.put(inner, std::move(value));
        else if (way == 1)
            cache.put(inner, std::move(value), telru::put_options());
        else if (way == 2)
            cache.update(inner, [&](const auto *) { return std::move(value); });
        else
            cache.get_or_load(inner, [&] { return std::move(value); });
        assert_true(cache.size() == 1 && cache.contains(key));
    }
}

TEST(a_key_may_be_inside_the_value_that_is_moved_in)
{
    using Text = std::string;
    for (const size_t length : {3U, 256U, 257U}) {
        const Text name(length, 'n');
        const auto user = [&] { return User{name}; };
        const auto name_of = [](const User &u) -> const Text & { return u.name; };
        store_under_inner_key<telru::cache<Text, User>>(name, user, name_of);
        store_under_inner_key<telru::cache<Text, Secretive>>(
            name, [&] { return Secretive(name); },
            [](const Secretive &s) -> const Text & { return s.name(); });

        // Here it is the conversion to the cache's Value that moves.
        telru::cache<Text, std::optional<User>> converting(10);
        User first = user();
        User second{name + "2"};
        assert_true(converting.put(first.name, std::move(first)) && converting.contains(name));
        assert_true(converting.put(second.name, std::move(second), {}) &&
                    converting.contains(name + "2"));
    }
    store_under_inner_key<telru::cache<Path, Path, PathHash>>(
        Path{1, 2},
        [] {
            return Path{1, 2};
        },
        [](const Path &p) -> const Path & { return p; });
}

TEST(a_key_may_be_behind_the_pointer_that_is_moved_in)
{
    telru::cache<std::string, std::shared_ptr<const User>> cache(10);
    auto same = std::make_shared<const User>(User{"ann"});
    auto converted = std::make_unique<User>(User{"bob"});
    assert_true(cache.put(same->name, std::move(same)) && cache.contains("ann"));
    assert_true(cache.put(converted->name, std::move(converted)) && cache.contains("bob"));
}

struct Limits {
    static const int most = 5; // it has no definition, so no reference may be bound to it
    unsigned flag : 1;
};

TEST(put_takes_whatever_converts_to_a_value)
{
    telru::cache<int, int> numbers(10);
    Limits limits = {1};
    assert_true(numbers.put(1, Limits::most) && numbers.put(2, limits.flag) && numbers.put(3, {}));
    assert_true(numbers.get(1) == 5 && numbers.get(2) == 1 && numbers.get(3) == 0);

    telru::cache<int, const std::string> texts(10);
    std::string kept = "kept";
    assert_true(texts.put(1, kept) && texts.put(2, {kept}) && texts.put(3, std::cref(kept), {}));
    assert_true(texts.put(4, "literal") && texts.put(5, {'a', 'b'}) &&
                texts.put(1, *texts.acquire(1)));
    assert_true(kept == "kept" && texts.get(1) == kept && texts.get(3) == kept &&
                texts.get(5) == "ab");

    telru::cache<int, std::unique_ptr<int>> owners(10);
    assert_true(owners.put(1, nullptr) && owners.put(2, {}) && !*owners.acquire(1));
}

TEST(a_refused_put_has_consumed_its_value)
{
    telru::cache<int, std::shared_ptr<int>> cache(10);
    telru::put_options how;
    how.if_absent = true;
    auto value = std::make_shared<int>(1);
    const std::weak_ptr<int> watcher = value;
    assert_true(cache.put(1, nullptr) && !cache.put(1, std::move(value), how) && watcher.expired());
}

static int number_in(int value)
{
    return value;
}

static int number_in(const Awkward &value)
{
    return value.number();
}

// Value i is stored under keys[i % 2].
template <typename Value, typename Hash, typename Key>
static void remove_in_every_way(const Key (&keys)[2])
{
    uint64_t clock_ms = 0;
    telru::options options;
    options.ttl = std::chrono::seconds(1);
    options.clock = [&] { return clock_ms; };
    std::multimap<int, telru_reason> seen;
    {
        telru::cache<Key, Value, Hash> first(
            1, options, [&](const auto &key, const Value &value, telru_reason reason) {
                assert_true(key == keys[number_in(value) % 2]);
                seen.emplace(number_in(value), reason);
            });
        telru::cache<Key, Value, Hash> cache = std::move(first);
        assert_true(cache.put(keys[0], Value(0)) && cache.put(keys[1], Value(1)) &&
                    cache.put(keys[1], Value(3)));
        telru::put_options how;
        how.if_absent = true;
        assert_false(cache.put(keys[1], Value(99), how)); // it was never the cache's
        {
            const telru::handle<Value> held = cache.acquire(keys[1]);
            assert_true(held && cache.remove(keys[1]) && seen.count(3) == 0);
        }
        cache.get_or_load(
            keys[0], [](telru::put_options &given) { return given.no_store = true, Value(4); });
        assert_true(cache.put(keys[1], Value(5)));
        clock_ms += 1000;
        assert_true(cache.purge_expired() == 1 && cache.put(keys[0], Value(6)));
        cache.flush();
        assert_true(cache.put(keys[1], Value(7)));
    }
    const std::multimap<int, telru_reason> expected = {
        {0, TELRU_EVICTED}, {1, TELRU_REPLACED}, {3, TELRU_REMOVED},  {4, TELRU_EVICTED},
        {5, TELRU_EXPIRED}, {6, TELRU_FLUSHED},  {7, TELRU_DESTROYED}};
    assert_true(seen == expected && Awkward::alive == 0);
}

TEST(on_remove_gets_each_value_once_with_its_key_and_reason)
{
    remove_in_every_way<int, std::hash<int>>({10, 11});
    remove_in_every_way<Awkward, std::hash<std::string>, std::string>({std::string(90, 'a'), ""});
    remove_in_every_way<int, PathHash, Path>({Path{1}, Path{2}});
}

struct LengthHash {
    size_t operator()(const std::string &text) const noexcept { return text.size(); }
};

TEST(on_remove_may_own_things_and_change_the_cache)
{
    using Cache = telru::cache<std::string, int, LengthHash>;
    Cache cache(
        10, {},
        [&cache, mark = std::make_unique<int>(-1)](auto key, int value, telru_reason reason) {
            static_assert(std::is_same_v<decltype(key), std::string_view>);
            if (reason == TELRU_REMOVED)
                cache.put(std::string(key), value * *mark);
        },
        LengthHash(), {});
    assert_true(cache.put("a", 5) && cache.remove("a") && cache.get("a") == -5);
} // NOLINT(clang-analyzer-cplusplus.NewDeleteLeaks): it does not follow the move of `mark`

TEST(a_third_argument_that_is_a_hash_or_is_null_is_no_on_remove)
{
    using Hash = std::function<size_t(int)>;
    int hashed = 0;
    telru::cache<int, int, Hash> by_lambda(9, {},
                                           [&](int) { return static_cast<size_t>(++hashed); });
    assert_true(by_lambda.put(1, 1) && hashed == 1);

    using OnRemove = void(int, const int &, telru_reason);
    telru::cache<int, int> caches[] = {{9, {}, static_cast<OnRemove *>(nullptr)},
                                       {9, {}, std::function<OnRemove>()},
                                       telru::cache<int, int>(9, {}, {}),
                                       telru::cache<int, int>(9, {}, std::hash<int>(), {})};
    for (telru::cache<int, int> &cache : caches)
        assert_true(cache.put(1, 1) && cache.remove(1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_may_be_inside_the_value_that_is_moved_in),
        cmocka_unit_test(a_key_may_be_behind_the_pointer_that_is_moved_in),
        cmocka_unit_test(put_takes_whatever_converts_to_a_value),
        cmocka_unit_test(a_refused_put_has_consumed_its_value),
        cmocka_unit_test(on_remove_gets_each_value_once_with_its_key_and_reason),
        cmocka_unit_test(on_remove_may_own_things_and_change_the_cache),
        cmocka_unit_test(a_third_argument_that_is_a_hash_or_is_null_is_no_on_remove),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
