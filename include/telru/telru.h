/**
 * @file
 * @brief A least-recently-used cache.
 *
 * A cache maps keys to values and holds a limited number of them. When it needs room it drops the
 * entry that was used longest ago. Most programs need only these calls:
 *
 * @code
 * telru_options options = TELRU_OPTIONS_INIT;
 * options.deleter = telru_free_value;
 * telru_cache *cache;
 * if (telru_create(&cache, 1000, &options) != TELRU_OK)
 *     return 1;
 * char *colour = strdup("red");
 * if (telru_put_str(cache, "apple", colour) != TELRU_OK)
 *     free(colour); // a put that fails leaves the value with you
 * const char *found = telru_get_str(cache, "apple");
 * puts(found ? found : "missing");
 * telru_remove_str(cache, "apple"); // frees the colour
 * telru_destroy(cache);
 * @endcode
 *
 * telru_put() and telru_get() take any bytes as the key. To store bytes in place of pointers, set
 * the option copy_values, and use telru_put_copy() and telru_get_copy(). Link with the flags that
 * "pkg-config --cflags --libs telru" prints, or with the CMake target telru::telru.
 *
 * Five rules hold, unless the comment on a call or an option says otherwise.
 *
 * 1. Keys are copied, values are not. A key is any bytes, and may be empty (NULL, 0). A stored key
 * is aligned for a pointer or uint64_t and is followed by a zero byte. A value is any pointer, even
 * NULL. Any argument may be borrowed from the cache. Entries never move.
 *
 * 2. A put that returns TELRU_OK gives the value to the cache; any other result leaves it with the
 * caller. The deleter runs exactly once for each value that is given, unless it is taken back.
 * Putting the pointer that a key already holds is a refresh: the stored key stays and no callback
 * runs for that entry.
 *
 * 3. A failed call changes nothing.
 *
 * 4. The library never exits, aborts or prints, and has no mutable global state. A NULL cache or a
 * malformed argument gives TELRU_INVALID (or 0, false, NULL, the fallback). A key longer than
 * TELRU_MAX_KEY_LEN gives TELRU_TOO_LARGE and is not read. Out parameters for values may be NULL.
 *
 * 5. No callback can deadlock or corrupt the cache. The deleter, loaders and waiters run outside
 * any lock and may call anything but telru_destroy(). before_remove and the callbacks of walk,
 * fold, update and remove_if may read; a call from them that would change the cache gets
 * TELRU_BUSY, and lookups do not promote. hash, equal, clock and the allocator must not call the
 * cache. Every callback must return: no longjmp, no exception, no thread cancellation. Outside
 * callbacks, no call is a cancellation point.
 *
 * Calls take constant time on average unless their comment says otherwise. Unless it is made
 * thread_safe, a cache takes no lock and serves one thread at a time, reads included.
 *
 * A build may leave features out: see docs/building.md. A call that needs one of them gets
 * TELRU_UNSUPPORTED and changes nothing, even with or_remove. TELRU_INVALID comes first.
 */
#ifndef TELRU_TELRU_H
#define TELRU_TELRU_H

/* With this defined, the preprocessed header is fit for a tool such as cffi. */
#ifndef TELRU_DECLARATIONS_ONLY
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#endif

/** The release that this header belongs to. */
#define TELRU_VERSION "1.4.0"

/** A capacity that sets no limit. */
#define TELRU_UNLIMITED SIZE_MAX

/** A lifetime that never ends. */
#define TELRU_FOREVER UINT64_MAX

/** The longest key, in bytes: 1 GiB. */
#define TELRU_MAX_KEY_LEN 1073741824U

/** The longest value that a cache copies, in bytes: 1 GiB. */
#define TELRU_MAX_VALUE_LEN 1073741824U

/** The most entries that a cache holds, 2^30. A greater capacity acts as this one. */
#define TELRU_MAX_ENTRIES 1073741824U

/** The most shards that a cache has. */
#define TELRU_MAX_SHARDS 32U

#ifndef TELRU_DOXYGEN
#ifdef __SIZEOF_SIZE_T__ /* a plain number, which generators of bindings can read */
#define TELRU_SIZE_OF_SIZE_T __SIZEOF_SIZE_T__
#else
#define TELRU_SIZE_OF_SIZE_T sizeof(size_t)
#endif
#endif

/* Users get no dllimport, so the same declarations serve the DLL and the static library. */
#if !defined(TELRU_BUILDING_SHARED)
#define TELRU_API
#elif defined(_WIN32)
#define TELRU_API __declspec(dllexport)
#else
#define TELRU_API __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

/** The result of a call. */
typedef enum telru_status {
    TELRU_OK = 0,          /**< Done. */
    TELRU_MISSING = 1,     /**< There is no such entry. */
    TELRU_EXISTS = 2,      /**< The key is present and if_absent was set. */
    TELRU_DISABLED = 3,    /**< The capacity is zero. */
    TELRU_REFUSED = 4,     /**< before_remove kept an entry. */
    TELRU_TOO_LARGE = 5,   /**< The key, the value or the weight is over its limit. */
    TELRU_BUSY = 6,        /**< It cannot be done from this callback, or with entries held. */
    TELRU_STALE = 7,       /**< The iterator or node is out of date. */
    TELRU_LOAD_FAILED = 8, /**< The loader returned nonzero. */
    TELRU_NO_MEMORY = 9,   /**< An allocation failed, or a buffer has no gap. */
    TELRU_INVALID = 10,    /**< An argument is malformed. */
    TELRU_IO_ERROR = 11,   /**< A file could not be read or written; errno tells why. */
    TELRU_BAD_FILE = 12,   /**< The file is cut, damaged, or of a newer format. */
    TELRU_PENDING = 13,    /**< The value is being loaded: see telru_load_begin(). */
    TELRU_UNSUPPORTED = 14 /**< This build, platform or kind of cache lacks it. */
} telru_status;

/** Why an entry leaves. */
typedef enum telru_reason {
    TELRU_EVICTED = 0,  /**< To make room, or by telru_evict(). */
    TELRU_REMOVED = 1,  /**< On request, as by telru_remove(). */
    TELRU_REPLACED = 2, /**< By a put of another value under its key. */
    TELRU_FLUSHED = 3,  /**< By telru_flush(). */
    TELRU_EXPIRED = 4,  /**< Its lifetime was over. */
    TELRU_DESTROYED = 5 /**< By telru_destroy(). */
} telru_reason;

/** The direction of an iterator. */
typedef enum telru_order {
    TELRU_MRU_FIRST = 0, /**< From the most recently used. */
    TELRU_LRU_FIRST = 1  /**< From the least recently used. */
} telru_order;

/**
 * How a cache picks the entry to evict.
 *
 * The adaptive policy resists scans and loops. Under it "promotes" means "counts as a use", and a
 * hit leaves iterators running. A traversal meets each entry once, and TELRU_LRU_FIRST is the exact
 * reverse of TELRU_MRU_FIRST, but the order is not otherwise promised. In a thread-safe cache its
 * lookups run in parallel, so equal may run on several threads at once, as hash and clock do.
 */
