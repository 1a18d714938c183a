// telru for C++17: telru::cache<Key, Value>, over the C library.
//
//     telru::options o;
//     o.ttl = 10min;
//     telru::cache<std::string, Page> pages(1000, o);
//     auto page = pages.get_or_load(url, [&] { return fetch(url); });
//
// The rules of telru.h hold, with these in place of its statuses. Lack of memory is std::bad_alloc.
// Misuse is telru::error. An exception from your function or constructor reaches the caller, and
// leaves the cache usable; Hash, Equal, the clock and destructors must not throw. Each value is
// destroyed once, outside any lock.
#ifndef TELRU_TELRU_HPP
#define TELRU_TELRU_HPP

#include <telru/telru.h>

#include <atomic>
#include <chrono>
#include <climits>
#include <cmath>
#include <cstring>
#include <exception>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

namespace telru
{

// It takes any unit of std::chrono. A positive one rounds up to milliseconds, and one too long to
// count means for ever. The call that uses a negative one throws.
using duration = std::chrono::duration<double, std::milli>;

// TELRU_INVALID for a bad argument. TELRU_BUSY for a change from a step or a visitor, a load that
// needs itself, or a resize that held entries prevent.
class error : public std::runtime_error
{
  public:
    explicit error(telru_status status)
        : std::runtime_error(telru_strerror(status)), status_(status)
    {
    }
    telru_status status() const noexcept { return status_; }

