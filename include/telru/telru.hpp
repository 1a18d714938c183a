// telru for C++17: telru::cache<Key, Value>, over the C library.
//
//     telru::options o;
//     o.ttl = 10min;
//     telru::cache<std::string, Page> pages(1000, o);
//     auto page = pages.get_or_load(url, [&] { return fetch(url); });
//
// The rules of telru.h hold, but failures are exceptions. Lack of memory is std::bad_alloc, and any
// other failure is telru::error. An exception from your loader, step, visitor or constructor
// reaches the caller, and leaves the cache usable. Hash, Equal, the clock, on_remove and
// destructors must not throw. Each value is destroyed once, outside any lock.
//
// With -fno-exceptions the header calls std::abort where it would throw. Its names are then in an
// inline namespace of their own, so one program may have units of both kinds. The two kinds of
// cache are different types, so they cannot be passed from one kind of unit to the other.
#ifndef TELRU_TELRU_HPP
#define TELRU_TELRU_HPP

#include <telru/telru.h>

#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <exception>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

// This header does not use these, but programs may rely on getting them from it.
#include <climits>
#include <list>
#include <mutex>

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
#define TELRU_HPP_THROWS 1
#else
#define TELRU_HPP_THROWS 0
#endif

namespace telru
{
#if !TELRU_HPP_THROWS
inline namespace without_exceptions
{
#endif

// A length of time, in any unit of std::chrono. It is rounded up to whole milliseconds. One that is
// too long to count, such as duration::max(), means for ever. A negative one is TELRU_INVALID.
using duration = std::chrono::duration<double, std::milli>;

// What a call throws when it fails for a reason other than memory. status() is one of these:
// - TELRU_INVALID: an argument or an option is wrong, or the cache was moved from.
// - TELRU_BUSY: a step or a visitor tried to change the cache, a load would wait for itself, held
//   entries prevent a lower limit, or an entry has as many handles as it can have.
// - TELRU_UNSUPPORTED: the library was built without a feature that the call needs.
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

// The types from here on have another layout than in release 1.2. The namespace keeps the linker
// from giving their code to a unit that was built with that release's header.
#if TELRU_HPP_THROWS
inline namespace release_1_3
{
#endif

namespace detail
{
// A null function pointer or an empty std::function stands for no callback, as NULL does in C.
template <typename Function> bool is_set(const Function &function) noexcept
{
    if constexpr (std::is_pointer_v<Function>)
        return function != nullptr;
    else
        return true;
}

template <typename Signature> bool is_set(const std::function<Signature> &function) noexcept
{
    return static_cast<bool>(function);
}
} // namespace detail

// A clock, which returns milliseconds and never goes back. It is any callable that takes no
// argument. A clock that was written for telru_options also works, and its context is null.
class clock_function : public std::function<uint64_t()>
{
  public:
    // The base's constructors are not inherited, since with libc++ the last one here would hide the
    // one that takes a callable.
    clock_function() = default;
    // cppcheck-suppress noExplicitConstructor ; a clock is assigned as it is
    clock_function(std::nullptr_t) noexcept {}
    template <typename Clock, std::enable_if_t<std::is_invocable_r_v<uint64_t, Clock &>, int> = 0>
    // cppcheck-suppress noExplicitConstructor
    clock_function(Clock read) : std::function<uint64_t()>(std::move(read))
    {
    }
    template <typename Clock, std::enable_if_t<!std::is_invocable_v<Clock &> &&
                                                   std::is_invocable_r_v<uint64_t, Clock &, void *>,
                                               int> = 0>
    // cppcheck-suppress noExplicitConstructor
    clock_function(Clock read)
    {
        if (detail::is_set(read))
            std::function<uint64_t()>::operator=([read]() mutable { return read(nullptr); });
    }
};

// See telru_options. A duration of zero means none.
struct options { // NOLINT(clang-analyzer-optin.performance.Padding): new fields go last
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
    bool allow_zero_capacity = false;
    bool prefer_small = false;
    unsigned refresh_after_percent = 0;
    uint64_t hash_seed = 0;
};

// See telru_put_options.
struct put_options {
    uint64_t weight = 1;
    std::optional<duration> ttl{}; // leave it empty for the cache's default; zero is invalid
    bool if_absent = false;
    bool keep_deadline = false;
    bool or_remove = false;
    bool no_store = false; // for loaders only
};

namespace detail
{

#if TELRU_HPP_THROWS
inline constexpr bool has_exceptions = true;

[[noreturn]] inline void throw_for(telru_status status)
{
    if (status == TELRU_NO_MEMORY)
        throw std::bad_alloc();
    throw error(status == TELRU_BUSY || status == TELRU_UNSUPPORTED ? status : TELRU_INVALID);
}

// No exception may pass through the C library. So its callbacks run `work` in this function, which
// keeps what was thrown and returns false.
template <typename Work> bool catching(std::exception_ptr &thrown, Work &&work) noexcept
{
    try {
        work();
        return true;
    } catch (...) {
        thrown = std::current_exception();
        if (!thrown) // it came from another language
            thrown = std::make_exception_ptr(std::bad_exception());
        return false;
    }
}

inline void rethrow_any(const std::exception_ptr &thrown)
{
    if (thrown)
        std::rethrow_exception(thrown);
}
#else
inline constexpr bool has_exceptions = false;

[[noreturn]] inline void throw_for(telru_status)
{
    std::abort();
}

template <typename Work> bool catching(std::exception_ptr &, Work &&work) noexcept
{
    work();
    return true;
}

inline void rethrow_any(const std::exception_ptr &) {}
#endif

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

// A step or a visitor may only read the cache. The C library alone knows whether this thread is in
// one, and checks that before it looks at a call's key. So it is asked to remove no key at all.
inline void expect_outside_callback(telru_cache *cache)
{
    if (telru_remove(cache, nullptr, 1) == TELRU_BUSY)
        detail::throw_for(TELRU_BUSY);
}

// For a call that was allowed to change the cache. Any result that is not listed is an error.
inline bool was_stored(telru_status status)
{
    if (status == TELRU_EXISTS || status == TELRU_TOO_LARGE || status == TELRU_DISABLED ||
        status == TELRU_BUSY) // held entries leave no room
        return false;
    detail::expect_ok(status);
    return true;
}

// For a put, which also gets TELRU_BUSY if it was not allowed.
inline bool was_stored(telru_cache *cache, telru_status status)
{
    if (status == TELRU_BUSY)
        detail::expect_outside_callback(cache);
    return detail::was_stored(status);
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

template <typename Plain> Plain read_as(const void *bytes) noexcept
{
    Plain plain{};
    // NOLINTNEXTLINE(bugprone-sizeof-expression): it may be an address
    std::memcpy(&plain, bytes, sizeof plain);
    return plain;
}

// The argument for a std::string key. It is a view, so that a lookup makes no string.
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

// Holds a copy of some text, on the stack unless it is long.
class text_buffer
{
  public:
    // cppcheck-suppress uninitMemberVar ; copy() fills as much as it returns
    text_buffer() noexcept {}

    std::string_view copy(std::string_view text)
    {
        if (text.size() > sizeof short_)
            return long_.assign(text);
        return {short_, text.copy(short_, sizeof short_)};
    }

  private:
    char short_[256];
    std::string long_;
};

// What the C library gets as the key if a Key is not plain bytes. During a lookup it points to the
// caller's Key. In an entry it points to the copy in that entry's node.
template <typename Key> struct key_reference {
    const Key *key;
    uint64_t hash;
};

// Takes the place of the Key in a node if the C library stores the key's bytes itself.
struct no_key {
    template <typename Key> explicit no_key(const Key &) noexcept {}
};

// What an entry points to. If the key and the value are both plain bytes, the C library copies them
// and no node is allocated.
template <typename Key, typename Value> class node
{
  public:
    template <typename Given> explicit node(const Given &given) : key_(given), value_() {}
    node(const node &) = delete;
    ~node() { value_.~optional(); }

    const Key &key() const noexcept { return key_; }
    std::optional<Value> &value() noexcept { return value_; }
    const std::optional<Value> &value() const noexcept { return value_; }

    // Sets the value, which must be empty, to the result of `make`. That is built in place, since a
    // temporary would be destroyed under the lock. If `make` throws, the value stays empty.
    template <typename Make> void set(Make &&make, std::exception_ptr &thrown) noexcept
    {
        void *const place = std::addressof(value_);
        if (!detail::catching(thrown, [&] { ::new (place) std::optional<Value>(make()); }))
            ::new (place) std::optional<Value>();
    }

  private:
    Key key_;
    union {
        std::optional<Value> value_;
        uint16_t alignment_; // a node at an odd address would be taken for a parcel
    };
};

// How a loader's exception reaches the other threads that wait for that load.
//
// A failed load gives them only a number, and nothing tells when the last of them has read it. So
// the load succeeds instead, with a parcel as its no_store value. Each caller gets a handle to the
// parcel and throws what is in it, and the last release frees it. A parcel differs from a real
// value by its size in a cache that copies values, and by its odd address in one that points to
// nodes.
template <bool Copies, size_t ValueSize> class parcel
{
  public:
    // Makes the parcel the result of a load. False if there is no memory for it.
    bool offer(const std::exception_ptr &thrown, void **value, telru_put_options *how) noexcept
    {
        std::exception_ptr no_memory;
        if (!detail::catching(no_memory,
                              [&] { owned_ = std::make_unique<std::exception_ptr>(thrown); }))
            return false;
        how->no_store = true;
        if constexpr (Copies) {
            bytes_[0] = owned_.get();
            *value = bytes_;
            how->value_size = ValueSize == sizeof bytes_ ? sizeof(void *) : sizeof bytes_;
        } else {
            *value = reinterpret_cast<char *>(owned_.get()) + 1;
        }
        return true;
    }

    // Leaves it to the cache's deleter.
    void give() noexcept { (void)owned_.release(); }

    // The exception in a value of the C library, or null if that is a real value.
    static std::exception_ptr *open(void *value) noexcept
    {
        void *inside = nullptr;
        if constexpr (Copies) {
            if (telru_value_size(value) != ValueSize)
                inside = detail::read_as<void *>(value);
        } else if (reinterpret_cast<uintptr_t>(value) % 2 != 0) {
            inside = static_cast<char *>(value) - 1;
        }
        return static_cast<std::exception_ptr *>(inside);
    }

  private:
    std::unique_ptr<std::exception_ptr> owned_;
    void *bytes_[2] = {};
};

// Counts the parcels, which the C library takes for loads that succeeded. It uses only the atomic
// instructions that the processor has, so that no program needs libatomic or threads for it.
class parcel_count
{
  public:
    uint64_t read() const noexcept { return count_.load(); }

    void add_one() noexcept
    {
        if constexpr (std::atomic<number>::is_always_lock_free)
            count_++;
        else
            count_.store(count_.load() + 1); // two threads at once may count as one
    }

  private:
    using number = std::conditional_t<std::atomic<uint64_t>::is_always_lock_free, uint64_t, size_t>;
    std::atomic<number> count_{0};
};

} // namespace detail

// Keeps a value alive, even after its entry has left the cache. It may be empty. Every handle must
// be gone before its cache is destroyed or assigned to.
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

    // Another handle to the same value, also if its entry has left. It does not count as a use.
    handle clone() const
    {
        if (held_)
            detail::expect_ok(telru_retain(cache_, held_));
        return handle(cache_, held_, value_);
    }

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

// A cache can be moved but not copied, and its handles stay valid through a move. A cache that was
// moved from has a size of 0, and most calls on it throw.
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

    using parcel = detail::parcel<copies, sizeof(Value)>;
    using shown_key =
        std::conditional_t<std::is_same_v<Key, std::string>, std::string_view, const Key &>;

    // put takes most values by reference, so that it can read the key before the value moves. A
    // move does not change a trivially copyable value, and a reference to one would need a
    // definition of every static const member that is passed. So those are taken by value.
    static constexpr bool is_by_value = std::is_trivially_copyable_v<Value>;
    using value_argument = std::conditional_t<is_by_value, plain_value, plain_value &&>;
    template <bool ByValue> using if_by_reference = std::enable_if_t<!ByValue, int>;

    // An rvalue of another class, which its conversion to Value may move from.
    template <typename Other>
    using if_moved_to_value = std::enable_if_t<
        std::conjunction_v<std::is_class<Other>, std::negation<std::is_trivially_copyable<Other>>,
                           std::is_convertible<Other, plain_value>>,
        int>;

  public:
    // With the default Hash and Equal, a std::string key may be a string_view or a const char *.
    using key_argument = std::conditional_t<key_is_text, detail::text_key, const Key &>;

    explicit cache(size_t most_entries, const options &given = {}, Hash hash = Hash(),
                   Equal equal = Equal())
        : state_(new state{std::move(hash), std::move(equal), given.clock})
    {
        create(most_entries, given);
    }

    // `on_remove` gets the key, the value and the telru_reason, just before a value of the cache is
    // destroyed. A std::string key comes as a std::string_view. It runs whenever the deleter of
    // telru.h would: outside any lock, after the value's last handle has gone, and also for a
    // loaded value that was not stored. It may run on several threads at once, and must not throw.
    template <typename OnRemove, std::enable_if_t<!std::is_convertible_v<OnRemove, Hash>, int> = 0>
    cache(size_t most_entries, const options &given, OnRemove on_remove, Hash hash = Hash(),
          Equal equal = Equal())
        : state_(new state{std::move(hash), std::move(equal), given.clock})
    {
        constexpr bool fits =
            std::is_invocable_v<OnRemove &, shown_key, const Value &, telru_reason>;
        static_assert(fits, "telru::cache: on_remove must take the key (a std::string as a "
                            "std::string_view), a const Value & and a telru_reason");
        if constexpr (fits) {
            if (detail::is_set(on_remove))
                state_->on_remove.reset(new listener_for<OnRemove>(std::move(on_remove)));
        }
        create(most_entries, given);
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

    // Returns whether the value was stored. It is not if if_absent finds the key, if it is too
    // heavy, if held entries leave no room, or if the capacity is 0. A put that is refused has
    // still consumed a value that was moved into it.
    //
    // The key may be a part of the value, as in put(user.name, std::move(user)).
    bool put(key_argument key, value_argument value)
    {
        return store(key, std::move(value), nullptr);
    }

    bool put(key_argument key, value_argument value, const put_options &given)
    {
        return store(key, std::move(value), &given);
    }

    template <bool ByValue = is_by_value, if_by_reference<ByValue> = 0>
    bool put(key_argument key, const Value &value)
    {
        return store(key, value, nullptr);
    }

    template <bool ByValue = is_by_value, if_by_reference<ByValue> = 0>
    bool put(key_argument key, const Value &value, const put_options &given)
    {
        return store(key, value, &given);
    }

    template <typename Other, if_moved_to_value<Other> = 0>
    bool put(key_argument key, Other &&value)
    {
        return store(key, std::forward<Other>(value), nullptr);
    }

    template <typename Other, if_moved_to_value<Other> = 0>
    bool put(key_argument key, Other &&value, const put_options &given)
    {
        return store(key, std::forward<Other>(value), &given);
    }

    // Returns a copy of the value, or none on a miss.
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

    // Holds the value without copying it. The handle is empty on a miss.
    handle<Value> acquire(key_argument key)
    {
        const c_key k(*this, key);
        telru_handle *held = nullptr;
        if (!detail::was_found(telru_acquire(cache_, k.bytes(), k.size(), &held)))
            return {};
        return handle<Value>(cache_, held, value_of(telru_handle_value(held)));
    }

    // Holds the value, and calls `load` for it on a miss or when it is due for a refresh. Any other
    // hit allocates nothing. `load` takes no argument or a put_options &, and returns the value. If
    // a refresh throws, the caller gets the present value.
    //
    // Threads that miss one key together share one run of `load`. If that throws, they all throw
    // the same exception object. ThreadSanitizer reports such shared exceptions as races unless
    // libstdc++ is built with it too, since it cannot see their reference counts.
    template <typename Load> handle<Value> get_or_load(key_argument key, Load &&load)
    {
        constexpr bool takes_options = std::is_invocable_r_v<Value, Load &, put_options &>;
        static_assert(takes_options || std::is_invocable_r_v<Value, Load &>,
                      "telru::cache::get_or_load: the loader must take nothing or a put_options &, "
                      "and return a Value");
        auto make = [&](std::optional<plain_value> &value, put_options &given) {
            if constexpr (takes_options)
                value.emplace(std::invoke(load, given));
            else if constexpr (std::is_invocable_r_v<Value, Load &>)
                value.emplace(std::invoke(load));
        };
        for (;;) {
            if (handle<Value> held = loading<decltype(make)>(*this, key, make).run())
                return held;
        }
    }

    // Reads and changes an entry in one atomic step, and returns whether it stored a value. `step`
    // gets a pointer to the present value, or null. It returns the new value, or std::nullopt to
    // remove the key. It may take a put_options & too, which arrives with the present weight and
    // with keep_deadline set. It may move from the object that the key is a part of.
    template <typename Step> bool update(key_argument key, Step &&step)
    {
        using result = std::optional<plain_value>;
        constexpr bool takes_options =
            std::is_invocable_r_v<result, Step &, const Value *, put_options &>;
        static_assert(takes_options || std::is_invocable_r_v<result, Step &, const Value *>,
                      "telru::cache::update: the step must take a const Value *, perhaps with a "
                      "put_options &, and return a std::optional<Value>");
        c_key k(*this, key);
        detail::text_buffer text;
        k.copy_into(text);
        new_value next(key);
        k.point_into(*next);
        std::exception_ptr thrown;
        bool stores = false; // `next` cannot tell later: another thread may have evicted its node
        auto run = [&](const telru_item *present, void **value, telru_put_options *how) {
            const Value *const old = present ? value_of(present->value) : nullptr;
            put_options given;
            given.weight = how->weight;
            given.keep_deadline = how->keep_deadline;
            if constexpr (takes_options)
                next->set([&]() -> decltype(auto) { return step(old, given); }, thrown);
            else if constexpr (std::is_invocable_r_v<result, Step &, const Value *>)
                next->set([&]() -> decltype(auto) { return step(old); }, thrown);
            stores = next->value().has_value();
            if (thrown ||
                (stores && !detail::catching(thrown, [&] { detail::translate(given, *how); })))
                return TELRU_LEAVE;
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
        detail::rethrow_any(thrown);
        if (!stores)
            (void)detail::was_found(status);
        return stores && detail::was_stored(status) && next.give();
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

    // Removes the entries for which `test` is true, and returns their number. `test` gets each key
    // and value, and may only read the cache. If it throws, what was removed stays removed.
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
    uint64_t max_weight() const noexcept { return telru_max_weight(cache_); }
    void set_max_weight(uint64_t most) { detail::expect_ok(telru_set_max_weight(cache_, most)); }
    void flush() { detail::expect_ok(telru_flush(cache_)); }

    size_t purge_expired()
    {
        detail::expect_outside_callback(cache_);
        return telru_purge_expired(cache_);
    }

    telru_stats stats() const
    {
        const uint64_t parcels = state_ ? state_->parcels.read() : 0;
        telru_stats counts = TELRU_STATS_INIT;
        detail::expect_ok(telru_get_stats(cache_, &counts));
        const uint64_t others = counts.loads - counts.load_failures;
        counts.load_failures +=
            parcels < others ? parcels : others; // a load may not have ended yet
        return counts;
    }

  private:
    // Holds on_remove. A std::function would not take one that can only be moved.
    struct listener {
        virtual ~listener() = default;
        virtual void tell(shown_key key, const Value &value, telru_reason reason) = 0;
    };

    template <typename OnRemove> class listener_for final : public listener
    {
      public:
        explicit listener_for(OnRemove &&function) : function_(std::move(function)) {}

        void tell(shown_key key, const Value &value, telru_reason reason) override
        {
            (void)std::invoke(function_, key, value, reason);
        }

      private:
        OnRemove function_;
    };

    // What the callbacks need, at an address that a move does not change.
    struct state {
        Hash hash;
        Equal equal;
        clock_function clock;
        std::unique_ptr<listener> on_remove{};
        bool thread_safe = false;
        bool refreshes = false;
        bool sends_parcels = false;
        detail::parcel_count parcels{};
    };

    static std::exception_ptr *parcel_in(const state &s, void *value) noexcept
    {
        return s.sends_parcels ? parcel::open(value) : nullptr;
    }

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

        // These two make it independent of the caller's key, which may be about to be moved from.
        void copy_into([[maybe_unused]] detail::text_buffer &buffer)
        {
            if constexpr (key_is_text)
                form_ = buffer.copy(form_);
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
        explicit new_value(key_argument key) : place_(make(key)) {}

        node &operator*() noexcept { return *operator->(); }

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

        // Leaves the node to the cache's deleter. Always true.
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

    // One call of telru_get_or_load(). Nothing is allocated until its loader runs.
    template <typename Make> class loading
    {
      public:
        loading(cache &owner, key_argument key, Make &make)
            : cache_(owner.cache_), state_(owner.state_.get()), key_(key), c_key_(owner, key),
              make_(make)
        {
        }

        // The handle is empty if another thread's load failed and sent no parcel. The caller must
        // then try again.
        handle<Value> run()
        {
            telru_handle *held = nullptr;
            const telru_status status = telru_get_or_load_err(
                cache_, c_key_.bytes(), c_key_.size(),
                [](const void *key, size_t, void **value, telru_put_options *how,
                   void *self) noexcept {
                    return static_cast<loading *>(self)->load(key, value, how) ? 0 : 1;
                },
                this, &held, nullptr);
            if (status != TELRU_OK)
                detail::rethrow_any(thrown_);
            if (status == TELRU_LOAD_FAILED)
                return {};
            detail::expect_ok(status);
            parcel_.give();
            void *const value = telru_handle_value(held);
            if (const std::exception_ptr *const sent = parcel_in(*state_, value)) {
                thrown_ = *sent;
                telru_release(cache_, held);
                detail::rethrow_any(thrown_);
            }
            return handle<Value>(cache_, held, value_of(value));
        }

      private:
        bool load(const void *key_of_load, void **value, telru_put_options *how) noexcept
        {
            const bool is_refresh =
                state_->sends_parcels && state_->refreshes && is_present(key_of_load);
            if (detail::catching(thrown_, [&] {
                    loaded_.emplace(key_);
                    redirect(key_of_load, **loaded_);
                    put_options given;
                    make_((*loaded_)->value(), given);
                    detail::translate(given, *how);
                })) {
                loaded_->offer(value, how);
                return loaded_->give();
            }
            // Nobody waits for a refresh while its entry is present, and only a real failure makes
            // the C library fall back on that entry.
            if (!state_->sends_parcels || (is_refresh && is_present(key_of_load)) ||
                !parcel_.offer(thrown_, value, how))
                return false;
            state_->parcels.add_one();
            return true;
        }

        bool is_present(const void *key_of_load) const noexcept
        {
            return telru_contains(cache_, key_of_load, c_key_.size());
        }

        // The load's key still points to the caller's Key, and the new entry will get a copy of it.
        // This points it to the node's Key. Other threads compare their keys with it under the
        // shard's lock, so it is written in an update that changes nothing else.
        void redirect([[maybe_unused]] const void *key_of_load, [[maybe_unused]] const node &owner)
        {
            if constexpr (!key_is_bytes) {
                auto write = [&] {
                    static_cast<key_reference *>(const_cast<void *>(key_of_load))->key =
                        std::addressof(owner.key());
                };
                if (!state_->thread_safe)
                    return write();
                detail::expect_ok(telru_update(
                    cache_, c_key_.bytes(), c_key_.size(),
                    [](const telru_item *, void **, telru_put_options *, void *arg) noexcept {
                        (*static_cast<decltype(write) *>(arg))();
                        return TELRU_LEAVE;
                    },
                    &write));
            }
        }

        telru_cache *cache_;
        state *state_;
        key_argument key_;
        c_key c_key_;
        Make &make_;
        std::optional<new_value> loaded_;
        std::exception_ptr thrown_;
        parcel parcel_;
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
                    call(function_, text_.assign(key_of(item)), *value_of(item.value));
                else
                    call(function_, key_of(item), *value_of(item.value));
            });
        }

        void finish(telru_status status) const
        {
            detail::rethrow_any(thrown_);
            detail::expect_ok(status);
        }

      private:
        Function &function_;
        std::exception_ptr thrown_;
        std::string text_;
    };

    static decltype(auto) key_of(const telru_item &item) noexcept
    {
        if constexpr (key_is_text)
            return std::string_view(static_cast<const char *>(item.key), item.key_len);
        else if constexpr (key_is_bytes)
            return detail::read_as<Key>(item.key);
        else
            return static_cast<const node *>(item.value)->key();
    }

    static const Value *value_of(const void *stored) noexcept
    {
        if constexpr (copies)
            return std::launder(static_cast<const Value *>(stored));
        else // NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): no entry has a null node
            return std::addressof(*static_cast<const node *>(stored)->value());
    }

    // The C library's deleter.
    static void dispose(const telru_item *item, telru_reason reason, void *shared) noexcept
    {
        const state &s = *static_cast<const state *>(shared);
        if (const std::exception_ptr *const sent = parcel_in(s, item->value)) {
            delete sent;
            return;
        }
        if (s.on_remove)
            s.on_remove->tell(key_of(*item), *value_of(item->value), reason);
        if constexpr (!copies)
            delete static_cast<node *>(item->value);
    }

    void create(size_t most_entries, const options &given)
    {
        if (given.refresh_after_percent >= 100)
            detail::throw_for(TELRU_INVALID);
        telru_options chosen = TELRU_OPTIONS_INIT;
        chosen.thread_safe = given.thread_safe;
        chosen.shards = given.shards;
        chosen.policy = given.policy;
        chosen.max_weight = given.max_weight;
        chosen.max_entry_weight = given.max_entry_weight;
        chosen.keep_held = given.keep_held;
        chosen.soft_limits = given.soft_limits;
        chosen.default_ttl_ms = detail::milliseconds(given.ttl);
        chosen.idle_ms = detail::milliseconds(given.idle);
        chosen.refresh_ahead_ms = detail::milliseconds(given.refresh_ahead);
        chosen.refresh_retry_ms = detail::milliseconds(given.refresh_retry);
        chosen.allow_zero_capacity = given.allow_zero_capacity;
        chosen.prefer_small = given.prefer_small;
        chosen.refresh_after_percent = static_cast<uint8_t>(given.refresh_after_percent);
        chosen.hash_seed = given.hash_seed;
        chosen.copy_values = copies;
        state_->thread_safe = given.thread_safe;
        if constexpr (detail::has_exceptions)
            state_->sends_parcels = given.thread_safe; // otherwise no load has a second caller
        state_->refreshes = chosen.refresh_ahead_ms != 0;
        set_callbacks(chosen);
        detail::expect_ok(telru_create(&cache_, most_entries, &chosen));
    }

    void set_callbacks(telru_options &chosen) const noexcept
    {
        chosen.context = state_.get();
        if (!copies || state_->on_remove || state_->sends_parcels)
            chosen.deleter = dispose;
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
    }

    // A Value as it is, and anything else by its implicit conversion.
    template <typename Given> static decltype(auto) as_value(Given &&given)
    {
        if constexpr (std::is_same_v<std::decay_t<Given>, plain_value>)
            return std::forward<Given>(given);
        else
            return [&]() -> plain_value { return std::forward<Given>(given); }();
    }

    template <typename Given> bool store(key_argument key, Given &&value, const put_options *given)
    {
        telru_put_options chosen = TELRU_PUT_OPTIONS_INIT;
        if (given)
            detail::translate(*given, chosen);
        const telru_put_options *const how = given ? &chosen : nullptr;
        c_key k(*this, key);
        [[maybe_unused]] detail::text_buffer text;
        if constexpr (!std::is_reference_v<Given> &&
                      !std::is_trivially_copyable_v<std::decay_t<Given>>)
            k.copy_into(text);
        if constexpr (copies) {
            const Value &bytes = as_value(std::forward<Given>(value));
            return detail::was_stored(cache_,
                                      telru_put_copy(cache_, k.bytes(), k.size(),
                                                     std::addressof(bytes), sizeof(Value), how));
        } else {
            new_value made(key);
            k.point_into(*made);
            made->value().emplace(as_value(std::forward<Given>(value)));
            return detail::was_stored(cache_, telru_put_with(cache_, k.bytes(), k.size(),
                                                             std::addressof(*made), how)) &&
                   made.give();
        }
    }

    std::unique_ptr<state> state_;
    telru_cache *cache_ = nullptr;
};

} // namespace release_1_3, or without_exceptions
} // namespace telru

#undef TELRU_HPP_THROWS

#endif
