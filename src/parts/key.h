/*
 * Hashing, comparing and copying keys.
 *
 * Lengths that vary from call to call defeat the branch predictor. So any key of 16 to 64 bytes is
 * read as the same four 16-byte windows, which overlap as much as they must.
 */
#ifndef TELRU_KEY_H
#define TELRU_KEY_H

#include "parts/helpers.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { SEED_WORDS = 8, WINDOW = 16, WINDOWS = 4, WINDOWED_MAX = WINDOW * WINDOWS };

/* Secret and random, so that nobody can choose keys that collide. */
typedef struct {
    uint64_t words[SEED_WORDS];
} key_seed;

typedef struct {
    const void *bytes; /* never NULL */
    size_t len;
    uint32_t hash;
} hashed_key;

/* Spreads the hash_seed option over the words, or with 0 fills them at random. */
void telru_choose_seed(key_seed *seed, uint64_t asked);

static inline uint64_t read64(const unsigned char *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

static inline uint64_t read32(const unsigned char *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

static inline bool is_windowed(size_t len)
{
    return !PREFERS_SIZE && len >= WINDOW && len <= WINDOWED_MAX;
}

/* The windows start at 0, `inner`, len - WINDOW - `inner` and len - WINDOW. */
static inline size_t inner_window(size_t len)
{
    return len - WINDOW < WINDOW ? len - WINDOW : WINDOW;
}

/* The two halves of the 128-bit product, combined. */
static inline uint64_t fold_multiply(uint64_t a, uint64_t b)
{
#ifdef __SIZEOF_INT128__
    __extension__ const unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64U);
#else
    const uint64_t low = (a & UINT32_MAX) * (b & UINT32_MAX);
    const uint64_t left = (a >> 32U) * (b & UINT32_MAX) + (low >> 32U);
    const uint64_t right = (a & UINT32_MAX) * (b >> 32U) + (left & UINT32_MAX);
    return (a * b) ^ ((a >> 32U) * (b >> 32U) + (left >> 32U) + (right >> 32U));
#endif
}

/* Each window has two words of the seed to itself. */
static inline uint64_t mix_window(const unsigned char *window, const uint64_t *secret)
{
    return fold_multiply(read64(window) ^ secret[0], read64(window + 8) ^ secret[1]);
}

static inline uint64_t mix_short(const key_seed *seed, const unsigned char *key, size_t len)
{
    uint64_t first = 0;
    uint64_t last = 0;
    if (len >= 8) {
        first = read64(key);
        last = read64(key + len - 8);
    } else if (len >= 4) {
        first = read32(key);
        last = read32(key + len - 4);
    } else if (len > 0) {
        first = (uint64_t)key[0] << 8U | key[len / 2];
        last = key[len - 1];
    }
    return fold_multiply(first ^ seed->words[0], last ^ seed->words[1]);
}

static inline uint64_t mix_windows(const key_seed *seed, const unsigned char *key, size_t len)
{
    const size_t inner = inner_window(len);
    const unsigned char *const last = key + len - WINDOW;
    return mix_window(key, &seed->words[0]) ^ mix_window(key + inner, &seed->words[2]) ^
           mix_window(last - inner, &seed->words[4]) ^ mix_window(last, &seed->words[6]);
}

uint64_t telru_mix_long(const key_seed *seed, const unsigned char *key, size_t len);

/* Every bit of the result is usable: the index takes low ones, and shards take high ones. */
static inline uint32_t key_hash(const key_seed *seed, const void *key, size_t len)
{
    const uint64_t mixed = len < WINDOW                  ? mix_short(seed, key, len)
                           : LIKELY(len <= WINDOWED_MAX) ? mix_windows(seed, key, len)
                                                         : telru_mix_long(seed, key, len);
    return (uint32_t)((mixed + len) * UINT64_C(0x9e3779b97f4a7c15) >> 32U);
}

static inline bool windows_equal(const unsigned char *a, const unsigned char *b, size_t len)
{
#ifdef __GNUC__
    typedef uint64_t window __attribute__((vector_size(WINDOW)));
    const size_t starts[WINDOWS] = {0, inner_window(len), len - WINDOW - inner_window(len),
                                    len - WINDOW};
    window difference = {0, 0};
#pragma GCC unroll 4
    for (size_t i = 0; i < WINDOWS; i++) {
        window ours;
        window theirs;
        memcpy(&ours, a + starts[i], WINDOW);
        memcpy(&theirs, b + starts[i], WINDOW);
        difference |= ours ^ theirs;
    }
    return (difference[0] | difference[1]) == 0;
#else
    return memcmp(a, b, len) == 0;
#endif
}

static inline bool key_equal(const unsigned char *a, const unsigned char *b, size_t len)
{
    if (!PREFERS_SIZE && len >= sizeof(uint64_t) && len < WINDOW) {
        const size_t last = len - sizeof(uint64_t);
        return ((read64(a) ^ read64(b)) | (read64(a + last) ^ read64(b + last))) == 0;
    }
    return LIKELY(is_windowed(len)) ? windows_equal(a, b, len) : memcmp(a, b, len) == 0;
}

static inline void copy_windows(unsigned char *to, const unsigned char *from, size_t len,
                                size_t window)
{
    const size_t last = len - window;
    const size_t inner = last < window ? last : window;
    memcpy(to, from, window);
    memcpy(to + inner, from + inner, window);
    memcpy(to + last - inner, from + last - inner, window);
    memcpy(to + last, from + last, window);
}

/* A small struct has often just been written field by field, and wider reads of it would stall. */
static inline void value_copy(unsigned char *to, const unsigned char *from, size_t len)
{
    if (!PREFERS_SIZE && len >= sizeof(uint64_t) && len <= WINDOWS * sizeof(uint64_t))
        copy_windows(to, from, len, sizeof(uint64_t));
    else if (len != 0)
        memcpy(to, from, len);
}

/* Adds the zero byte. */
static inline void key_copy(unsigned char *to, const unsigned char *from, size_t len)
{
    if (is_windowed(len))
        copy_windows(to, from, len, WINDOW);
    else if (!PREFERS_SIZE && len == sizeof(uint64_t))
        memcpy(to, from, sizeof(uint64_t));
    else
        value_copy(to, from, len);
    to[len] = 0;
}

#endif