  private:
    telru_status status_;
};

// Milliseconds that never go back: any callable that takes nothing, or a clock as in C, which gets
// null.
class clock_function : public std::function<uint64_t()>
{
  public:
    using std::function<uint64_t()>::function;
    clock_function() = default;
    template <typename Clock, std::enable_if_t<!std::is_invocable_v<Clock &> &&
                                                   std::is_invocable_r_v<uint64_t, Clock &, void *>,
                                               int> = 0>
    // cppcheck-suppress noExplicitConstructor ; a clock is assigned as it is
    clock_function(Clock read)
        : std::function<uint64_t()>([read]() mutable { return read(nullptr); })
    {
    }
};

// See telru_options. A duration of zero means none.
struct options {
    bool thread_safe = false;
    size_t shards = 1;
    telru_policy policy = TELRU_POLICY_LRU;
    uint64_t max_weight = 0;
    uint64_t max_entry_weight = 0;
    bool keep_held = false;
    bool soft_limits = false;
    clock_function clock{};
    duration ttl{};
    duration idle{};
    duration refresh_ahead{};
    duration refresh_retry{};
};

// See telru_put_options.
struct put_options {
    uint64_t weight = 1;
    std::optional<duration> ttl{}; // none for the cache's default; zero is invalid
    bool if_absent = false;
    bool keep_deadline = false;
    bool or_remove = false;
    bool no_store = false; // for loaders only
};

// A hold on an entry, or on nothing. It must go before the cache's contents do.
template <typename Value> class handle
{
  public:
    handle() = default;
    handle(handle &&other) noexcept { swap(other); }
    handle &operator=(handle &&other) noexcept
    {
        handle taken(std::move(other));
        swap(taken);
        return *this;
    }
    ~handle() { telru_release(cache_, held_); }

    explicit operator bool() const noexcept { return held_ != nullptr; }
    const Value &operator*() const noexcept { return *value_; }
    const Value *operator->() const noexcept { return value_; }

  private:
    template <typename, typename, typename, typename> friend class cache;

    handle(telru_cache *owner, telru_handle *held, const Value *value) noexcept
        : cache_(owner), held_(held), value_(value)
    {
    }

    void swap(handle &other) noexcept
    {
        std::swap(cache_, other.cache_);
        std::swap(held_, other.held_);
        std::swap(value_, other.value_);
    }

    telru_cache *cache_ = nullptr;
    telru_handle *held_ = nullptr;
    const Value *value_ = nullptr;
};

namespace detail
{

[[noreturn]] inline void throw_for(telru_status status)
{
    if (status == TELRU_NO_MEMORY)
        throw std::bad_alloc();
    throw error(status == TELRU_BUSY ? TELRU_BUSY : TELRU_INVALID);
}

inline void expect_ok(telru_status status)
{
    if (status != TELRU_OK)
        detail::throw_for(status);
}

inline bool was_found(telru_status status)
{
    if (status != TELRU_OK && status != TELRU_MISSING)
        detail::throw_for(status);
    return status == TELRU_OK;
}

// A change from a callback is refused before its key is looked at, and this key is malformed.
inline bool is_in_callback(telru_cache *cache) noexcept
{
    return telru_remove(cache, nullptr, 1) == TELRU_BUSY;
}

inline bool was_stored(telru_cache *cache, telru_status status)
{
    if (status == TELRU_EXISTS || status == TELRU_TOO_LARGE ||
        (status == TELRU_BUSY && !detail::is_in_callback(cache)))
        return false;
    detail::expect_ok(status);
    return true;
}

inline uint64_t milliseconds(duration span)
{
    if (!(span.count() >= 0))
        detail::throw_for(TELRU_INVALID);
    return span.count() < 0x1p63 ? static_cast<uint64_t>(std::ceil(span.count())) : TELRU_FOREVER;
}

inline void translate(const put_options &given, telru_put_options &how)
{
    how.ttl_ms = given.ttl ? milliseconds(*given.ttl) : 0;
    if (given.ttl && how.ttl_ms == 0)
        detail::throw_for(TELRU_INVALID);
    how.weight = given.weight;
    how.if_absent = given.if_absent;
    how.keep_deadline = given.keep_deadline;
    how.or_remove = given.or_remove;
    how.no_store = given.no_store;
}

// Runs `work` for a callback of the C library, through which no exception may pass.
template <typename Work> bool catching(std::exception_ptr &thrown, Work &&work) noexcept
{
    try {
        work();
        return true;
    } catch (...) {
        thrown = std::current_exception();
        return false;
    }
}

template <typename Plain> Plain read_as(const void *bytes) noexcept
{
    Plain plain{};
    // NOLINTNEXTLINE(bugprone-sizeof-expression): it may be an address
    std::memcpy(&plain, bytes, sizeof plain);
    return plain;
}

// What a std::string key may be given as.
class text_key
{
  public:
    template <typename Text,
              std::enable_if_t<std::is_convertible_v<const Text &, std::string_view> &&
                                   !std::is_convertible_v<const Text &, const char *>,
                               int> = 0>
    // cppcheck-suppress noExplicitConstructor ; converting is its job
    text_key(const Text &given) : text_(given)
    {
    }
    // cppcheck-suppress noExplicitConstructor
    text_key(const char *given) : text_(given ? given : (detail::throw_for(TELRU_INVALID), "")) {}

    std::string_view text() const noexcept { return text_; }

  private:
    std::string_view text_;
};

// The C key of a Key that is not plain bytes. A stored one points into its entry's node.
template <typename Key> struct key_reference {
    const Key *key;
    uint64_t hash;
};

struct no_key {
    template <typename Key> explicit no_key(const Key &) noexcept {}
};

// What an entry points to, unless its key and value are both plain bytes.
template <typename Key, typename Value> class node
{
  public:
    template <typename Given> explicit node(const Given &given) : key_(given), value_() {}
    node(const node &) = delete;
    ~node() { value_.~optional(); }

    const Key &key() const noexcept { return key_; }
    std::optional<Value> &value() noexcept { return value_; }
    const std::optional<Value> &value() const noexcept { return value_; }

    // The result is made in place, so that no temporary is destroyed under a lock.
    template <typename Make> void set(Make &&make)
    {
        try {
            ::new (static_cast<void *>(std::addressof(value_))) std::optional<Value>(make());
        } catch (...) {
            ::new (static_cast<void *>(std::addressof(value_))) std::optional<Value>();
            throw;
        }
    }

  private:
    Key key_;
    union {
        std::optional<Value> value_;
    };
};

// The C library tells a load's other callers only a number, which stands for an exception here.
// That is kept until every call that could have joined the load has returned.
class shared_failures
{
  public:
    // Lives for as long as a call that may load. Without thread_safe no load has other callers.
    class caller
    {
      public:
        explicit caller(shared_failures *all) : all_(all)
        {
            if (!all_)
                return;
            const std::lock_guard<std::mutex> guard(all_->mutex_);
            place_ = all_->tickets_.insert(all_->tickets_.end(), ++all_->last_ticket_);
        }
        caller(const caller &) = delete;

