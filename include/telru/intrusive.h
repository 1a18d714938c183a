/**
 * @file
 * @brief An intrusive LRU cache, in one header with nothing to link.
 *
 * Your struct embeds a telru_link, and one macro line makes a cache of such objects. You own every
 * object: the cache never allocates, frees, copies or moves one. It allocates only its buckets, or
 * nothing if you give it an array of them. It needs C89 with stdint.h, later C, or C++, and a
 * size_t of 32 or 64 bits.
 *
 * TELRU_INTRUSIVE(name, T, link, K, field) makes the type name, which is also struct name, and
 * these static functions, where T is the object's type and K the key's:
 *
 * @code
 * void   name_init(name *cache, size_t capacity);
 * void   name_init_with(name *cache, size_t capacity,
 *            void *(*allocate)(size_t size, void *context),
 *            void (*deallocate)(void *block, size_t size, void *context), void *context);
 * void   name_init_in(name *cache, size_t capacity, telru_bucket *buckets, size_t count);
 * void   name_destroy(name *cache);
 * size_t name_size(const name *cache);
 * size_t name_capacity(const name *cache);
 * T     *name_ref(name *cache, K key);
 * T     *name_peek(const name *cache, K key);
 * T     *name_put(name *cache, T *object, T **displaced);
 * T     *name_remove(name *cache, T *object);
 * T     *name_oldest(const name *cache);
 * void   name_pin(name *cache, T *object);
 * void   name_unpin(name *cache, T *object);
 * int    name_is_pinned(const T *object);
 * void   name_walk(name *cache, int (*visit)(T *object, void *arg), void *arg);
 * void   name_flush(name *cache, void (*release)(T *object, void *arg), void *arg);
 * @endcode
 *
 * A cache must be initialised, and after that must not be moved or copied. While an object is in a
 * cache, do not move it, free it, or change its key or its link. No pointer may be NULL unless it
 * says so below; arg and context are only passed on. There is no lock, so only the calls that take
 * a const cache or object may run at the same time. Calls take constant time on average, except
 * that walk, flush, init_in and a put that grows the buckets are linear. Only put allocates.
 *
 * name_init() makes an empty cache for at most capacity objects, which may be 0 or TELRU_UNLIMITED.
 * It allocates nothing and cannot fail. Later puts grow the buckets with malloc(), and only destroy
 * gives them back. An optimised program that never calls it links neither malloc() nor free().
 *
 * name_init_with() does the same with your allocator. allocate returns memory that is aligned for a
 * pointer, or NULL. deallocate gets each block once, with its size. Neither may use the cache.
 *
 * name_init_in() uses your count buckets, and the cache never allocates. There must be at least
 * one, and they need not be zeroed. If they are fewer than TELRU_BUCKETS(capacity), the capacity is
 * lowered to the greatest n for which TELRU_BUCKETS(n) is at most count.
 *
 * name_destroy() frees the buckets that the cache has grown, and leaves it all zero bytes. It
 * touches no object, so flush first unless the objects are gone too: a link that is left behind is
 * not out, and may only be zeroed or put. On a cache that is all zero bytes the inits work, size
 * gives 0, flush and destroy do nothing, and no other call is allowed.
 *
 * name_size() counts the objects, pinned ones too. name_capacity() gives the limit on that count.
 *
 * name_peek() returns the object with an equal key, or NULL. name_ref() does the same, and makes
 * the object the newest unless it is pinned.
 *
 * name_put() stores the object as the newest, unpinned, and returns it. Or it refuses, changes
 * nothing in the cache, and returns NULL. The link may hold any bytes, but must not be in another
 * cache. Put always writes to displaced: the object that left to make way, which is yours again, or
 * else NULL. If displaced is itself NULL, put refuses wherever it would displace, so no object ever
 * leaves unseen. The first case that applies decides:
 * - The object is already in this cache. It is treated as by ref, and returned.
 * - Another object has an equal key. That one is displaced; if it is pinned, put refuses.
 * - The cache is full. The oldest unpinned object is displaced; if there is none, put refuses.
 * - Otherwise nothing leaves. Put refuses only if the buckets must grow and cannot, which never
 *   happens after init_in. They grow to hold at most 2^30 objects, or 2^27 with a 32-bit size_t.
 *
 * name_remove() takes the object out of the cache, pinned or not, and returns it. It returns NULL
 * if the object is NULL or its link is out. name_oldest() returns the least recently used unpinned
 * object, or NULL. So name_remove(c, name_peek(c, key)) removes by key, and name_remove(c,
 * name_oldest(c)) evicts. A loop on that keeps a limit by weight, or a limit that changes.
 *
 * name_pin() keeps an object from being displaced; it is still found and counted. Pins do not nest.
 * name_unpin() makes a pinned object the newest unpinned one, and does nothing to any other.
 * name_is_pinned() is nonzero for a pinned object. The object that is given to these three, or to
 * remove, must be in this cache or out. One that is out is not pinned, and stays as it is.
 *
 * name_walk() calls visit once for each object: first the pinned ones, from the latest pinned, and
 * then the others, from the newest. A nonzero result stops it. visit may read the cache, and may
 * ref, pin, unpin, or remove and then free the object that it is given. It must change the cache in
 * no other way.
 *
 * name_flush() removes the object that a walk would visit first, calls release with it, and repeats
 * until the cache is empty. release may be NULL. It may free the object, and make any call on the
 * cache but an init or destroy. The capacity and the buckets stay.
 *
 * Other names in this header are private, and so are all struct members. Their layout may change,
 * so build all the files that share a cache with one release. The CMake target is telru::intrusive.
 */
