// telru.hpp on one thread. It is built with exceptions and without.
#include "values.hpp"

using namespace std::chrono_literals;

template <typename Cache, typename Key, typename Value>
static void exercise(const Key (&keys)[3], const Value (&values)[2])
{
    Cache cache(2);
    assert_true(cache.put(keys[0], values[0]) && cache.put(keys[1], values[1]));
    assert_true(cache.get(keys[0]) == values[0] && !cache.get(keys[2]) && !cache.acquire(keys[2]));
    assert_true(*cache.get_or_load(keys[2], [&] { return values[1]; }) == values[1]);
    assert_true(*cache.get_or_load(keys[2], [&] { return values[0]; }) == values[1]);
    assert_true(cache.contains(keys[0]) && !cache.contains(keys[1]) && cache.size() == 2);
    const telru_stats stats = cache.stats();
    assert_true(stats.hits == 2 && stats.misses == 3 && stats.loads == 1 && stats.evictions == 1);
    assert_true(cache.update(keys[0], [&](const Value *old) {
        return std::optional<Value>(*old == values[0] ? values[1] : values[0]);
    }));
    std::vector<Key> order;
    cache.for_each([&](const Key &key, const Value &value) {
        assert_true(value == values[1]);
        order.push_back(key);
    });
    assert_true((order == std::vector<Key>{keys[0], keys[2]}));
    assert_int_equal(cache.remove_if([&](const Key &key, const Value &) { return key == keys[2]; }),
                     1);
    assert_false(cache.update(keys[0], [](const Value *) { return std::nullopt; }));
    assert_false(cache.remove(keys[0]) || cache.size() != 0);
}

TEST(every_call_works_for_each_kind_of_key_and_value)
{
    enum class Colour : char { RED, GREEN, BLUE };
    const std::string texts[] = {std::string(100, 'a'), std::string("b\0c", 3), ""};
    exercise<telru::cache<int, double>>({1, 2, 3}, {1.5, 2.5});
    exercise<telru::cache<Colour, std::string>>({Colour::RED, Colour::GREEN, Colour::BLUE},
                                                {texts[0], texts[1]});
    exercise<telru::cache<std::string, int>>(texts, {1, 2});
    exercise<telru::cache<const std::string *, long double>>({texts, texts + 1, texts + 2},
                                                             {1.0L, 2.0L});
    exercise<telru::cache<Path, bool, PathHash>>({Path{1}, Path{2}, Path{1, 2}}, {false, true});
}

TEST(a_string_key_may_be_a_view_or_a_pointer)
{
    telru::cache<std::string, int> cache(10);
    assert_true(cache.put("key", 1));
    assert_true(cache.get(std::string_view("key!", 3)) == 1 && cache.contains(std::string("key")));
    assert_false(cache.contains(std::string_view()));
    assert_true(fails_with(TELRU_INVALID, [&] { cache.get(static_cast<const char *>(nullptr)); }));
}

TEST(a_key_that_does_not_equal_itself_never_matches)
{
    {
        telru::cache<double, Awkward> cache(10);
        const double nan = std::nan("");
        assert_int_equal(cache.get_or_load(nan, [] { return Awkward(1); })->number(), 1);
        assert_true(cache.put(nan, Awkward(2)) && cache.put(0.0, Awkward(3)));
        assert_true(!cache.contains(nan) && cache.contains(-0.0));
    }
    assert_int_equal(Awkward::alive, 0);
}

TEST(an_awkward_value_lives_until_its_last_handle_which_follows_a_moved_cache)
{
    {
        telru::cache<int, Awkward> first(1);
        assert_true(first.put(1, Awkward(1)));
        telru::cache<int, Awkward> second(5);
        telru::handle<Awkward> held = first.acquire(1);
        assert_true(second.put(9, Awkward(9)));
        second = std::move(first);
        assert_true(second.update(2, [](const Awkward *old) { return Awkward(old ? 0 : 2); }));
        assert_true(held->number() == 1 && Awkward::alive == 2 && second.capacity() == 1);
        held = second.acquire(2);
        assert_true((*held).number() == 2 && Awkward::alive == 1);
    }
    assert_true(Awkward::alive == 0 && Awkward::misaligned == 0);
}