        ~caller()
        {
            if (!all_)
                return;
            std::list<failure> unwanted; // destroyed after the unlock
            const std::lock_guard<std::mutex> guard(all_->mutex_);
            if (own_)
                own_->last_ticket = all_->last_ticket_;
            all_->tickets_.erase(place_);
            const uint64_t oldest = all_->tickets_.empty() ? UINT64_MAX : all_->tickets_.front();
            while (!all_->failures_.empty() && all_->failures_.front().last_ticket < oldest)
                unwanted.splice(unwanted.end(), all_->failures_, all_->failures_.begin());
        }

        // Returns the number for the loader to return.
        int share(const std::exception_ptr &thrown) noexcept
        {
            std::exception_ptr lost;
            return all_ && catching(lost,
                                    [&] {
                                        const std::lock_guard<std::mutex> guard(all_->mutex_);
                                        all_->last_number_ = all_->last_number_ % INT_MAX + 1;
                                        own_ = &all_->failures_.emplace_back(
                                            failure{all_->last_number_, UINT64_MAX, thrown});
                                    })
                       ? own_->number
                       : -1;
        }

        [[noreturn]] void rethrow(int number) const
        {
            std::exception_ptr thrown;
            if (all_) {
                const std::lock_guard<std::mutex> guard(all_->mutex_);
                for (auto f = all_->failures_.rbegin(); !thrown && f != all_->failures_.rend(); ++f)
                    thrown = f->number == number ? f->thrown : nullptr;
            }
            if (thrown)
                std::rethrow_exception(thrown);
            throw std::bad_alloc(); // which kept it from being shared
        }

      private:
        struct failure {
            int number;
            uint64_t last_ticket; // of the calls that may want it
            std::exception_ptr thrown;
        };
        friend class shared_failures;

        shared_failures *all_;
        std::list<uint64_t>::iterator place_;
        failure *own_ = nullptr;
    };

  private:
    std::mutex mutex_;
    std::list<uint64_t> tickets_; // of the running calls, oldest first
    std::list<caller::failure> failures_;
    uint64_t last_ticket_ = 0;
    int last_number_ = 0;
};

} // namespace detail

// It can be moved, and its handles follow its contents. A cache that was moved from is empty, and
// throws on most calls.
template <typename Key, typename Value, typename Hash = std::hash<Key>,
          typename Equal = std::equal_to<Key>>
class cache
{
    static_assert(std::is_copy_constructible_v<Key>, "telru::cache: Key must be copyable");
    static_assert(std::is_invocable_r_v<size_t, Hash &, const Key &>,
                  "telru::cache: Key needs a std::hash, or a Hash of your own");
    static_assert(std::is_object_v<Value> && !std::is_array_v<Value> &&
                      std::is_move_constructible_v<Value>,
                  "telru::cache: Value must be an object that can be moved, and no array");

    static constexpr bool is_standard =
        std::is_same_v<Hash, std::hash<Key>> && std::is_same_v<Equal, std::equal_to<Key>>;
    static constexpr bool key_is_text = is_standard && std::is_same_v<Key, std::string>;
    static constexpr bool key_is_bytes =
        key_is_text ||
        (is_standard && (std::is_integral_v<Key> || std::is_enum_v<Key> || std::is_pointer_v<Key>));
    static constexpr bool copies = key_is_bytes && std::is_trivially_copyable_v<Value> &&
                                   std::is_trivially_copy_constructible_v<Value> &&
                                   alignof(Value) <= alignof(void *);