#ifndef TELRU_INTRUSIVE_H
#define TELRU_INTRUSIVE_H

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/** A capacity that sets no limit. */
#define TELRU_UNLIMITED SIZE_MAX

/** What an object embeds, anywhere, to be in a cache: two pointers and 8 bytes. In C++ the object
 * must have standard layout. A link is in at most one cache, so an object needs two links to be in
 * two. A link is out once it is all zero bytes, or has been refused, displaced, removed or flushed.
 */
typedef struct telru_link telru_link;

/** A part of a cache's index. name_init_in() takes an array of them. */
typedef struct telru_bucket telru_bucket;

/** How many buckets hold n objects, for n up to 100,000,000. It is at least 1, is constant if n is,
 * and may evaluate n many times. */
#define TELRU_BUCKETS(n) (TELRU_SMEAR_(((size_t)(n) - (size_t)((n) > 0)) / TELRU_LOAD_) + 1)

/* NOLINTBEGIN(bugprone-macro-parentheses,bugprone-sizeof-expression): the arguments are types */

/** Defines a cache of objects of type T, whose telru_link is the member link. The key is the member
 * field, of type K: an integer of up to 64 bits, an enum or an address. If their sizes differ it
 * does not compile. Use it at file scope, after T is complete, and without a semicolon. In a header
 * it lets several source files use one cache. */