typedef enum telru_policy {
    TELRU_POLICY_LRU = 0,     /**< The least recently used, exactly. */
    TELRU_POLICY_ADAPTIVE = 1 /**< One that is unlikely to be used again. */
} telru_policy;

/** What telru_update() does after its step. */
typedef enum telru_action {
    TELRU_LEAVE = 0, /**< Nothing. */
    TELRU_STORE = 1, /**< Puts the value. */
    TELRU_DROP = 2   /**< Removes the key. */
} telru_action;

/** A cache. */
typedef struct telru_cache telru_cache;

/** A hold on an entry, which keeps its value alive. */
typedef struct telru_handle telru_handle;

/** A load that telru_load_begin() has opened, and that its caller must end. */
typedef struct telru_load telru_load;

/** A wait for a load. It is the caller's, and must stay where it is while it waits. */
typedef struct telru_waiter {
    /** Runs once, when the load ends. It gets TELRU_OK and a handle to release, or the failure, its
     * error and NULL. It may free or reuse the waiter, and call anything but telru_destroy(). */
    void (*done)(struct telru_waiter *waiter, telru_status status, int error, telru_handle *handle);
    /** For the caller's use. */
    void *arg;
    /** Private. Zero it before the first use. */
    void *private_pointers[6];
} telru_waiter;

/** A key and its value. Both are borrowed from the cache, and live until their entry leaves. */
typedef struct telru_item {
    const void *key; /**< The key's bytes. */
    size_t key_len;  /**< Their number. */
    void *value;     /**< The value. */
} telru_item;

/** A source of memory. Set both functions or neither. Neither may call the cache. While it refuses
 * the large blocks that a growing index needs, puts still succeed, but calls get slower. Lifetimes
 * need one block of up to 2 bytes an entry, or 3 with keep_held. While that is refused, a call that
 * would give one more entry a lifetime gets TELRU_NO_MEMORY. */
typedef struct telru_allocator {
    /** Returns size bytes aligned for a pointer and uint64_t, or NULL. */
    void *(*allocate)(size_t size, void *context);
    /** Frees a block; size is the one that it was allocated with. */
    void (*deallocate)(void *block, size_t size, void *context);
    /** Passed to both. */
    void *context;
} telru_allocator;

/** Settings for telru_create(). Start from TELRU_OPTIONS_INIT. */
typedef struct telru_options {
    /** Set by TELRU_OPTIONS_INIT, so that the struct can grow. */
    size_t struct_size;
    /** Releases a value that has left the cache. The key lives until it returns. */
    void (*deleter)(const telru_item *item, telru_reason reason, void *context);
    /** Asked before an entry leaves, except by take and destroy. Nonzero keeps the entry. If the
     * call has removed other entries by then, they stay removed. */
    int (*before_remove)(const telru_item *item, telru_reason reason, void *context);
    /** Gives equal keys the same number. Needs equal. Must not call the cache. */
    uint64_t (*hash)(const void *key, size_t key_len, void *context);
    /** Compares keys, which may differ in length. Needs hash. Must not call the cache. */
    bool (*equal)(const void *a, size_t a_len, const void *b, size_t b_len, void *context);
    /** Passed to every callback in this struct except the allocator's. */
    void *context;
    /** Supplies every byte that the cache uses. Several shards may call it at once. */
    telru_allocator allocator;
    /** Accepts capacity 0, a disabled cache: reads miss and puts get TELRU_DISABLED. */
    bool allow_zero_capacity;
    /** Makes each call atomic. A batch is atomic item by item, and a call on the whole cache shard
     * by shard. */
    bool thread_safe;
    /** The most that the entries' weights may add up to; 0 for no limit. */
    uint64_t max_weight;
    /** The lifetime of an entry that is given none, in milliseconds; 0 for no end. */
    uint64_t default_ttl_ms;
    /** Returns a time in milliseconds that never goes back; NULL for the system's monotonic clock.
     * That may run up to one kernel tick behind, so a lifetime of a second or more may be off by
     * that much. Where there is no operating system, a lifetime needs this option. Must not call
     * the cache. */
    uint64_t (*clock)(void *context);
    /** How many parts have a lock and an order of their own; 0 or 1 for one exact order. More than
     * one needs thread_safe: see telru_shard_count(). With several, a read from a callback that
     * runs under the lock may get TELRU_BUSY (or 0, false, NULL). */
    size_t shards;
    /** The most that one entry may weigh; 0 for max_weight divided by telru_shard_count(). A cache
     * without max_weight divides UINT64_MAX. With shards and max_weight, a small one lets updates
     * run in parallel. */
    uint64_t max_entry_weight;
    /** An entry also expires this long after its last put or promoting lookup; 0 for never. */
    uint64_t idle_ms;
    /** A get-or-load reloads an entry this close to its deadline: see telru_get_or_load_err(). */
    uint64_t refresh_ahead_ms;
    /** Makes runs repeatable, but lets whoever knows it pick keys that collide. 0 gives a random
     * seed, or a predictable one where there is no operating system. */
    uint64_t hash_seed;
    /** How the entry to evict is picked. */
    telru_policy policy;
    /** Stores copies of bytes, not pointers: see telru_put_copy(). */
    bool copy_values;
    /** Adds the memory that an entry takes to its weight, so max_weight counts real bytes. */
    bool count_bytes;
    /** Never evicts an entry that has a handle: see telru_acquire(). */
    bool keep_held;
    /** Must be zero. */
    uint8_t reserved[1];
    /** After a refresh that stores nothing, its entry is not due for another for this long. */
    uint64_t refresh_retry_ms;
    /** Moves entries, so that memory goes back to the system. A borrowed key or copy then lives
     * only until the next call that changes the cache, though it may be an argument of that call. A
     * held entry and a deleter's item stay where they are. */
    bool compact;
    /** Goes over the limits where held entries would make a call fail. Needs keep_held. */
    bool soft_limits;
    /** Where max_weight is the limit that binds, evicts heavy entries sooner than light ones that
     * are used as often. Fewer requests miss, and more bytes may. Needs TELRU_POLICY_ADAPTIVE. */
    bool prefer_small;
    /** Zeroes keys and copied values, after any deleter and before the call that lets go of them or
     * moves them returns. That includes a load's key, and what a save or a restore buffers. It does
     * not cover hashes, lengths, values that are pointed to, registers and their spills, saved
     * files or swap. An expired entry keeps its bytes until it is purged, replaced or dropped. */
    bool wipe;
    /** An entry is not due for a refresh until this part of its lifetime has passed: see
     * telru_get_or_load_err(). Under 100. Needs refresh_ahead_ms. */
    uint8_t refresh_after_percent;
    /** Must be zero. */
    uint8_t reserved_too[3];
} telru_options;