    using plain_value = std::remove_cv_t<Value>;
    using node = detail::node<std::conditional_t<key_is_bytes, detail::no_key, Key>, plain_value>;
    using key_reference = detail::key_reference<Key>;

  public:
    // With the default Hash and Equal, a std::string key may be a string_view or a const char *.
    using key_argument = std::conditional_t<key_is_text, detail::text_key, const Key &>;

    explicit cache(size_t most_entries, const options &given = {}, Hash hash = Hash(),
                   Equal equal = Equal())
        : state_(new state{std::move(hash),
                           std::move(equal),
                           given.clock,
                           given.thread_safe,
                           detail::milliseconds(given.refresh_ahead),
                           {},
                           {0}})
    {
        telru_options chosen = TELRU_OPTIONS_INIT;
        chosen.context = state_.get();
        chosen.copy_values = copies;
        if constexpr (!copies)
            chosen.deleter = [](const telru_item *item, telru_reason, void *) noexcept {
                delete static_cast<node *>(item->value);
            };
        if constexpr (!key_is_bytes) {
            chosen.hash = [](const void *key, size_t, void *) noexcept {
                return static_cast<const key_reference *>(key)->hash;
            };
            chosen.equal = [](const void *a, size_t, const void *b, size_t,
                              void *shared) noexcept -> bool {
                return static_cast<state *>(shared)->equal(
                    *static_cast<const key_reference *>(a)->key,
                    *static_cast<const key_reference *>(b)->key);
            };
        }
        if (state_->clock)
            chosen.clock = [](void *shared) noexcept {
                return static_cast<state *>(shared)->clock();
            };
        chosen.thread_safe = given.thread_safe;
        chosen.shards = given.shards;
        chosen.policy = given.policy;
        chosen.max_weight = given.max_weight;
        chosen.max_entry_weight = given.max_entry_weight;
        chosen.keep_held = given.keep_held;
        chosen.soft_limits = given.soft_limits;
        chosen.default_ttl_ms = detail::milliseconds(given.ttl);
        chosen.idle_ms = detail::milliseconds(given.idle);
        chosen.refresh_ahead_ms = state_->refresh_ahead_ms;
        chosen.refresh_retry_ms = detail::milliseconds(given.refresh_retry);
        detail::expect_ok(telru_create(&cache_, most_entries, &chosen));
    }

    cache(cache &&other) noexcept
        : state_(std::move(other.state_)), cache_(std::exchange(other.cache_, nullptr))
    {
    }

    cache &operator=(cache &&other) noexcept
    {
        cache taken(std::move(other));
        std::swap(state_, taken.state_);
        std::swap(cache_, taken.cache_);
        return *this;
    }

    ~cache() { telru_destroy(cache_); }

    // False if a present key, its weight or held entries keep it out.
    bool put(key_argument key, Value value) { return store(key, value, nullptr); }

    bool put(key_argument key, Value value, const put_options &given)
    {
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        detail::translate(given, how);
        return store(key, value, &how);
    }

    std::optional<plain_value> get(key_argument key)
    {
        static_assert(
            std::is_copy_constructible_v<Value>,
            "telru::cache::get copies the value; use acquire for one that cannot be copied");
        if constexpr (copies) {
            const c_key k(*this, key);
            alignas(Value) unsigned char copy[sizeof(Value)];
            if (!detail::was_found(
                    telru_get_copy(cache_, k.bytes(), k.size(), copy, sizeof copy, nullptr)))
                return std::nullopt;
            return std::optional<plain_value>(std::in_place,
                                              *std::launder(reinterpret_cast<const Value *>(copy)));
        } else if constexpr (std::is_copy_constructible_v<Value>) {
            const handle<Value> held = acquire(key);
            return held ? std::optional<plain_value>(std::in_place, *held) : std::nullopt;
        } else {
            return std::nullopt; // so that the assertion is the only error
        }
    }