#define TELRU_INTRUSIVE(name, T, link, K, field)                                                   \
    TELRU_CHECK_KEY_(name, K, ((T *)0)->field)                                                     \
    TELRU_KEY_OF_(name, T, K, field)                                                               \
    TELRU_INTRUSIVE_CUSTOM(name, T, link, K, name##_key_of_, TELRU_HASH_SCALAR_, TELRU_SAME_SCALAR_)

/** The same where the key is the C string in field, which is a char array or a pointer that is
 * never NULL. K is const char *. */
#define TELRU_INTRUSIVE_STR(name, T, link, field)                                                  \
    TELRU_KEY_OF_(name, T, const char *, field)                                                    \
    TELRU_INTRUSIVE_CUSTOM(name, T, link, const char *, name##_key_of_, TELRU_HASH_STRING_,        \
                           TELRU_SAME_STRING_)

/** The same where K is any type that can be passed by value. key_of(T *) gives a K, hash(K, size_t
 * seed) gives a size_t, and equal(K, K) is nonzero for equal keys. Each is a function or a macro,
 * and must not use the cache. Equal keys must hash alike. The cache mixes the hash again, so it
 * need only tell keys apart; a constant one is slow but correct. No result or order depends on
 * hashes. The seed comes from the cache's address, so if strangers choose the keys, mix a secret of
 * your own into it. */
#define TELRU_INTRUSIVE_CUSTOM(name, T, link, K, key_of, hash, equal)                              \
    TELRU_ADAPTERS_(name, T, link, K, key_of, hash, equal)                                         \
    TELRU_CALLS_(name, T, link, K)

#ifdef TELRU_DOXYGEN
/**
 * Hashes bytes, for the hash of a TELRU_INTRUSIVE_CUSTOM cache. It is not cryptographic, and its
 * values may change between releases.
 *
 * @param key The bytes, at any alignment. No others are read.
 * @param size How many there are.
 * @param seed Any number, such as the seed that the cache passes to hash.
 * @return The hash.
 */
size_t telru_hash_bytes(const void *key, size_t size, size_t seed);
#else

/*
 * The rest is private. Each link in a cache is in one slot of the index, and on one of two rings:
 * that of the pinned objects, or that of the others.
 *
 * The index is a power of two of buckets. The low bits of a hash name a link's home bucket, and its
 * top byte is a tag. A lookup compares all the tags of a bucket at once, so it seldom reads an
 * object but the right one. A link whose home is full goes in the next bucket that is not, and each
 * bucket counts the links that went past it. So a removal leaves no tombstone, and moves nothing.
 */

/* ---- The compiler. The tests define TELRU_PORTABLE_ to run what other platforms run. ---- */

#if defined(__GNUC__) || defined(__clang__)
#define TELRU_INLINE_ static __inline__ __attribute__((unused))
#define TELRU_ALWAYS_INLINE_ TELRU_INLINE_ __attribute__((always_inline))
#define TELRU_MUST_USE_ __attribute__((warn_unused_result))
#define TELRU_LIKELY_(condition) __builtin_expect(!!(condition), 1)
#define TELRU_PREFETCH_(address) __builtin_prefetch(address)
#define TELRU_MEMCPY_ __builtin_memcpy /* which is inlined even with -ffreestanding */
#define TELRU_EXTENSION_ __extension__
#define TELRU_IS_CONSTANT_(value) __builtin_constant_p(value)
/* Hides what a pointer points to, where gcc would warn about a path that cannot be taken. */
#define TELRU_HIDE_(pointer) __asm__("" : "+r"(pointer))
/* The kinds below 5 are integers and enums, and 5 is a pointer. The cast rejects an array, but g++
 * would warn about it for a const member. */
#ifdef __cplusplus
#define TELRU_KIND_(value) __builtin_classify_type(value)
#else
#define TELRU_KIND_(value) __builtin_classify_type((__typeof__(value))0)
#endif
#else
#if defined(__cplusplus) || (defined(__STDC_VERSION__) && __STDC_VERSION__ >= 199901L)
#define TELRU_INLINE_ static inline
#else
#define TELRU_INLINE_ static
#endif
#define TELRU_ALWAYS_INLINE_ TELRU_INLINE_
#define TELRU_MUST_USE_
#define TELRU_LIKELY_(condition) (condition)
#define TELRU_PREFETCH_(address) (void)0
#define TELRU_MEMCPY_ memcpy
#define TELRU_EXTENSION_
#define TELRU_IS_CONSTANT_(value) 0
#define TELRU_HIDE_(pointer) (void)0
#define TELRU_KIND_(value) 0
#endif

#ifndef TELRU_PORTABLE_
#if defined(__SSE2__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define TELRU_SSE2_
#include <emmintrin.h>
#elif defined(__ARM_NEON) && defined(__AARCH64EL__)
#define TELRU_NEON_
#include <arm_neon.h>
#endif
#endif

/* clang's analyzer cannot follow the rings, and would report objects that have left as still in
 * use. A call of a function that it cannot see makes it forget what it has assumed. */
#ifdef __clang_analyzer__
void telru_forget_(void *memory);
#define TELRU_FORGET_(memory) telru_forget_(memory)
#else
#define TELRU_FORGET_(memory) (void)0
#endif

#ifndef TELRU_ON_BUCKET_READ_ /* a test counts with it */
#define TELRU_ON_BUCKET_READ_() (void)0
#endif

/* ---- The structs ---- */

enum {
    TELRU_SLOTS_ = 14,      /* in a bucket */
    TELRU_LOAD_ = 8,        /* the most links that a bucket has on average */
    TELRU_ALIGNMENT_ = 128, /* of grown buckets: with 64-bit pointers each is two cache lines */
    TELRU_MOST_PASSED_ = 0x7fff
};

/* A link's place is its bucket's number times TELRU_PER_BUCKET_, plus its slot's, plus its pin. */
enum { TELRU_SLOT_MASK_ = 15, TELRU_PINNED_ = 16, TELRU_PER_BUCKET_ = 32 };

/* With more, a place or the size of the buckets would overflow. */
#define TELRU_MOST_BUCKETS_ ((size_t)1 << (sizeof(size_t) == 4 ? 24 : 27))

/* Sets every bit below the highest one of a 32-bit number. */
#define TELRU_SMEAR_(x) TELRU_OR_(TELRU_OR_(TELRU_OR_(TELRU_OR_(TELRU_OR_(x, 1), 2), 4), 8), 16)
#define TELRU_OR_(x, shift) ((x) | (x) >> (shift))

struct telru_link {
    telru_link *newer; /* NULL in a link that is out, whose other members mean nothing */
    telru_link *older;
    uint32_t hash;
    uint32_t place;
};

struct telru_bucket {
    unsigned char tags[TELRU_SLOTS_]; /* 0 for a free slot */
    uint16_t passed;                  /* once it is TELRU_MOST_PASSED_, it stays so */
    telru_link *slots[TELRU_SLOTS_];
};

typedef struct telru_lru_ {
    /* The heads of the rings. A head's older is the newest link, and its newer is the oldest. */
    telru_link unpinned, pinned;
    telru_bucket *buckets;
    size_t mask; /* the number of buckets, less one */
    size_t seed, size, capacity;
    size_t room; /* the size at which the buckets must grow */
    /* These are NULL with fixed buckets, so that such a program links no code for growth. */
    int (*grow)(struct telru_lru_ *lru);
    void *(*allocate)(size_t size, void *context);
    void (*deallocate)(void *block, size_t size, void *context);
    void *context;
    void *block; /* what the buckets were allocated in, or NULL */
} telru_lru_;

/* ---- Hashes ---- */

/* Odd constants with no pattern. C89 has no 64-bit literal, and a 32-bit size_t gets low halves. */
#define TELRU_MIXER_ ((size_t)0x9e3779b9UL << 16 << 16 | 0x85ebca6bUL)
#define TELRU_SALT_ ((size_t)0xd1342543UL << 16 << 16 | 0xde82ef95UL)

/* Multiplies to double width, and joins the halves of the product. */
TELRU_INLINE_ size_t telru_multiply_(size_t a, size_t b)
{
#if defined(__SIZEOF_INT128__) && __SIZEOF_SIZE_T__ == 8 && !defined(TELRU_PORTABLE_)
    __extension__ const unsigned __int128 product = (unsigned __int128)a * b;
    return (size_t)(product >> 64) ^ (size_t)product;
#else
    /* With 64 bits this drops the carries into the high half, which a hash can do without. */
    const uint64_t wide_a = a, wide_b = b, product = wide_a * wide_b;
    const uint64_t high = (wide_a >> 32) * (wide_b >> 32) + ((wide_a >> 32) * (uint32_t)b >> 32) +
                          ((wide_b >> 32) * (uint32_t)a >> 32);
    return (size_t)(sizeof a == 4 ? product >> 32 : high) ^ (size_t)product;
#endif
}

/* Reads at most a word. */
TELRU_ALWAYS_INLINE_ size_t telru_read_(const void *bytes, size_t offset, size_t size)
{
    size_t word = 0;
    TELRU_MEMCPY_(&word, (const char *)bytes + offset, size);
    return word;
}

/* Takes two words into a hash. They are those at `offset`, or at `last` if that comes first. */
TELRU_INLINE_ size_t telru_absorb_(size_t hash, size_t salt, const void *bytes, size_t offset,
                                   size_t last)
{
    const size_t at = offset < last ? offset : last;
    return telru_multiply_(telru_read_(bytes, at, sizeof hash) ^ salt,
                           telru_read_(bytes, at + sizeof hash, sizeof hash) ^ hash);
}

/* Reads overlap rather than stop at the key's end, since a branch on its size often mispredicts. */
TELRU_INLINE_ size_t telru_hash_bytes(const void *key, size_t size, size_t seed)
{
    const unsigned char *bytes = (const unsigned char *)key;
    const size_t word = sizeof seed, pair = 2 * word;
    const size_t salt = telru_multiply_(seed ^ TELRU_SALT_, TELRU_MIXER_);
    size_t one = salt * TELRU_SALT_, other = salt * TELRU_MIXER_;
    if (!TELRU_IS_CONSTANT_(size))
        TELRU_HIDE_(bytes); /* a short array may look too short for the longer reads */
    if (size >= pair) {
        size_t at;
        for (at = 0; at < size; at += 4 * pair) {
            one = telru_absorb_(one, salt, bytes, at, size - pair);
            other = telru_absorb_(other, salt, bytes, at + pair, size - pair);
            one = telru_absorb_(one, salt, bytes, at + 2 * pair, size - pair);
            other = telru_absorb_(other, salt, bytes, at + 3 * pair, size - pair);
        }
    } else if (size >= word) {
        one ^= telru_read_(bytes, 0, word);
        other ^= telru_read_(bytes, size - word, word);
    } else if (size >= 4) {
        one ^= telru_read_(bytes, 0, 4);
        other ^= telru_read_(bytes, size - 4, 4);
    } else if (size > 0) {
        one ^= (size_t)bytes[0] << 16 | (size_t)bytes[size / 2] << 8 | bytes[size - 1];
    }
    return telru_multiply_(one, other) + size;
}

/* A scalar that fits in a word is its own hash. Any other is two words. */
TELRU_ALWAYS_INLINE_ size_t telru_hash_scalar_(const void *key, size_t size, size_t seed)
{
    size_t words[2] = {0, 0};
    TELRU_MEMCPY_(words, key, size);
    return size > sizeof seed ? words[0] ^ telru_multiply_(words[1] ^ seed, TELRU_SALT_) : words[0];
}

/* With one multiplication, some seeds would crowd evenly spaced keys into a few buckets. */
TELRU_INLINE_ uint32_t telru_mix_(const telru_lru_ *lru, size_t hash)
{
    return (uint32_t)telru_multiply_(telru_multiply_(hash ^ lru->seed, TELRU_MIXER_), TELRU_MIXER_);
}

TELRU_INLINE_ uint32_t telru_tag_(uint32_t hash)
{
    const uint32_t top = hash >> 24;
    return top + (top == 0);
}

/* ---- Matching tags. Each way reads the 16 bytes of tags and passed, and masks passed out. ---- */

/* A set of a bucket's slots, with a bit for each. Those bits are TELRU_SPACING_ apart. */
#ifdef TELRU_NEON_
typedef uint64_t telru_slots_;
#define TELRU_SPACING_ 4
#define TELRU_ALL_SLOTS_ (~(uint64_t)0 / 15 >> 8)
#else
typedef uint32_t telru_slots_;
#define TELRU_SPACING_ 1
#define TELRU_ALL_SLOTS_ 0x3fffU
#endif

TELRU_INLINE_ telru_slots_ telru_match_(const telru_bucket *bucket, uint32_t tag)
{
#if defined(TELRU_SSE2_)
    const __m128i tags = _mm_loadu_si128((const __m128i *)(const void *)bucket);
    const __m128i same = _mm_cmpeq_epi8(tags, _mm_set1_epi32((int)(tag * 0x01010101U)));
    return (telru_slots_)_mm_movemask_epi8(same) & TELRU_ALL_SLOTS_;
#elif defined(TELRU_NEON_)
    const uint8x16_t same = vceqq_u8(vld1q_u8((const uint8_t *)bucket), vdupq_n_u8((uint8_t)tag));
    const uint8x8_t nibbles = vshrn_n_u16(vreinterpretq_u16_u8(same), 4);
    return vget_lane_u64(vreinterpret_u64_u8(nibbles), 0) & TELRU_ALL_SLOTS_;
#else
    const unsigned char *at = (const unsigned char *)bucket;
    telru_slots_ slots = 0;
    int first;
    for (first = 0; first < TELRU_SLOTS_; first += 4, at += 4) {
        const uint32_t tags =
            at[0] | (uint32_t)at[1] << 8 | (uint32_t)at[2] << 16 | (uint32_t)at[3] << 24;
        const uint32_t differences = tags ^ tag * 0x01010101U;
        /* This sets the top bit of each zero byte. The product then gathers those four bits. */
        const uint32_t same = ~(((differences & 0x7f7f7f7f) + 0x7f7f7f7f) | differences);
        slots |= (same & 0x80808080U) * 0x00204081U >> 28 << first;
    }
    return slots & TELRU_ALL_SLOTS_;
#endif
}

/* The number of the first slot in a set that is not empty. */
TELRU_INLINE_ uint32_t telru_first_slot_(telru_slots_ slots)
{
#if defined(TELRU_NEON_)
    return (uint32_t)__builtin_ctzll(slots) / TELRU_SPACING_;
#elif defined(__GNUC__) && !defined(TELRU_PORTABLE_)
    return (uint32_t)__builtin_ctz(slots);
#else
    const uint32_t bit = slots & (0 - slots);
    return (uint32_t)(!!(bit & 0xff00) * 8 + !!(bit & 0xf0f0) * 4 + !!(bit & 0xcccc) * 2 +
                      !!(bit & 0xaaaa));
#endif
}

/* ---- The index ---- */

/* It is inlined into one wrapper for each type, where has_key is a constant and is inlined too. */
TELRU_ALWAYS_INLINE_ telru_link *telru_find_(const telru_lru_ *lru, uint32_t hash, const void *key,
                                             int (*has_key)(telru_link *link, const void *key))
{
    size_t number = hash & lru->mask;
    do {
        const telru_bucket *const bucket = &lru->buckets[number];
        telru_slots_ slots = telru_match_(bucket, telru_tag_(hash));
        TELRU_ON_BUCKET_READ_();
        TELRU_PREFETCH_(&bucket->slots[TELRU_SLOTS_ / 2]); /* both cache lines load at once */
        for (; slots; slots &= slots - 1) {
            telru_link *const link = bucket->slots[telru_first_slot_(slots)];
            if (TELRU_LIKELY_(has_key(link, key)))
                return link;
        }
        if (TELRU_LIKELY_(bucket->passed == 0))
            break;
        number = (number + 1) & lru->mask;
    } while (number != (hash & lru->mask)); /* every bucket may have been passed */
    return NULL;
}

/* Changes a bucket's count of the links that went past it, and gives the next bucket's number. */
TELRU_INLINE_ size_t telru_pass_(telru_lru_ *lru, size_t number, int change)
{
    telru_bucket *const bucket = &lru->buckets[number];
    if (bucket->passed != TELRU_MOST_PASSED_)
        bucket->passed = (uint16_t)(bucket->passed + change);
    return (number + 1) & lru->mask;
}

/* Some bucket has a free slot, since the size is never above the room. */
TELRU_INLINE_ void telru_index_(telru_lru_ *lru, telru_link *link, uint32_t hash, uint32_t pin)
{
    size_t number = hash & lru->mask;
    telru_slots_ vacant;
    uint32_t slot;
    while (!TELRU_LIKELY_((vacant = telru_match_(&lru->buckets[number], 0)) != 0))
        number = telru_pass_(lru, number, 1);
    slot = telru_first_slot_(vacant);
    link->hash = hash;
    link->place = (uint32_t)number * TELRU_PER_BUCKET_ + slot + pin;
    lru->buckets[number].slots[slot] = link;
    lru->buckets[number].tags[slot] = (unsigned char)telru_tag_(hash);
}

TELRU_INLINE_ void telru_unindex_(telru_lru_ *lru, const telru_link *link)
{
    const uint32_t place = link->place;
    size_t number = link->hash & lru->mask;
    while (!TELRU_LIKELY_(number == place / TELRU_PER_BUCKET_))
        number = telru_pass_(lru, number, -1);
    lru->buckets[number].tags[place & TELRU_SLOT_MASK_] = 0;
}

/* ---- The buckets' memory ---- */

TELRU_INLINE_ void telru_use_buckets_(telru_lru_ *lru, void *buckets, size_t count)
{
    lru->buckets = (telru_bucket *)memset(buckets, 0, count * sizeof(telru_bucket));
    lru->mask = count - 1;
    lru->room = count * TELRU_LOAD_;
}

TELRU_INLINE_ size_t telru_block_size_(size_t count)
{
    return count * sizeof(telru_bucket) + TELRU_ALIGNMENT_;
}

TELRU_INLINE_ void telru_free_buckets_(const telru_lru_ *lru)
{
    if (lru->block)
        lru->deallocate(lru->block, telru_block_size_(lru->mask + 1), lru->context);
}

/* Where the capacity tells how many buckets a full cache needs, they grow fourfold to end at that
 * number, which moves a third as many links as doubling does. Otherwise they double. */
TELRU_INLINE_ size_t telru_grown_count_(const telru_lru_ *lru)
{
    const size_t present = lru->room / TELRU_LOAD_;
    size_t count;
    if (lru->capacity > TELRU_MOST_BUCKETS_ * TELRU_LOAD_)
        return present ? 2 * present : 1;
    for (count = TELRU_BUCKETS(lru->capacity); count / 4 > present;)
        count /= 4;
    return count;
}

/* The links are taken in the buckets' order, since along a ring no two cache misses overlap. */
TELRU_INLINE_ int telru_grow_(telru_lru_ *lru)
{
    const telru_lru_ old = *lru;
    const size_t count = telru_grown_count_(lru);
    size_t number;
    char *const block = count <= TELRU_MOST_BUCKETS_
                            ? (char *)lru->allocate(telru_block_size_(count), lru->context)
                            : NULL;
    if (!block)
        return 0;
    lru->block = block;
    telru_use_buckets_(lru, block + (0 - (uintptr_t)block) % TELRU_ALIGNMENT_, count);
    for (number = 0; number <= old.mask; number++) {
        telru_slots_ taken = telru_match_(&old.buckets[number], 0) ^ TELRU_ALL_SLOTS_;
        for (; taken; taken &= taken - 1) {
            telru_link *const link = old.buckets[number].slots[telru_first_slot_(taken)];
            telru_index_(lru, link, link->hash, link->place & TELRU_PINNED_);
        }
    }
    telru_free_buckets_(&old);
    return 1;
}

TELRU_INLINE_ void *telru_malloc_(size_t size, void *context)
{
    (void)context;
    return malloc(size);
}

TELRU_INLINE_ void telru_free_(void *block, size_t size, void *context)
{
    (void)size, (void)context;
    free(block);
}

/* ---- The rings ---- */

TELRU_INLINE_ void telru_unlink_(const telru_link *link)
{
    telru_link *const newer = link->newer, *const older = link->older;
    older->newer = newer;
    newer->older = older;
}

/* The link's two pointers are written apart, or gcc would join them in a slower vector store. */
TELRU_INLINE_ void telru_link_newest_(telru_link *head, telru_link *link)
{
    telru_link *const newest = head->older;
    link->newer = head;
    newest->newer = link;
    link->older = newest;
    head->older = link;
}

TELRU_INLINE_ void telru_move_(telru_link *head, telru_link *link)
{
    telru_unlink_(link);
    telru_link_newest_(head, link);
}

/* ---- The calls, on links. An offset is that of the link in its object. ---- */

TELRU_INLINE_ void *telru_object_(telru_link *link, size_t offset)
{
    return (char *)link - offset;
}

TELRU_INLINE_ void telru_init_(telru_lru_ *lru, size_t capacity)
{
    memset(lru, 0, sizeof *lru);
    lru->unpinned.newer = lru->unpinned.older = &lru->unpinned;
    lru->pinned.newer = lru->pinned.older = &lru->pinned;
    lru->seed = telru_multiply_((size_t)(uintptr_t)lru, TELRU_MIXER_);
    lru->capacity = capacity;
}

TELRU_INLINE_ void telru_init_with_(telru_lru_ *lru, size_t capacity,
                                    void *(*allocate)(size_t, void *),
                                    void (*deallocate)(void *, size_t, void *), void *context)
{
    /* Lookups read this until the first put. It is never written, since the room is 0. */
    static const telru_bucket empty = {{0}, 0, {NULL}};
    telru_init_(lru, capacity);
    lru->buckets = (telru_bucket *)(uintptr_t)&empty; /* NOLINT(performance-no-int-to-ptr) */
    lru->grow = telru_grow_;
    lru->allocate = allocate;
    lru->deallocate = deallocate;
    lru->context = context;
}

/* The capacity is kept within the room, so a put never has to grow. */
TELRU_INLINE_ void telru_init_in_(telru_lru_ *lru, size_t capacity, telru_bucket *buckets,
                                  size_t count)
{
    size_t used = TELRU_MOST_BUCKETS_;
    while (used > count)
        used /= 2;
    telru_init_(lru, capacity < used * TELRU_LOAD_ ? capacity : used * TELRU_LOAD_);
    telru_use_buckets_(lru, buckets, used);
}

TELRU_INLINE_ void telru_destroy_(telru_lru_ *lru)
{
    telru_free_buckets_(lru);
    memset(lru, 0, sizeof *lru);
}

TELRU_INLINE_ int telru_is_pinned_(const telru_link *link)
{
    return link->newer && (link->place & TELRU_PINNED_);
}

TELRU_INLINE_ void telru_set_pin_(telru_lru_ *lru, telru_link *link, int pin)
{
    if (link->newer && telru_is_pinned_(link) != pin) {
        link->place ^= TELRU_PINNED_;
        telru_move_(pin ? &lru->pinned : &lru->unpinned, link);
    }
}

/* The link is in the cache, or is NULL. */
TELRU_INLINE_ telru_link *telru_promote_(telru_lru_ *lru, telru_link *link)
{
    if (link && TELRU_LIKELY_(!(link->place & TELRU_PINNED_)))
        telru_move_(&lru->unpinned, link);
    return link;
}

TELRU_INLINE_ telru_link *telru_oldest_(const telru_lru_ *lru)
{
    return lru->unpinned.newer != &lru->unpinned ? lru->unpinned.newer : NULL;
}

/* Every link that leaves a cache leaves here. */
TELRU_INLINE_ void telru_take_out_(telru_lru_ *lru, telru_link *link)
{
    telru_unlink_(link);
    link->newer = NULL;
    lru->size--;
    telru_unindex_(lru, link);
    TELRU_FORGET_(lru);
}

TELRU_INLINE_ int telru_remove_(telru_lru_ *lru, telru_link *link)
{
    if (!link->newer)
        return 0;
    telru_take_out_(lru, link);
    return 1;
}

/* `displaced` points to a pointer of the user's type, so it is written as bytes. */
TELRU_INLINE_ void telru_report_(void *displaced, void *object)
{
    if (displaced)
        TELRU_MEMCPY_(displaced, &object, sizeof object);
}

/* Returns whether the link is stored. `rival` is the link with an equal key, or NULL. */
TELRU_ALWAYS_INLINE_ int telru_put_(telru_lru_ *lru, telru_link *link, uint32_t hash,
                                    telru_link *rival, void *displaced, size_t offset)
{
    telru_report_(displaced, NULL);
    if (rival == link) {
        TELRU_HIDE_(rival); /* the link may look uninitialised */
        telru_promote_(lru, rival);
        return 1;
    }
    link->newer = NULL; /* so that it is out if it is refused */
    if (rival || lru->size == lru->capacity) {
        telru_link *const victim = rival ? rival : telru_oldest_(lru);
        if (!TELRU_LIKELY_(displaced && victim && !(victim->place & TELRU_PINNED_)))
            return 0;
        telru_take_out_(lru, victim);
        telru_report_(displaced, telru_object_(victim, offset));
    } else if (!TELRU_LIKELY_(lru->size < lru->room) && !lru->grow(lru)) {
        return 0;
    }
    telru_link_newest_(&lru->unpinned, link);
    lru->size++;
    telru_index_(lru, link, hash, 0);
    return 1;
}

/* Calls the user's function, to which `callback` points, with the link's object. */
typedef int telru_caller_(void *callback, telru_link *link, void *arg);

/* A visit can move its link only to the front of a ring, and both fronts are read before any visit.
 * So no link is met twice. */
TELRU_INLINE_ void telru_walk_(telru_lru_ *lru, telru_caller_ *call, void *visit, void *arg)
{
    telru_link *const first_unpinned = lru->unpinned.older;
    telru_link *link, *next = lru->pinned.older;
    do {
        link = next == &lru->pinned ? first_unpinned : next;
        next = link->older;
    } while (link != &lru->unpinned && !call(visit, link, arg));
}

/* It keeps no link across a release, which is therefore free to change the cache. */
TELRU_INLINE_ void telru_flush_(telru_lru_ *lru, telru_caller_ *call, void *release, void *arg)
{
    while (lru->size > 0) {
        telru_link *const link =
            lru->pinned.older != &lru->pinned ? lru->pinned.older : lru->unpinned.older;
        telru_take_out_(lru, link);
        if (release)
            call(release, link, arg);
    }
}

/* ---- The typed wrappers. Their parameters end in an underscore to hide no name of yours. ---- */

#define TELRU_HASH_SCALAR_(key, seed) telru_hash_scalar_(&(key), sizeof(key), seed)
#define TELRU_SAME_SCALAR_(a, b) ((a) == (b))
#define TELRU_HASH_STRING_(key, seed) telru_hash_bytes(key, strlen(key), seed)
#define TELRU_SAME_STRING_(a, b) (strcmp(a, b) == 0)

/* clang-format off */

/* The compiler's message shows the name of the array whose size is negative. */
#define TELRU_CHECK_KEY_(name, K, member)                                                          \
    typedef char name##_key_must_have_the_size_of_its_field_[sizeof(K) == sizeof(member) ? 1 : -1];\
    TELRU_EXTENSION_ typedef char name##_key_and_field_must_both_be_integers_or_addresses_[        \
        sizeof(K) <= 8 && TELRU_KIND_((K)0) <= 5 && TELRU_KIND_(member) <= 5 &&                    \
        (TELRU_KIND_((K)0) == 5) == (TELRU_KIND_(member) == 5) ? 1 : -1];