/** Settings for one put. Start from TELRU_PUT_OPTIONS_INIT. */
typedef struct telru_put_options {
    /** Set by TELRU_PUT_OPTIONS_INIT, so that the struct can grow. */
    size_t struct_size;
    /** Leaves a present key alone, with TELRU_EXISTS. */
    bool if_absent;
    /** Leaves a present key at its place in the order. */
    bool keep_order;
    /** What the entry counts towards max_weight. It starts as 1, and may be 0. */
    uint64_t weight;
    /** The lifetime in milliseconds; 0 for the cache's default, or TELRU_FOREVER. */
    uint64_t ttl_ms;
    /** The size of a value to copy, for a load, an update or telru_put_acquire(). */
    size_t value_size;
    /** A present key keeps its deadline; ttl_ms applies only to a new one. */
    bool keep_deadline;
    /** If the value cannot be stored, removes the old one as telru_remove() does, so that nobody
     * reads stale data. That covers a failure for weight, size, memory, held entries or capacity 0.
     * With if_absent a present key stays. */
    bool or_remove;
    /** Counts the put as giving the value even if the key already holds this pointer, so that the
     * deleter runs once more. That suits counted references. */
    bool new_reference;
    /** Gives the callers a handle to the value without storing it. It is valid only for a load and
     * for telru_put_acquire(). */
    bool no_store;
    /** Must be zero. */
    uint8_t reserved[12 - TELRU_SIZE_OF_SIZE_T];
} telru_put_options;

/** Counts since the cache was created, and two figures of its present state. Start from
 * TELRU_STATS_INIT. */
typedef struct telru_stats {
    size_t struct_size;     /**< Set by TELRU_STATS_INIT, so that the struct can grow. */
    uint64_t hits;          /**< Lookups that found their key; peek and contains do not count. */
    uint64_t misses;        /**< Those that did not. */
    uint64_t evictions;     /**< Entries that left as TELRU_EVICTED. */
    uint64_t expirations;   /**< Entries that left as TELRU_EXPIRED. */
    uint64_t loads;         /**< Loaders that have returned, failed ones included. */
    uint64_t load_failures; /**< Those that returned nonzero. */
    /** Puts and loaded values that were not stored because of TELRU_TOO_LARGE, TELRU_NO_MEMORY, or
     * TELRU_BUSY for held entries. A key that is too long does not count, nor does a loaded value
     * that was overruled or is no_store. */
    uint64_t rejections;
    /** The weight of the entries that left as TELRU_EVICTED. It stops at UINT64_MAX. */
    uint64_t evicted_weight;
    /** The loads that are open now, overruled ones included. */
    uint64_t open_loads;
    /** The bytes that the cache occupies now, with entries that have left but are held. With an
     * allocator it is exactly what that has handed out; otherwise it estimates what is resident. */
    uint64_t memory;
    /** The shards of a telru_shm that were emptied because a process died; otherwise 0. */
    uint64_t resets;
} telru_stats;

/* clang-format off */
/** The default options. */
#define TELRU_OPTIONS_INIT                                                                         \
    {sizeof(telru_options), NULL, NULL, NULL, NULL, NULL, {NULL, NULL, NULL}, false, false,        \
     0, 0, NULL, 0, 0, 0, 0, 0, TELRU_POLICY_LRU, false, false, false, {0}, 0, false, false,        \
     false, false, 0, {0}}

/** The settings of a plain put. */
#define TELRU_PUT_OPTIONS_INIT                                                                     \
    {sizeof(telru_put_options), false, false, 1, 0, 0, false, false, false, false, {0}}

/** Statistics that are ready to be filled. */
#define TELRU_STATS_INIT {sizeof(telru_stats), 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}
/* clang-format on */

/** An iterator. It lives on the caller's stack and needs no clean-up. */
typedef struct telru_iter {
    void *private_pointers[6];   /**< Private. */
    uint64_t private_numbers[6]; /**< Private. */
} telru_iter;

/* ---- Making a cache ---- */

/**
 * @brief Does what TELRU_OPTIONS_INIT does, for a language that cannot use the macro.
 * @param options The struct. Fields that this release does not know become zero.
 * @param size Its size in bytes, as the caller has declared it.
 * @return TELRU_OK, or TELRU_INVALID, which includes a size below that of release 1.0.
 */
TELRU_API telru_status telru_options_init(telru_options *options, size_t size);

/**
 * @brief Does what TELRU_PUT_OPTIONS_INIT does, for a language that cannot use the macro.
 *
 * A struct that is only zeroed gives a weight of 0, so no budget would ever apply.
 *
 * @param how The struct. Fields that this release does not know become zero.
 * @param size Its size in bytes, as the caller has declared it.
 * @return As telru_options_init().
 */
TELRU_API telru_status telru_put_options_init(telru_put_options *how, size_t size);

/**
 * @brief Makes an empty cache.
 *
 * Memory follows the entries held, never the capacity.
 *
 * @param out Receives the cache, or NULL on failure.
 * @param capacity The most entries to hold, or TELRU_UNLIMITED. 0 needs allow_zero_capacity.
 * @param options The settings, which are copied, or NULL for the defaults.
 * @return TELRU_OK, TELRU_NO_MEMORY, or TELRU_INVALID, which includes options that contradict
 * each other or that this release does not know.
 */
TELRU_API telru_status telru_create(telru_cache **out, size_t capacity,
                                    const telru_options *options);

/**
 * @brief Makes an empty cache that lives wholly in a buffer, and evicts when that is full.
 *
 * The cache never calls malloc() or maps memory. The buffer is one more limit, beside capacity and
 * max_weight: a put, update, load or touch evicts until it fits. Such a call fails for want of
 * space only with TELRU_REFUSED, or with TELRU_NO_MEMORY where held entries, borrowed arguments,
 * open loads and values that await their deleter leave no gap that is long enough. What it has
 * evicted by then stays evicted.
 *
 * Expired entries go first, and then the policy's victims; exactly so while all entries have one
 * size. But to join free space, or to make space for timers, any entry that is not held may go,
 * even the newest. That happens only once no expired entry is left, or those of 64 times the put's
 * size have given no gap. before_remove is asked about it. A put evicts live entries of about three
 * times its size at most, beyond single larger victims and a page of 32 timers. Entries never move.
 *
 * An argument may point into a stored key or copy, which then keeps its memory until the call ends.
 * If it points into a value that the cache only points to, hold that entry: the deleter may
 * otherwise run before the argument has been read.
 *
 * The deleter of an entry that is evicted for the buffer's space may run under the lock. It may
 * then only read, as before_remove does.
 *
 * A call that is refused for want of a gap has looked at the whole buffer, so it takes linear time,
 * and it may have evicted for nothing.
 *
 * An entry whose key and copied value are more than an eighth of the buffer, or than 16 MiB, gets
 * TELRU_TOO_LARGE and evicts nothing. telru_save() and telru_restore() get TELRU_UNSUPPORTED, and
 * compact and telru_reserve() do nothing.
 *
 * @param out Receives the cache, or NULL on failure.
 * @param buffer The memory, with any alignment. It must not move. It is the caller's again after
 * telru_destroy(), and a cache without a deleter may simply be abandoned.
 * @param size Its size in bytes. 16 KiB is always enough, and more than 32 GiB is not used.
 * @param capacity As for telru_create().
 * @param options As for telru_create(), but with no allocator and at most one shard.
 * @return As telru_create(); TELRU_NO_MEMORY if the buffer is too small.
 */
TELRU_API telru_status telru_create_in(telru_cache **out, void *buffer, size_t size,
                                       size_t capacity, const telru_options *options);