TEST(a_put_is_false_if_a_present_key_its_weight_or_held_entries_keep_it_out)
{
    telru::options options;
    options.max_weight = 10;
    options.keep_held = true;
    telru::cache<int, std::string> cache(10, options);
    telru::put_options how;
    how.weight = 10;
    how.if_absent = true;
    assert_true(cache.put(1, "one", how) && !cache.put(1, "again", how) && cache.weight() == 10);
    {
        const auto held = cache.acquire(1);
        assert_false(cache.put(2, "two") ||
                     cache.update(2, [](const std::string *) { return "two"; }));
    }
    assert_true(cache.update(1, [](const std::string *old, telru::put_options &arrived) {
        assert_true(arrived.weight == 10 && arrived.keep_deadline);
        return *old + "!";
    }));
    how = {};
    how.weight = 11;
    how.or_remove = true;
    assert_false(cache.put(1, "heavy", how) || cache.contains(1));
}

static uint64_t now;

static uint64_t read_now()
{
    return now;
}

static bool follows_now(const telru::options &options)
{
    telru::cache<int, int> cache(1, options);
    cache.put(1, 1);
    now += 3600000;
    return !cache.contains(1);
}

TEST(a_clock_is_any_callable_and_an_empty_one_is_the_default)
{
    telru::options options;
    options.ttl = 1h;
    options.clock = read_now;
    assert_true(follows_now(options));
    options.clock = std::function<uint64_t()>(read_now);
    assert_true(follows_now(options));
    options.clock = [step = 0U]() mutable { return now + ++step; };
    assert_true(follows_now(options));
    options.clock = nullptr;
    assert_false(follows_now(options));
    options.clock = std::function<uint64_t()>();
    assert_false(follows_now(options));
    options.clock = static_cast<uint64_t (*)()>(nullptr);
    assert_false(follows_now(options));
    options.clock = static_cast<uint64_t (*)(void *)>(nullptr);
    assert_false(follows_now(options));
    options.clock = std::function<uint64_t(void *)>();
    assert_false(follows_now(options));
    options.clock = {};
    assert_false(follows_now(options));
}

TEST(durations_take_any_unit_and_round_up)
{
    telru::options options;
    options.ttl = 1min;
    options.clock = [] { return now; };
    telru::cache<int, int> cache(10, options);
    options.clock = [](void *) { return now; };
    telru::cache<int, int> as_in_c(10, options);
    telru::put_options how;
    how.ttl = 1ns;
    assert_true(cache.put(1, 1) && cache.put(2, 2, how) && as_in_c.put(1, 1));
    how.ttl = std::chrono::hours::max();
    assert_true(cache.put(3, 3, how) && cache.contains(2));
    now += 1;
    assert_true(cache.purge_expired() == 1 && cache.contains(1));
    now += 59999;
    assert_true(!cache.contains(1) && !as_in_c.contains(1) && cache.contains(3));
    for (const telru::duration wrong :
         {telru::duration(0), telru::duration(-1ns), telru::duration(std::nan(""))}) {
        how.ttl = wrong;
        assert_true(fails_with(TELRU_INVALID, [&] { cache.put(4, 4, how); }));
        assert_true(fails_with(TELRU_INVALID, [&] {
            cache.get_or_load(4, [&](telru::put_options &given) { return (given = how), 4; });
        }));
    }
    options.idle = -1s;
    assert_true(fails_with(TELRU_INVALID, [&] { telru::cache<int, int>(10, options); }));
    assert_true(fails_with(TELRU_INVALID, [] { telru::cache<int, int>(0); }));
}

#ifdef __cpp_exceptions
TEST(a_refresh_that_throws_gives_the_present_value)
{
    for (const bool thread_safe : {false, true}) {
        telru::options options;
        options.thread_safe = thread_safe;
        options.ttl = 10s;
        options.refresh_ahead = 5s;
        options.clock = [] { return now; };
        telru::cache<Path, int, PathHash> cache(10, options);
        int runs = 0;
        const auto load = [&] { return ++runs == 2 ? throw std::range_error("down") : runs; };
        assert_true(*cache.get_or_load({1}, load) == 1 && *cache.get_or_load({1}, load) == 1);
        now += 5000;
        assert_true(*cache.get_or_load({1}, load) == 1 && runs == 2);
        assert_true(*cache.get_or_load({1}, load) == 3 && cache.stats().load_failures == 1);

        // Neither a refresh whose entry has gone nor a first load has a value to fall back on.
        now += 5000;
        assert_true(throws<bool>(
            [&] { cache.get_or_load({1}, [&]() -> int { throw cache.remove({1}); }); }));
        assert_true(throws<bool>(
            [&] { cache.get_or_load({1}, [&]() -> int { throw cache.put({1}, 9); }); }));
        const telru_stats stats = cache.stats();
        assert_true(stats.loads == 5 && stats.load_failures == 3 && stats.rejections == 0);
    }
}