    // Empty on a miss.
    handle<Value> acquire(key_argument key) { return hold(c_key(*this, key)); }

    // `load` takes nothing or a put_options &. Callers that miss one key together share one run of
    // it, and all get what it throws. A refresh that throws gives the present value.
    template <typename Load> handle<Value> get_or_load(key_argument key, Load &&load)
    {
        constexpr bool takes_options = std::is_invocable_r_v<Value, Load &, put_options &>;
        static_assert(takes_options || std::is_invocable_r_v<Value, Load &>,
                      "telru::cache::get_or_load: the loader must take nothing or a put_options &, "
                      "and return a Value");
        c_key k(*this, key);
        if (!may_be_due_for_refresh(k)) { // so that a hit allocates nothing
            if (handle<Value> held = hold(k))
                return held;
            state_->misses_counted_twice.fetch_add(1, std::memory_order_release);
        }
        new_value loaded(key, k);
        detail::shared_failures::caller caller(state_->thread_safe ? &state_->failures : nullptr);
        std::exception_ptr thrown;
        auto run = [&](void **value, telru_put_options *how) {
            const bool has_value = detail::catching(thrown, [&] {
                put_options given;
                if constexpr (takes_options)
                    loaded->value().emplace(std::invoke(load, given));
                else if constexpr (std::is_invocable_r_v<Value, Load &>)
                    loaded->value().emplace(std::invoke(load));
                detail::translate(given, *how);
            });
            if (!has_value)
                return caller.share(thrown);
            loaded.offer(value, how);
            loaded.give();
            return 0;
        };
        telru_handle *held = nullptr;
        int failure = 0;
        const telru_status status = telru_get_or_load_err(
            cache_, k.bytes(), k.size(),
            [](const void *, size_t, void **value, telru_put_options *how, void *arg) noexcept {
                return (*static_cast<decltype(run) *>(arg))(value, how);
            },
            &run, &held, &failure);
        if (status == TELRU_LOAD_FAILED && thrown)
            std::rethrow_exception(thrown);
        if (status == TELRU_LOAD_FAILED)
            caller.rethrow(failure);
        detail::expect_ok(status);
        return handle<Value>(cache_, held, value_of(telru_handle_value(held)));
    }

    // Atomic, and true if it stored. `step` gets the value or null, and may also take a put_options
    // &, which has the present weight and keep_deadline. It returns the new value, or none to
    // remove.
    template <typename Step> bool update(key_argument key, Step &&step)
    {
        using result = std::optional<plain_value>;
        constexpr bool takes_options =
            std::is_invocable_r_v<result, Step &, const Value *, put_options &>;
        static_assert(takes_options || std::is_invocable_r_v<result, Step &, const Value *>,
                      "telru::cache::update: the step must take a const Value *, perhaps with a "
                      "put_options &, and return a std::optional<Value>");
        c_key k(*this, key);
        new_value next(key, k);
        std::exception_ptr thrown;
        bool stores = false; // a node that was stored may be gone by the time that the call returns
        auto run = [&](const telru_item *present, void **value, telru_put_options *how) {
            const Value *const old = present ? value_of(present->value) : nullptr;
            put_options given;
            given.weight = how->weight;
            given.keep_deadline = how->keep_deadline;
            if (!detail::catching(thrown, [&] {
                    if constexpr (takes_options)
                        next->set([&]() -> decltype(auto) { return step(old, given); });
                    else if constexpr (std::is_invocable_r_v<result, Step &, const Value *>)
                        next->set([&]() -> decltype(auto) { return step(old); });
                    if (next->value())
                        detail::translate(given, *how);
                }))
                return TELRU_LEAVE;
            stores = next->value().has_value();
            if (stores)
                next.offer(value, how);
            return stores ? TELRU_STORE : TELRU_DROP;
        };
        const telru_status status = telru_update(
            cache_, k.bytes(), k.size(),
            [](const telru_item *present, void **value, telru_put_options *how,
               void *arg) noexcept {
                return (*static_cast<decltype(run) *>(arg))(present, value, how);
            },
            &run);
        if (thrown)
            std::rethrow_exception(thrown);
        if (!stores)
            (void)detail::was_found(status);
        return stores && detail::was_stored(cache_, status) && next.give();
    }