/**
 * @brief Releases every value and frees the cache.
 *
 * The deleter gets TELRU_DESTROYED, most recently used first, and a put from it gets TELRU_BUSY.
 * before_remove is not asked. Every handle must have been released, and no other call may be
 * running. Takes linear time.
 *
 * @param cache The cache, or NULL.
 */
TELRU_API void telru_destroy(telru_cache *cache);

/**
 * @brief Describes a status in English.
 * @param status Any number.
 * @return A string that lives forever; never NULL.
 */
TELRU_API const char *telru_strerror(telru_status status);

/**
 * @brief Names the release of the library in use.
 * @return A string such as "1.2.3" that lives forever.
 */
TELRU_API const char *telru_version(void);

/* ---- Copied values ---- */

/**
 * @brief Stores a copy of some bytes, in a cache made with copy_values.
 *
 * The copy is aligned like a key and followed by a zero byte. Lookups, handles and traversals lend
 * a pointer to it, and a held copy never changes or moves. Nothing is given to such a cache, so its
 * deleter is only a notice. The calls that give or take back a pointer get TELRU_INVALID, and so
 * does telru_free_value() as the deleter. Only the single source file on newlib cannot refuse that
 * deleter, for a cache in a buffer: never give it there.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param data The bytes, which stay the caller's. They may be in the cache, or none (NULL, 0).
 * @param size Their number. More than TELRU_MAX_VALUE_LEN is TELRU_TOO_LARGE, and is not read.
 * @param how The settings, or NULL for those of telru_put().
 * @return As telru_put_with(); TELRU_INVALID without copy_values.
 */
TELRU_API telru_status telru_put_copy(telru_cache *cache, const void *key, size_t key_len,
                                      const void *data, size_t size, const telru_put_options *how);

/**
 * @brief Finds and promotes a copied value, and copies it out.
 *
 * All of that is one atomic step, so threads need no handle.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param buffer Receives the bytes, without the zero byte that follows them.
 * @param buffer_size Its size.
 * @param size Receives the value's size if the key is present; may be NULL.
 * @return As telru_ref(); TELRU_INVALID without copy_values. If the buffer is too small the result
 * is TELRU_TOO_LARGE: only size is written, and it counts as neither a hit nor a miss.
 */
TELRU_API telru_status telru_get_copy(telru_cache *cache, const void *key, size_t key_len,
                                      void *buffer, size_t buffer_size, size_t *size);

/**
 * @brief Reads the size of a copied value.
 * @param value A value that a copying cache has lent, or NULL.
 * @return Its size in bytes; 0 for NULL.
 */
TELRU_API size_t telru_value_size(const void *value);

/* ---- Storing pointers ---- */

/**
 * @brief Stores a value as the most recently used.
 *
 * A present key has its key and value replaced. Otherwise a full cache evicts an entry. The cache
 * owns the value if, and only if, the result is TELRU_OK. Even a put that fails may have searched
 * for a victim, which can change an order that is not promised, and so end iterators.
 *
 * Never put a value again to extend its life: if its entry has left meanwhile, that gives it a
 * second time, and it is released twice. Use telru_touch() or idle_ms.
 *
 * @param cache The cache.
 * @param key The key, which is copied.
 * @param key_len Its length in bytes.
 * @param value Any pointer.
 * @return TELRU_OK, TELRU_DISABLED, TELRU_REFUSED, TELRU_TOO_LARGE, TELRU_BUSY, TELRU_NO_MEMORY or
 * TELRU_INVALID.
 */
TELRU_API telru_status telru_put(telru_cache *cache, const void *key, size_t key_len, void *value);

/**
 * @brief Stores a value with a weight, a lifetime or a condition.
 *
 * Entries are dropped until both limits hold: within a shard, expired ones first, then the least
 * recently used. If before_remove refuses one, or with keep_held one is acquired meanwhile, those
 * before it stay removed. A put, and so a refresh too, sets the weight anew and restarts the
 * lifetime.
 *
 * An entry with a lifetime is expired from its deadline on. No read, removal or traversal sees it
 * then, but it counts in size and weight until it is purged, replaced or dropped for room. Adding
 * or removing an entry that has a lifetime takes logarithmic time at worst.
 *
 * @param cache The cache.
 * @param key The key, which is copied.
 * @param key_len Its length in bytes.
 * @param value Any pointer.
 * @param how The settings, or NULL for those of telru_put().
 * @return As telru_put(), or TELRU_EXISTS. An entry heavier than max_entry_weight or the budget
 * gets TELRU_TOO_LARGE and evicts nothing.
 */
TELRU_API telru_status telru_put_with(telru_cache *cache, const void *key, size_t key_len,
                                      void *value, const telru_put_options *how);

/**
 * @brief Stores a value under a C string.
 * @param cache The cache.
 * @param key The same key as (key, strlen(key)).
 * @param value Any pointer.
 * @return As telru_put().
 */
TELRU_API telru_status telru_put_str(telru_cache *cache, const char *key, void *value);

/**
 * @brief A ready deleter that calls free() on the value.
 * @param item The item that left.
 * @param reason Ignored.
 * @param context Ignored.
 */
TELRU_API void telru_free_value(const telru_item *item, telru_reason reason, void *context);

/* ---- Looking up ---- */

/**
 * @brief Finds a value and makes it the most recently used.
 *
 * The value is borrowed: it lives until its entry leaves, which another thread can cause at any
 * moment. Threads that share values owned by the cache must use telru_acquire().
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param value Receives the value on success only; may be NULL.
 * @return TELRU_OK, TELRU_MISSING, TELRU_TOO_LARGE, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_ref(telru_cache *cache, const void *key, size_t key_len, void **value);

/**
 * @brief Finds and promotes a value, or returns NULL.
 *
 * The value is borrowed. Threads that share values owned by the cache must use telru_acquire().
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @return The value or NULL. telru_ref() tells a stored NULL from a miss.
 */
TELRU_API void *telru_get(telru_cache *cache, const void *key, size_t key_len);

/**
 * @brief Finds and promotes a value, or returns a fallback.
 *
 * The value is borrowed. Threads that share values owned by the cache must use telru_acquire().
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param fallback What to return where telru_ref() would fail.
 * @return The value or the fallback.
 */
TELRU_API void *telru_ref_or(telru_cache *cache, const void *key, size_t key_len, void *fallback);

/**
 * @brief Finds and promotes the value under a C string.
 *
 * The value is borrowed. Threads that share values owned by the cache must use telru_acquire().
 *
 * @param cache The cache.
 * @param key The same key as (key, strlen(key)).
 * @return As telru_get().
 */
TELRU_API void *telru_get_str(telru_cache *cache, const char *key);

/**
 * @brief Finds a value without promoting it.
 *
 * The value is borrowed. Threads that share values owned by the cache must use telru_acquire().
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param value Receives the value on success only; may be NULL.
 * @return TELRU_OK, TELRU_MISSING, TELRU_TOO_LARGE, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_peek(const telru_cache *cache, const void *key, size_t key_len,
                                  void **value);

/**
 * @brief Tests for a key without promoting it.
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @return Whether telru_peek() would succeed.
 */
