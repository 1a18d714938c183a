/* What differs between compilers: hints, built-ins and the sanitizer's hooks. */
#ifndef TELRU_COMPILER_H
#define TELRU_COMPILER_H

#include <stdint.h>

#if defined(__GNUC__) || defined(__clang__)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define NEVER_INLINE __attribute__((noinline))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
/* gcc drops a call to a function that only prefetches, so such functions are ALWAYS_INLINE. */
#define PREFETCH(address) __builtin_prefetch(address)
#else
#ifdef _MSC_VER
#define ALWAYS_INLINE __forceinline
#define NEVER_INLINE __declspec(noinline)
#else
#define ALWAYS_INLINE inline
#define NEVER_INLINE
#endif
#define LIKELY(condition) (condition)
#define UNLIKELY(condition) (condition)
#define PREFETCH(address) ((void)(address))
#endif

enum { CACHE_LINE = 64 };

/* The address need not be valid. */
static ALWAYS_INLINE void prefetch_two_lines(const void *address)
{
    PREFETCH(address);
    PREFETCH(
        (const void *)((uintptr_t)address + CACHE_LINE)); /* NOLINT(performance-no-int-to-ptr) */
}

/* The position of the lowest bit that is set. There must be one. */
static inline unsigned lowest_bit(uint64_t word)
{
#if defined(__GNUC__) || defined(__clang__)
    return (unsigned)__builtin_ctzll(word);
#else
    unsigned position = 0;
    for (; word % 2 == 0; word /= 2)
        position++;
    return position;
#endif
}

/* A read takes locks and leaves marks, but changes nothing that a user can see. */
static inline void *unconst(const void *pointer)
{
    return (void *)(uintptr_t)pointer; /* NOLINT(performance-no-int-to-ptr) */
}

/* Memory that the library keeps for reuse is off limits under AddressSanitizer, as if freed. */
#if defined(__SANITIZE_ADDRESS__)
#define TELRU_ASAN 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define TELRU_ASAN 1
#endif
#endif

#ifdef TELRU_ASAN
#include <sanitizer/asan_interface.h>
#define POISON(block, size) ASAN_POISON_MEMORY_REGION(block, size)
#define UNPOISON(block, size) ASAN_UNPOISON_MEMORY_REGION(block, size)
#else
#define POISON(block, size) ((void)0)
#define UNPOISON(block, size) ((void)0)
#endif

#endif