// It throws from the copy or move that `fuse` counts down to.
struct Fragile {
    Fragile() = default;
    Fragile(const Fragile &other) : text(fuse-- == 0 ? throw std::range_error("copy") : other.text)
    {
    }

    static inline int fuse = -1;

  private:
    std::string text = std::string(100, 'x');
};

TEST(an_exception_from_a_function_or_a_constructor_reaches_the_caller)
{
    telru::options options;
    options.thread_safe = true;
    telru::cache<int, Fragile> cache(10, options);
    int thrown = 0;
    for (int fuse = 0; fuse < 8; fuse++) {
        cache.flush();
        Fragile::fuse = fuse;
        thrown += throws<std::range_error>([&] {
            cache.put(1, Fragile());
            cache.get(1);
            cache.get_or_load(2, [] { return Fragile(); });
            cache.update(1, [](const Fragile *old) { return *old; });
        });
    }
    assert_true(thrown >= 4 && cache.size() == 2);
    int shown = 0;
    assert_true(throws<int>([&] { cache.for_each([&](int, const Fragile &) { throw ++shown; }); }));
    assert_true(throws<int>([&] {
        cache.remove_if([&](int, const Fragile &) { return ++shown == 2 ? true : throw 0; });
    }));
    assert_true(throws<int>([&] { cache.get_or_load(3, []() -> Fragile { throw 0; }); }));
    assert_true(shown == 3 && cache.size() == 1 && cache.stats().load_failures >= 1);
}
#endif

TEST(a_change_from_a_callback_or_a_load_that_needs_itself_is_busy)
{
    telru::cache<int, int> cache(10);
    assert_true(cache.put(1, 1));
    const std::function<void()> changes[] = {
        [&] { cache.put(2, 2); },
        [&] { cache.remove(1); },
        [&] { cache.flush(); },
        [&] { cache.resize(5); },
        [&] { cache.set_max_weight(5); },
        [&] { cache.purge_expired(); },
        [&] { cache.get_or_load(2, [] { return 2; }); },
        [&] { cache.update(2, [](const int *) { return 2; }); }};
    for (const std::function<void()> &change : changes) {
        assert_true(fails_with(TELRU_BUSY, [&] { cache.for_each([&](int, int) { change(); }); }));
        assert_true(fails_with(TELRU_BUSY,
                               [&] { cache.update(1, [&](const int *) { return change(), 5; }); }));
    }
    cache.for_each([&](int key, int value) { assert_true(cache.get(key) == value && value == 1); });
    assert_true(fails_with(TELRU_BUSY, [&] {
        cache.get_or_load(2, [&] { return *cache.get_or_load(2, [] { return 2; }); });
    }));
}

// Its destructor changes the cache, which it could not do under the lock.
struct Meddler {
    explicit Meddler(const std::function<void()> *given) : on_destruction(given) {}
    ~Meddler() { (*on_destruction)(); }

  private:
    const std::function<void()> *on_destruction;
};

TEST(a_value_is_destroyed_outside_any_lock)
{
    int refused = 0;
    std::function<void()> meddle;
    telru::cache<int, Meddler> cache(1);
    meddle = [&] { refused += fails_with(TELRU_BUSY, [&] { cache.remove(0); }); };
    std::optional<Meddler> model(Meddler{&meddle});
    for (int key = 1; key <= 3; key++)
        assert_true(cache.update(key / 2 + 1, [&](const Meddler *) { return model; }));
    assert_int_equal(cache.remove_if([](int, const Meddler &) { return true; }), 1);
    assert_int_equal(refused, 0);
}

TEST(a_disabled_cache_stores_nothing_but_still_loads)
{
    telru::options options;
    options.allow_zero_capacity = true;
    telru::cache<int, Awkward> cache(0, options);
    assert_false(cache.put(1, Awkward(1)) ||
                 cache.update(1, [](const Awkward *) { return Awkward(1); }));
    assert_int_equal(cache.get_or_load(1, [] { return Awkward(2); })->number(), 2);
    assert_true(cache.size() == 0 && Awkward::alive == 0);
    cache.resize(1);
    assert_true(cache.put(1, Awkward(1)));
}