TELRU_API bool telru_contains(const telru_cache *cache, const void *key, size_t key_len);

/* ---- Changing and removing ---- */

/**
 * @brief Reads an entry and changes it, atomically.
 *
 * The step runs once, under the lock, and may only read the cache. It gets the live entry or NULL.
 * value arrives as the present value or NULL. how arrives as a plain put's, but with keep_deadline
 * set and the present weight and value_size.
 *
 * In a copying cache the step points value at bytes that stay its own, and sets value_size. They
 * must live until this call returns, so keep them in arg and never in the step's local variables.
 * It must not write through the pointer that it was lent.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param step Says what to do.
 * @param arg Passed to step.
 * @return The result of the put or the remove; TELRU_OK for TELRU_LEAVE, which does not promote.
 */
TELRU_API telru_status telru_update(telru_cache *cache, const void *key, size_t key_len,
                                    telru_action (*step)(const telru_item *present, void **value,
                                                         telru_put_options *how, void *arg),
                                    void *arg);

/**
 * @brief Removes an entry and releases its value.
 *
 * A removal is final. Once it has returned TELRU_OK or TELRU_MISSING, the value that the key had is
 * never served again, even if it was just expiring. It also overrules a running load of the key.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @return TELRU_OK, TELRU_MISSING, TELRU_REFUSED, TELRU_TOO_LARGE, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_remove(telru_cache *cache, const void *key, size_t key_len);

/**
 * @brief Removes the entry under a C string.
 * @param cache The cache.
 * @param key The same key as (key, strlen(key)).
 * @return As telru_remove().
 */
TELRU_API telru_status telru_remove_str(telru_cache *cache, const char *key);

/**
 * @brief Removes an entry and gives its value back to the caller.
 *
 * Neither before_remove nor the deleter runs. It overrules a running load as telru_remove() does.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param value Receives the value on success only; may be NULL.
 * @return TELRU_OK, TELRU_MISSING, TELRU_TOO_LARGE, TELRU_INVALID, or TELRU_BUSY, which includes an
 * entry that a handle holds.
 */
TELRU_API telru_status telru_take(telru_cache *cache, const void *key, size_t key_len,
                                  void **value);

/**
 * @brief Removes every live entry that matches.
 *
 * It goes shard by shard, in linear time, and overrules every running load. So if it is called
 * often, slow loads are never stored.
 *
 * @param cache The cache.
 * @param match Runs under the lock, and may only read the cache.
 * @param arg Passed to match.
 * @param removed Receives the number removed; may be NULL.
 * @return TELRU_OK, TELRU_BUSY, TELRU_INVALID, or TELRU_REFUSED if it passed over an entry that
 * before_remove kept.
 */
TELRU_API telru_status telru_remove_if(telru_cache *cache,
                                       bool (*match)(const telru_item *item, void *arg), void *arg,
                                       size_t *removed);

/**
 * @brief Removes every entry, most recently used first, and gives the memory back.
 *
 * The capacity stays, and so does anything that the deleter puts. Every running load is
 * overruled. Takes linear time.
 *
 * @param cache The cache.
 * @return TELRU_OK, TELRU_BUSY, TELRU_INVALID, or TELRU_REFUSED. The entry that before_remove kept
 * is then the most recently used.
 */
TELRU_API telru_status telru_flush(telru_cache *cache);

/* ---- Lifetimes ---- */

/**
 * @brief Promotes a live entry and restarts its lifetime.
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param ttl_ms The lifetime in milliseconds; 0 for the cache's default, or TELRU_FOREVER.
 * @return TELRU_OK, TELRU_MISSING, TELRU_TOO_LARGE, TELRU_BUSY, TELRU_INVALID, or TELRU_NO_MEMORY
 * for an entry that had no lifetime. In a buffer that may be TELRU_REFUSED instead.
 */
TELRU_API telru_status telru_touch(telru_cache *cache, const void *key, size_t key_len,
                                   uint64_t ttl_ms);

/**
 * @brief Tells how long an entry has to live, without promoting it.
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param ms Receives the time to the sooner of the deadline and the idle limit, or TELRU_FOREVER,
 * on success only; may be NULL.
 * @return As telru_peek().
 */
TELRU_API telru_status telru_time_left(const telru_cache *cache, const void *key, size_t key_len,
                                       uint64_t *ms);

/**
 * @brief Removes every expired entry.
 *
 * Nothing calls it for you: no background thread runs. It passes over an entry that before_remove
 * refuses. Takes time in proportion to what has expired, and lets other threads in as it goes.
 *
 * @param cache The cache.
 * @return The number removed.
 */
TELRU_API size_t telru_purge_expired(telru_cache *cache);

/**
 * @brief Removes some expired entries, and tells a timer how long it may sleep.
 *
 * That time covers the present entries only, so ask again after storing a shorter lifetime. Entries
 * that before_remove refuses count towards neither most nor next_ms.
 *
 * @param cache The cache.
 * @param most The most to remove; 0 only asks.
 * @param next_ms Receives 0 if expired entries may remain, TELRU_FOREVER if no entry has a
 * lifetime, and otherwise the milliseconds to the next expiry; may be NULL.
 * @return The number removed.
 */
TELRU_API size_t telru_purge_some(telru_cache *cache, size_t most, uint64_t *next_ms);

/* ---- Handles and loading ---- */

/**
 * @brief Finds and promotes an entry, and holds it.
 *
 * A held entry leaves the cache like any other, but its deleter waits for the last
 * telru_release(). One entry can be held 2^23 times at once.
 *
 * With keep_held it is never evicted, though it can be removed, replaced or flushed, or expire and
 * be dropped. A put that held entries leave no room for gets TELRU_BUSY. The entry's place in the
 * order is then not promised, and acquire and release may end iterators.
 *
 * With soft_limits too, held entries make no put, load or lower limit fail. All else is evicted,
 * and the cache then goes over its limits. The next put that stores, or change of a limit, evicts
 * what it can of the excess; a release evicts nothing. Capacity 0 removes the held entries too.
 * Only an overflow of the weight or of TELRU_MAX_ENTRIES is still TELRU_BUSY.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param out Receives the handle, or NULL on failure. Required.
 * @return TELRU_OK, TELRU_MISSING, TELRU_TOO_LARGE, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_acquire(telru_cache *cache, const void *key, size_t key_len,
                                     telru_handle **out);

/**
 * @brief Stores a value and holds that very entry, in one step.
 *
 * It counts as neither a hit nor a miss. With no_store the handle is to a value that is in no
 * cache, as from a loader: that works at any weight and capacity, and touches no present key or
 * load. With if_absent as well, a present key still gives TELRU_EXISTS.
 *
 * @param cache The cache.
 * @param key The key, which is copied.
 * @param key_len Its length in bytes.
 * @param value Any pointer. In a copying cache it points to the value_size bytes that how gives.
 * @param how The settings, or NULL for those of telru_put(). A copy needs them.
 * @param out Receives the handle, or NULL on a failure other than TELRU_EXISTS. Required.
 * @return As telru_put_with(). With TELRU_EXISTS the value stays the caller's, and out holds the
 * present entry, which is promoted unless keep_order is set.
 */