    bool remove(key_argument key)
    {
        const c_key k(*this, key);
        return detail::was_found(telru_remove(cache_, k.bytes(), k.size()));
    }

    bool contains(key_argument key) const
    {
        const c_key k(*this, key);
        return detail::was_found(telru_peek(cache_, k.bytes(), k.size(), nullptr));
    }

    // `test` gets each key and value, and may only read the cache. If it throws, what was removed
    // stays removed. Returns the number removed.
    template <typename Test> size_t remove_if(Test &&test)
    {
        static_assert(std::is_invocable_r_v<bool, Test &, const Key &, const Value &>,
                      "telru::cache::remove_if: the test must take a const Key & and a const Value "
                      "&, and return a bool");
        visit<Test> v(test);
        size_t removed = 0;
        const telru_status status = telru_remove_if(
            cache_,
            [](const telru_item *item, void *arg) noexcept {
                bool matches = false;
                static_cast<visit<Test> *>(arg)->show(
                    *item, [&](Test &f, const Key &key, const Value &value) {
                        matches = std::invoke(f, key, value);
                    });
                return matches;
            },
            &v, &removed);
        v.finish(status);
        return removed;
    }

    // `show` gets each key and value, most recently used first, and may only read the cache.
    template <typename Show> void for_each(Show &&show) const
    {
        static_assert(
            std::is_invocable_v<Show &, const Key &, const Value &>,
            "telru::cache::for_each: the function must take a const Key & and a const Value &");
        visit<Show> v(show);
        v.finish(telru_walk(
            cache_,
            [](const telru_item *item, void *arg) noexcept {
                return static_cast<visit<Show> *>(arg)->show(
                           *item, [](Show &f, const Key &key,
                                     const Value &value) { std::invoke(f, key, value); })
                           ? 0
                           : 1;
            },
            &v));
    }

    size_t size() const noexcept { return telru_size(cache_); }
    uint64_t weight() const noexcept { return telru_weight(cache_); }
    size_t capacity() const noexcept { return telru_capacity(cache_); }
    void resize(size_t most_entries) { detail::expect_ok(telru_resize(cache_, most_entries)); }
    void flush() { detail::expect_ok(telru_flush(cache_)); }

    size_t purge_expired()
    {
        if (detail::is_in_callback(cache_))
            detail::throw_for(TELRU_BUSY);
        return telru_purge_expired(cache_);
    }

    telru_stats stats() const
    {
        const uint64_t twice =
            state_ ? state_->misses_counted_twice.load(std::memory_order_acquire) : 0;
        telru_stats counts = TELRU_STATS_INIT;
        detail::expect_ok(telru_get_stats(cache_, &counts));
        counts.misses -= twice;
        return counts;
    }

  private:
    // What the callbacks need, at an address that a move does not change.
    struct state {
        Hash hash;
        Equal equal;
        clock_function clock;
        bool thread_safe;
        uint64_t refresh_ahead_ms;
        detail::shared_failures failures;
        std::atomic<uint64_t> misses_counted_twice; // by a get_or_load's two lookups
    };

    // A key as the C library gets it.
    class c_key
    {
      public:
        c_key(const cache &owner, key_argument key)
        {
            if constexpr (key_is_text)
                form_ = key.text();
            else if constexpr (key_is_bytes)
                form_ = key;
            else if (owner.state_)
                form_ = {std::addressof(key), owner.state_->hash(key)};
        }