TEST(the_weight_limit_can_be_read_and_changed)
{
    telru::options options;
    options.keep_held = true;
    telru::cache<int, int> cache(10, options);
    assert_true(cache.max_weight() == 0 && cache.put(1, 1) && cache.put(2, 2) && cache.put(3, 3));
    cache.set_max_weight(2);
    assert_true(cache.max_weight() == 2 && !cache.contains(1) && cache.size() == 2);
    const telru::handle<int> held[] = {cache.acquire(2), cache.acquire(3)};
    assert_true(held[0] && fails_with(TELRU_BUSY, [&] { cache.set_max_weight(1); }));
    assert_int_equal(cache.max_weight(), 2);
}

TEST(a_refresh_waits_for_its_part_of_the_lifetime)
{
    telru::options options;
    options.ttl = 2s;
    options.refresh_ahead = telru::duration::max();
    options.refresh_after_percent = 75;
    options.clock = [] { return now; };
    telru::cache<std::string, int> cache(10, options);
    int runs = 0;
    const auto load = [&] { return ++runs; };
    assert_int_equal(*cache.get_or_load("a", load), 1);
    now += 1499;
    assert_int_equal(*cache.get_or_load("a", load), 1);
    now += 1;
    assert_int_equal(*cache.get_or_load("a", load), 2);
    for (const unsigned wrong : {100U, 256U + 50U}) {
        options.refresh_after_percent = wrong;
        assert_true(fails_with(TELRU_INVALID, [&] { telru::cache<int, int>(10, options); }));
    }
}

// With several shards, the order of a traversal depends on the seed.
static std::vector<int> order_with_seed(uint64_t seed)
{
    telru::options options;
    options.thread_safe = true;
    options.shards = 8;
    options.hash_seed = seed;
    telru::cache<int, int> cache(1000, options);
    for (int key = 0; key < 100; key++)
        cache.put(key, key);
    std::vector<int> order;
    cache.for_each([&](int key, int) { order.push_back(key); });
    return order;
}

TEST(hash_seed_and_prefer_small_reach_the_library)
{
    assert_true(order_with_seed(1) == order_with_seed(1) &&
                order_with_seed(1) != order_with_seed(2));
    telru::options options;
    options.prefer_small = true;
    assert_true(fails_with(TELRU_INVALID, [&] { telru::cache<int, int>(10, options); }));
    options.policy = TELRU_POLICY_ADAPTIVE;
    assert_true((telru::cache<int, int>(10, options).put(1, 1)));
}

TEST(a_clone_is_one_more_hold_and_no_use)
{
    telru::cache<int, Awkward> cache(2);
    assert_false(telru::handle<Awkward>().clone() || cache.acquire(1).clone());
    assert_true(cache.put(1, Awkward(1)));
    telru::handle<Awkward> first = cache.acquire(1);
    assert_true(cache.put(2, Awkward(2)));
    telru::handle<Awkward> second = first.clone();
    assert_true(cache.put(3, Awkward(3)) && !cache.contains(1) && cache.stats().hits == 1);
    first = {};
    first = second.clone();
    second = {};
    assert_true(first->number() == 1 && Awkward::alive == 3);
    first = {};
    assert_int_equal(Awkward::alive, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_call_works_for_each_kind_of_key_and_value),
        cmocka_unit_test(a_string_key_may_be_a_view_or_a_pointer),
        cmocka_unit_test(a_key_that_does_not_equal_itself_never_matches),
        cmocka_unit_test(an_awkward_value_lives_until_its_last_handle_which_follows_a_moved_cache),
        cmocka_unit_test(a_put_is_false_if_a_present_key_its_weight_or_held_entries_keep_it_out),
        cmocka_unit_test(a_clock_is_any_callable_and_an_empty_one_is_the_default),
        cmocka_unit_test(durations_take_any_unit_and_round_up),
#ifdef __cpp_exceptions
        cmocka_unit_test(a_refresh_that_throws_gives_the_present_value),
        cmocka_unit_test(an_exception_from_a_function_or_a_constructor_reaches_the_caller),
#endif
        cmocka_unit_test(a_change_from_a_callback_or_a_load_that_needs_itself_is_busy),
        cmocka_unit_test(a_value_is_destroyed_outside_any_lock),
        cmocka_unit_test(a_disabled_cache_stores_nothing_but_still_loads),
        cmocka_unit_test(the_weight_limit_can_be_read_and_changed),
        cmocka_unit_test(a_refresh_waits_for_its_part_of_the_lifetime),
        cmocka_unit_test(hash_seed_and_prefer_small_reach_the_library),
        cmocka_unit_test(a_clone_is_one_more_hold_and_no_use),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