TELRU_API telru_status telru_put_acquire(telru_cache *cache, const void *key, size_t key_len,
                                         const void *value, const telru_put_options *how,
                                         telru_handle **out);

/**
 * @brief Reads a held value. It takes no lock.
 * @param handle The handle, or NULL.
 * @return The value, which lives until the handle is released; NULL for a NULL handle.
 */
TELRU_API void *telru_handle_value(const telru_handle *handle);

/**
 * @brief Reads a held entry's key. It takes no lock.
 * @param handle The handle, or NULL.
 * @param key_len Receives the key's length; may be NULL.
 * @return The stored key, which lives until the handle is released; NULL for a NULL handle.
 */
TELRU_API const void *telru_handle_key(const telru_handle *handle, size_t *key_len);

/**
 * @brief Adds one more hold to a handle, for one more telru_release().
 *
 * It works after the entry has left too, and from any callback that may call the cache. It takes no
 * lock, and does not count as a use.
 *
 * @param cache The cache that the handle came from.
 * @param handle A handle that has not been released.
 * @return TELRU_OK, TELRU_INVALID, or TELRU_BUSY if the entry is held as often as it can be.
 */
TELRU_API telru_status telru_retain(telru_cache *cache, telru_handle *handle);

/**
 * @brief Lets go of a handle.
 *
 * If the entry has left and this was its last holder, the deleter runs now. From a callback that
 * runs under the lock, it runs when that call ends. With keep_held, an eviction that is already
 * under way may still count the entry as held. In a thread-safe cache any thread may release a
 * handle.
 *
 * @param cache The cache that the handle came from.
 * @param handle The handle, or NULL.
 */
TELRU_API void telru_release(telru_cache *cache, telru_handle *handle);

/**
 * @brief Holds an entry, loading it on a miss.
 *
 * Concurrent misses of one key run one loader, and share its result or its failure. Other keys
 * are not held up, and the loader may load them. It never waits for a load that telru_load_begin()
 * opened: on a miss it overrules that, and runs its own loader.
 *
 * A put, remove, take or flush during the load wins: the loaded value is not stored, and later
 * callers do not join that load. A value that is not stored, for that or any other reason, still
 * reaches the caller. Its deleter runs at the last release, with the reason of the call that won,
 * or else TELRU_EVICTED.
 *
 * In a copying cache the loader sets value_size in how, and points value at bytes that stay its
 * own. They must live until this call returns, so keep them in arg and never in the loader's local
 * variables.
 *
 * Never end a load with a pointer that the cache already owns. That is as unsafe as putting it
 * again: if its entry has left meanwhile, the value is released twice. See telru_load_renew().
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param load Runs on the caller's thread, outside any lock. It sets value, may set the weight and
 * lifetime in how, and returns 0, which gives the value to the cache. Nonzero is a failure, which
 * is not cached.
 * @param arg Passed to load.
 * @param out Receives the handle, or NULL on failure. Required.
 * @return TELRU_OK, TELRU_LOAD_FAILED, TELRU_TOO_LARGE for the key, TELRU_NO_MEMORY if the load
 * cannot be opened, TELRU_INVALID, or TELRU_BUSY, which includes a load that would wait for itself,
 * in one thread or across threads. If the loaded value cannot be copied, every caller gets
 * TELRU_NO_MEMORY or TELRU_TOO_LARGE. In a buffer, TELRU_REFUSED can stand in place of
 * TELRU_NO_MEMORY.
 */
TELRU_API telru_status telru_get_or_load(telru_cache *cache, const void *key, size_t key_len,
                                         int (*load)(const void *key, size_t key_len, void **value,
                                                     telru_put_options *how, void *arg),
                                         void *arg, telru_handle **out);

/**
 * @brief Holds an entry, loading it on a miss, and tells why a load failed.
 *
 * With refresh_ahead_ms, this call and telru_get_or_load() also run the loader when they hit an
 * entry that has at most that long to its deadline, unless the key is loading. Other callers get
 * the present value at once meanwhile. This one gets the new value, which replaces the old unless
 * it is no_store or overruled. If the loader fails it gets the present value, with TELRU_OK and the
 * error, or TELRU_LOAD_FAILED if there is none any more.
 *
 * An entry whose whole lifetime is within refresh_ahead_ms reloads on every hit, unless
 * refresh_after_percent is set. That part of the lifetime must then have passed too, counted from
 * the put, touch or renewal that set the deadline, or from a restore. keep_deadline keeps the
 * moment at which the entry falls due. With refresh_ahead_ms at TELRU_FOREVER the percentage alone
 * decides, which suits entries that each bring their own lifetime.
 *
 * A refresh that stores nothing leaves the old value, and the next hit tries again unless
 * refresh_retry_ms is set. If a no_store result makes the old value wrong, the loader must also
 * call telru_remove().
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param load As for telru_get_or_load().
 * @param arg Passed to load.
 * @param out Receives the handle, or NULL on failure. Required.
 * @param error Receives the result of the loader that this call ran or waited for, or else 0; may
 * be NULL.
 * @return As telru_get_or_load().
 */
TELRU_API telru_status telru_get_or_load_err(telru_cache *cache, const void *key, size_t key_len,
                                             int (*load)(const void *key, size_t key_len,
                                                         void **value, telru_put_options *how,
                                                         void *arg),
                                             void *arg, telru_handle **out, int *error);

#if !defined(TELRU_DOXYGEN) && !defined(TELRU_DECLARATIONS_ONLY)
/* A loader built with this header may set fields of `how` that release 1.0 has no room for. Going
 * through a newer function makes such a program refuse to start on that library. */
static inline telru_status
telru_get_or_load_inline(telru_cache *cache, const void *key, size_t key_len,
                         int (*load)(const void *, size_t, void **, telru_put_options *, void *),
                         void *arg, telru_handle **out)
{
    return telru_get_or_load_err(cache, key, key_len, load, arg, out, NULL);
}
#define telru_get_or_load telru_get_or_load_inline
#endif

/* ---- Loads that do not block ---- */

/**
 * @brief Holds an entry, or opens or joins its load, without waiting.
 *
 * The status tells whether the value is here. Separately, load tells whether this caller must fetch
 * it, which happens on the first miss and on a hit that is due for a refresh. It joins a
 * get-or-load's load too, and the rules of telru_get_or_load() on calls that win over a load hold
 * here. From a callback under the lock it serves only hits.
 *
 * A waiter's done runs inside the call that ends the load, on that thread, so in a thread-safe
 * cache it may run before this call has returned. Waiters are served in the order of joining, after
 * the value has been stored. If others still wait when a done begins, the load holds the value
 * until that done has returned, even if it stops them.
 *
 * @param cache The cache.
 * @param key The key.
 * @param key_len Its length in bytes.
 * @param waiter Waits for the load if the result is TELRU_PENDING; or NULL. It must not be waiting.
 * @param out Receives the handle with TELRU_OK, and otherwise NULL. Required.
 * @param load Receives a load if this caller is to fetch the value, and otherwise NULL. A load must
 * be ended once, before telru_destroy(), by telru_load_finish(), telru_load_renew() or
 * telru_load_fail(). In a thread-safe cache any thread may end it. Required.
 * @return TELRU_OK, TELRU_PENDING, TELRU_TOO_LARGE, TELRU_NO_MEMORY, TELRU_BUSY or TELRU_INVALID;
 * in a buffer also TELRU_REFUSED.
 */