        const void *bytes() const noexcept
        {
            if constexpr (key_is_text)
                return form_.data();
            else
                return &form_;
        }

        size_t size() const noexcept
        {
            if constexpr (key_is_text)
                return form_.size();
            else
                return sizeof form_; // NOLINT(bugprone-sizeof-expression): it may be an address
        }

        void point_into([[maybe_unused]] const node &owner) noexcept
        {
            if constexpr (!key_is_bytes)
                form_.key = std::addressof(owner.key());
        }

      private:
        std::conditional_t<key_is_text, std::string_view,
                           std::conditional_t<key_is_bytes, Key, key_reference>>
            form_{};
    };

    // A value on its way into the cache: on the stack if it will be copied, and else in a new node.
    class new_value
    {
      public:
        new_value(key_argument key, c_key &k) : place_(make(key)) { k.point_into(*operator->()); }

        node *operator->() noexcept
        {
            if constexpr (copies)
                return &place_;
            else
                return place_.get();
        }

        void offer(void **value, telru_put_options *how) noexcept
        {
            *value = operator->();
            if constexpr (copies) {
                *value = std::addressof(*place_.value());
                how->value_size = sizeof(Value);
            }
        }

        bool give() noexcept
        {
            if constexpr (!copies)
                (void)place_.release();
            return true;
        }

      private:
        static auto make(key_argument key)
        {
            if constexpr (copies)
                return node(key);
            else
                return std::make_unique<node>(key);
        }

        std::conditional_t<copies, node, std::unique_ptr<node>> place_;
    };

    // Shows entries to a user's function, until that throws.
    template <typename Function> class visit
    {
      public:
        explicit visit(Function &function) : function_(function) {}

        template <typename Call> bool show(const telru_item &item, Call call) noexcept
        {
            return !thrown_ && detail::catching(thrown_, [&] {
                if constexpr (key_is_text)
                    call(function_, text_.assign(static_cast<const char *>(item.key), item.key_len),
                         *value_of(item.value));
                else if constexpr (key_is_bytes)
                    call(function_, detail::read_as<Key>(item.key), *value_of(item.value));
                else
                    call(function_, static_cast<const node *>(item.value)->key(),
                         *value_of(item.value));
            });
        }

        void finish(telru_status status) const
        {
            if (thrown_)
                std::rethrow_exception(thrown_);
            detail::expect_ok(status);
        }

      private:
        Function &function_;
        std::exception_ptr thrown_;
        std::string text_;
    };

    static const Value *value_of(const void *stored) noexcept
    {
        if constexpr (copies)
            return std::launder(static_cast<const Value *>(stored));
        else
            return std::addressof(*static_cast<const node *>(stored)->value());
    }

    handle<Value> hold(const c_key &k)
    {
        telru_handle *held = nullptr;
        if (!detail::was_found(telru_acquire(cache_, k.bytes(), k.size(), &held)))
            return {};
        return handle<Value>(cache_, held, value_of(telru_handle_value(held)));
    }

    bool may_be_due_for_refresh(const c_key &k) const noexcept
    {
        uint64_t left = 0;
        return state_ && state_->refresh_ahead_ms != 0 &&
               (telru_time_left(cache_, k.bytes(), k.size(), &left) != TELRU_OK ||
                left <= state_->refresh_ahead_ms);
    }

    bool store(key_argument key, Value &value, const telru_put_options *how)
    {
        c_key k(*this, key);
        if constexpr (copies) {
            return detail::was_stored(cache_,
                                      telru_put_copy(cache_, k.bytes(), k.size(),
                                                     std::addressof(value), sizeof value, how));
        } else {
            new_value made(key, k);
            made->value().emplace(std::move(value));
            return detail::was_stored(cache_, telru_put_with(cache_, k.bytes(), k.size(),
                                                             made.operator->(), how)) &&
                   made.give();
        }
    }

    std::unique_ptr<state> state_;
    telru_cache *cache_ = nullptr;
};

} // namespace telru

#endif