#define TELRU_KEY_OF_(name, T, K, field)                                                           \
    TELRU_INLINE_ K name##_key_of_(const T *object_) { return object_->field; }

#define TELRU_ADAPTERS_(name, T, link, K, key_of, hash, equal)                                     \
    typedef struct name { telru_lru_ lru_; } name;                                                 \
    TELRU_INLINE_ T *name##_object_(telru_link *link_)                                             \
        { return (T *)telru_object_(link_, offsetof(T, link)); }                                   \
    TELRU_INLINE_ T *name##_object_or_null_(telru_link *link_)                                     \
        { return link_ ? name##_object_(link_) : NULL; }                                           \
    TELRU_INLINE_ K name##_key_(T *object_)                                                        \
        { return (void)object_, key_of(object_); }                                                 \
    TELRU_INLINE_ uint32_t name##_hash_(const name *cache_, K key_)                                \
        { return (void)key_, telru_mix_(&cache_->lru_, hash(key_, cache_->lru_.seed)); }           \
    TELRU_INLINE_ int name##_equal_(K one_, K other_)                                              \
        { return (void)one_, (void)other_, !!(equal(one_, other_)); }                              \
    TELRU_INLINE_ int name##_has_key_(telru_link *link_, const void *key_)                         \
        { return name##_equal_(name##_key_(name##_object_(link_)), *(K const *)key_); }            \
    TELRU_INLINE_ telru_link *name##_find_(const name *cache_, K key_, uint32_t hash_)             \
        { return telru_find_(&cache_->lru_, hash_, &key_, name##_has_key_); }                      \
    TELRU_INLINE_ telru_link *name##_lookup_(const name *cache_, K key_)                           \
        { return name##_find_(cache_, key_, name##_hash_(cache_, key_)); }                         \
    TELRU_INLINE_ int name##_put_(name *cache_, T *object_, T **displaced_, uint32_t hash_)        \
        { return telru_put_(&cache_->lru_, &object_->link, hash_,                                  \
              name##_find_(cache_, name##_key_(object_), hash_), displaced_, offsetof(T, link)); } \
    TELRU_INLINE_ int name##_visit_(void *visit_, telru_link *link_, void *arg_)                   \
        { return (*(int (**)(T *, void *))visit_)(name##_object_(link_), arg_); }                  \
    TELRU_INLINE_ int name##_release_(void *release_, telru_link *link_, void *arg_)               \
        { return (*(void (**)(T *, void *))release_)(name##_object_(link_), arg_), 0; }

#define TELRU_CALLS_(name, T, link, K)                                                             \
    TELRU_INLINE_ void name##_init(name *cache_, size_t capacity_)                                 \
        { telru_init_with_(&cache_->lru_, capacity_, telru_malloc_, telru_free_, NULL); }          \
    TELRU_INLINE_ void name##_init_with(name *cache_, size_t capacity_,                            \
            void *(*allocate_)(size_t, void *), void (*deallocate_)(void *, size_t, void *),       \
            void *context_)                                                                        \
        { telru_init_with_(&cache_->lru_, capacity_, allocate_, deallocate_, context_); }          \
    TELRU_INLINE_ void name##_init_in(name *cache_, size_t capacity_, telru_bucket *buckets_,      \
            size_t count_)                                                                         \
        { telru_init_in_(&cache_->lru_, capacity_, buckets_, count_); }                            \
    TELRU_INLINE_ void name##_destroy(name *cache_) { telru_destroy_(&cache_->lru_); }             \
    TELRU_INLINE_ size_t name##_size(const name *cache_) { return cache_->lru_.size; }             \
    TELRU_INLINE_ size_t name##_capacity(const name *cache_) { return cache_->lru_.capacity; }     \
    TELRU_INLINE_ T *name##_ref(name *cache_, K key_)                                              \
        { return name##_object_or_null_(                                                           \
              telru_promote_(&cache_->lru_, name##_lookup_(cache_, key_))); }                      \
    TELRU_INLINE_ T *name##_peek(const name *cache_, K key_)                                       \
        { return name##_object_or_null_(name##_lookup_(cache_, key_)); }                           \
    TELRU_INLINE_ TELRU_MUST_USE_ T *name##_put(name *cache_, T *object_, T **displaced_)          \
        { return name##_put_(cache_, object_, displaced_,                                          \
              name##_hash_(cache_, name##_key_(object_))) ? object_ : NULL; }                      \
    TELRU_INLINE_ T *name##_remove(name *cache_, T *object_)                                       \
        { return object_ && telru_remove_(&cache_->lru_, &object_->link) ? object_ : NULL; }       \
    TELRU_INLINE_ T *name##_oldest(const name *cache_)                                             \
        { return name##_object_or_null_(telru_oldest_(&cache_->lru_)); }                           \
    TELRU_INLINE_ void name##_pin(name *cache_, T *object_)                                        \
        { telru_set_pin_(&cache_->lru_, &object_->link, 1); }                                      \
    TELRU_INLINE_ void name##_unpin(name *cache_, T *object_)                                      \
        { telru_set_pin_(&cache_->lru_, &object_->link, 0); }                                      \
    TELRU_INLINE_ int name##_is_pinned(const T *object_)                                           \
        { return telru_is_pinned_(&object_->link); }                                               \
    TELRU_INLINE_ void name##_walk(name *cache_, int (*visit_)(T *, void *), void *arg_)           \
        { telru_walk_(&cache_->lru_, name##_visit_, &visit_, arg_); }                              \
    TELRU_INLINE_ void name##_flush(name *cache_, void (*release_)(T *, void *), void *arg_)       \
        { telru_flush_(&cache_->lru_, name##_release_, release_ ? &release_ : NULL, arg_); }

/* clang-format on */
#endif
/* NOLINTEND(bugprone-macro-parentheses,bugprone-sizeof-expression) */

#endif