TELRU_API telru_status telru_load_begin(telru_cache *cache, const void *key, size_t key_len,
                                        telru_waiter *waiter, telru_handle **out,
                                        telru_load **load);

/**
 * @brief Ends a load with its value, as a loader would, and tells the waiters.
 *
 * Never give a pointer that the cache already owns. If its entry has left meanwhile, the value is
 * released twice. To keep the value that you hold, use telru_load_renew().
 *
 * @param cache The cache.
 * @param load The load.
 * @param value Any pointer. In a copying cache it points to the value_size bytes that how gives,
 * which have been copied when this call returns.
 * @param how The settings, or NULL for those of telru_put(). A copy needs them.
 * @return TELRU_OK, which gives the value to the cache even if it is not stored. If a copy cannot
 * be made, TELRU_NO_MEMORY, TELRU_TOO_LARGE or in a buffer TELRU_REFUSED, which the waiters get
 * too. Only TELRU_BUSY, TELRU_UNSUPPORTED and TELRU_INVALID leave the load open.
 */
TELRU_API telru_status telru_load_finish(telru_cache *cache, telru_load *load, const void *value,
                                         const telru_put_options *how);

/**
 * @brief Ends a load by saying that a held value is still right, as after HTTP's 304.
 *
 * If the handle's entry is still in the cache, expired or not, and the load was not overruled, the
 * entry is promoted and its lifetime restarts as by telru_touch(). Otherwise nothing is stored. An
 * expired entry counts as gone once its key has been removed, or telru_remove_if() has run.
 * Either way the waiters get handles to that value, the load counts as a success, and the value is
 * released once. An entry that had no lifetime stays as it is if there is no memory to give it one,
 * which counts as a rejection, or if in a buffer before_remove refuses the space.
 *
 * @param cache The cache.
 * @param load The load.
 * @param handle A handle to the load's key. It stays the caller's, though a waiter may release it.
 * @param ttl_ms The lifetime in milliseconds; 0 for the cache's default, or TELRU_FOREVER.
 * @return TELRU_OK; or with the load left open: TELRU_BUSY, TELRU_UNSUPPORTED, or TELRU_INVALID,
 * which includes a NULL handle or another key's.
 */
TELRU_API telru_status telru_load_renew(telru_cache *cache, telru_load *load, telru_handle *handle,
                                        uint64_t ttl_ms);

/**
 * @brief Ends a load without a value. The waiters get TELRU_LOAD_FAILED.
 * @param cache The cache.
 * @param load The load.
 * @param error For the waiters; not 0.
 * @return TELRU_OK; or TELRU_BUSY or TELRU_INVALID, which leave the load open.
 */
TELRU_API telru_status telru_load_fail(telru_cache *cache, telru_load *load, int error);

/**
 * @brief Reads a load's key.
 * @param load The load, or NULL.
 * @param key_len Receives the key's length; may be NULL.
 * @return A stored key, which lives until the load is ended; NULL for a NULL load.
 */
TELRU_API const void *telru_load_key(const telru_load *load, size_t *key_len);

/**
 * @brief Takes a waiter off its load, which goes on.
 *
 * Any callback that may call the cache may do so, another waiter's done included.
 *
 * @param cache The cache.
 * @param waiter The waiter.
 * @return true if its done will now never run. false if it is not waiting, which includes a done
 * that has begun and may still be running on another thread.
 */
TELRU_API bool telru_stop_waiting(telru_cache *cache, telru_waiter *waiter);

/* ---- Limits and figures ---- */

/**
 * @brief Counts the entries.
 * @param cache The cache.
 * @return The count, which includes expired entries until they are purged.
 */
TELRU_API size_t telru_size(const telru_cache *cache);

/**
 * @brief Tests for an empty cache.
 * @param cache The cache.
 * @return Whether its size is 0; false for a NULL cache.
 */
TELRU_API bool telru_is_empty(const telru_cache *cache);

/**
 * @brief Adds up the entries' weights.
 *
 * The sum never overflows: a cache with no max_weight acts as if it were UINT64_MAX.
 *
 * @param cache The cache.
 * @return The sum, which includes expired entries until they are purged.
 */
TELRU_API uint64_t telru_weight(const telru_cache *cache);

/**
 * @brief Reads the capacity.
 * @param cache The cache.
 * @return The number given to telru_create() or telru_resize().
 */
TELRU_API size_t telru_capacity(const telru_cache *cache);

/**
 * @brief Changes the capacity, evicting what no longer fits.
 *
 * Takes time in proportion to what it evicts, and holds every shard's lock meanwhile. It gives
 * memory back, and with compact a large shrink gives back all that it has freed. If it fails, what
 * it has evicted by then stays evicted.
 *
 * @param cache The cache.
 * @param capacity As for telru_create().
 * @return TELRU_OK, or with the old capacity kept: TELRU_REFUSED, TELRU_INVALID, TELRU_NO_MEMORY
 * where shards had to merge, or TELRU_BUSY, which includes held entries that would not fit.
 */
TELRU_API telru_status telru_resize(telru_cache *cache, size_t capacity);

/**
 * @brief Reads the weight limit.
 * @param cache The cache.
 * @return The limit given to telru_create() or telru_set_max_weight(); 0 for none.
 */
TELRU_API uint64_t telru_max_weight(const telru_cache *cache);

/**
 * @brief Changes the weight limit, evicting what no longer fits.
 * @param cache The cache.
 * @param max_weight The limit, or 0 for none.
 * @return As telru_resize().
 */
TELRU_API telru_status telru_set_max_weight(telru_cache *cache, uint64_t max_weight);

/**
 * @brief Drops the least recently used entry, or the one that the policy picks.
 *
 * An expired entry goes first, if there is one. With several shards, the fullest one loses an
 * entry.
 *
 * @param cache The cache.
 * @return TELRU_OK, TELRU_MISSING if it is empty, TELRU_REFUSED, TELRU_INVALID, or TELRU_BUSY,
 * which includes a cache whose every entry keep_held keeps.
 */
TELRU_API telru_status telru_evict(telru_cache *cache);

/**
 * @brief Sizes the table now, so that no later put has to grow it.
 *
 * The table then keeps that size, through a flush too, until a lower reservation or capacity. Takes
 * time in proportion to count.
 *
 * @param cache The cache.
 * @param count The entries to prepare for. More than the capacity means the capacity.
 * @return TELRU_OK, TELRU_NO_MEMORY, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_reserve(telru_cache *cache, size_t count);

/**
 * @brief Counts the shards.
 *
 * Each shard has its own lock and its own order, and they share the limits. A put evicts only if
 * the whole cache lacks room, or a little early beside other threads' calls. The count asked for is
 * rounded down to a power of two, at most TELRU_MAX_SHARDS, and halved until each limit is at least
 * 32 times the count. Lowering a limit can lower the count; nothing raises it.
 *
 * @param cache The cache.
 * @return The count.
 */
TELRU_API size_t telru_shard_count(const telru_cache *cache);

/**
 * @brief Reads the statistics.
 * @param cache The cache.
 * @param stats Set to TELRU_STATS_INIT beforehand. Fields that this release lacks become 0.
 * @return TELRU_OK, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_get_stats(const telru_cache *cache, telru_stats *stats);

/* ---- Traversals ---- */

/**
 * @brief Visits the entries, most recently used first.
 *
 * Takes linear time, and in a thread-safe cache holds the lock meanwhile.
 *
 * @param cache The cache.
 * @param visit Called for each entry; nonzero stops the walk. It may read the cache.
 * @param arg Passed to visit.
 * @return TELRU_OK, also if visit stopped it; TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_walk(const telru_cache *cache,
                                  int (*visit)(const telru_item *item, void *arg), void *arg);

/**
 * @brief Folds the entries, most recently used first, in linear time.
 * @param cache The cache.
 * @param step Returns the next state. It may read the cache.
 * @param state The first state.
 * @return The last state.
 */
TELRU_API void *telru_fold(const telru_cache *cache,
                           void *(*step)(const telru_item *item, void *state), void *state);

/**
 * @brief Folds the entries, least recently used first, in linear time.
 * @param cache The cache.
 * @param step Returns the next state. It may read the cache.
 * @param state The first state.
 * @return The last state.
 */
TELRU_API void *telru_foldr(const telru_cache *cache,
                            void *(*step)(const telru_item *item, void *state), void *state);

/**
 * @brief Lists the entries, most recently used first, in linear time.
 *
 * Another thread can free a listed key or value at any moment. Use telru_walk() there. With
 * compact, a put or a removal may move all the listed entries, so use telru_remove_if() to remove
 * several.
 *
 * @param cache The cache.
 * @param items Receives borrowed keys and values, which live until their entries leave.
 * @param length The length of items.
 * @return The number written.
 */
TELRU_API size_t telru_to_array(const telru_cache *cache, telru_item *items, size_t length);

/**
 * @brief Starts an iteration.
 *
 * An iterator never touches freed memory or repeats an item: a change of order or contents that
 * is not its own ends it as stale. It must not outlive the cache, and serves one thread.
 *
 * @param iter The iterator.
 * @param cache The cache.
 * @param order TELRU_MRU_FIRST or TELRU_LRU_FIRST.
 */
TELRU_API void telru_iter_init(telru_iter *iter, telru_cache *cache, telru_order order);

/**
 * @brief Steps to the next item, without promoting it.
 *
 * Another thread can free the key or the value at any moment. Use telru_walk() or
 * telru_remove_if() there.
 *
 * @param iter The iterator.
 * @param item Receives the borrowed key and value; may be NULL.
 * @return false once the iteration has ended; telru_iter_status() says why.
 */
TELRU_API bool telru_iter_next(telru_iter *iter, telru_item *item);

/**
 * @brief Steps to the next key.
 * @param iter The iterator.
 * @param key Receives the key, which lives only until its entry leaves; may be NULL.
 * @param key_len Receives its length; may be NULL.
 * @return As telru_iter_next().
 */
TELRU_API bool telru_iter_next_key(telru_iter *iter, const void **key, size_t *key_len);

/**
 * @brief Steps to the next value.
 * @param iter The iterator.
 * @param value Receives the borrowed value; may be NULL.
 * @return As telru_iter_next().
 */
TELRU_API bool telru_iter_next_value(telru_iter *iter, void **value);

/**
 * @brief Removes the item last returned, as telru_remove() would; the iteration goes on.
 * @param iter The iterator.
 * @return TELRU_OK, TELRU_MISSING if there is no such item, TELRU_REFUSED, TELRU_STALE, TELRU_BUSY
 * or TELRU_INVALID.
 */
TELRU_API telru_status telru_iter_remove(telru_iter *iter);

/**
 * @brief Tells whether an iteration was cut short.
 * @param iter The iterator.
 * @return TELRU_OK if it is running or saw every item, TELRU_STALE if another change ended it
 * early, TELRU_BUSY or TELRU_INVALID.
 */
TELRU_API telru_status telru_iter_status(const telru_iter *iter);

/* ---- Batches ---- */

/**
 * @brief Looks up several keys, exactly as telru_ref() on each in order would.
 *
 * It is faster than those calls on a large cache. A custom hash runs for several keys before the
 * first is looked up. The values are borrowed. Threads that share values owned by the cache must
 * use telru_acquire().
 *
 * @param cache The cache.
 * @param items The keys. Each value is filled in, with NULL where telru_ref() would fail.
 * @param count Their number.
 * @param found Receives whether each was a hit; may be NULL.
 * @return The number of hits.
 */
TELRU_API size_t telru_ref_many(telru_cache *cache, telru_item *items, size_t count, bool *found);

/**
 * @brief Stores several values, exactly as telru_put() on each in order would.
 *
 * It stops at the first failure, and the values from that one on stay with the caller. A key that
 * is borrowed from the cache must be held, if an earlier put of the batch could remove its entry.
 *
 * @param cache The cache.
 * @param items The keys and values.
 * @param count Their number.
 * @param stored Receives the number of puts that succeeded; may be NULL.
 * @return TELRU_OK, or the result of the put that failed.
 */
TELRU_API telru_status telru_put_many(telru_cache *cache, const telru_item *items, size_t count,
                                      size_t *stored);

/* ---- Warm starts ---- */

/**
 * @brief Writes a copying cache's live entries to a file.
 *
 * The file is the same on every platform, and only its owner can read it. It replaces path
 * atomically and durably: after a crash or a full disk the old file is whole. A process that is
 * killed meanwhile leaves its temporary file beside path. No lock is held during file I/O. Takes
 * linear time, and memory for a list of the entries; with keep_held, for copies of them. Under the
 * adaptive policy the entries that were used most count as the newest.
 *
 * @param cache The cache.
 * @param path An ordinary file or none yet, in a directory that the program can write to.
 * @return TELRU_OK, TELRU_IO_ERROR, TELRU_NO_MEMORY, TELRU_BUSY, or TELRU_INVALID, which includes a
 * cache without copy_values. If only the last step fails, the sync of the directory, the result is
 * TELRU_IO_ERROR although the new file is in place: a crash might still bring the old one back.
 */
TELRU_API telru_status telru_save(const telru_cache *cache, const char *path);

/**
 * @brief Adds the entries of a saved file to a copying cache.
 *
 * It checks the whole file first. Then it adds the newest entries that fit, in their order, as
 * older than those present. It evicts nothing, and skips keys that are present or loading. Time
 * since the save, by the wall clock, counts against deadlines and never extends them. Idle time
 * starts anew, so sessions that had gone idle since come back. An entry saved without a lifetime
 * gets none from default_ttl_ms. Takes linear time.
 *
 * @param cache The cache.
 * @param path The file.
 * @return As telru_save(), or with nothing changed: TELRU_MISSING if there is no such file, or
 * TELRU_BAD_FILE. If memory runs out, the entries added so far stay.
 */
TELRU_API telru_status telru_restore(telru_cache *cache, const char *path);

#ifdef __cplusplus
}
#endif

#endif
