/* What differs between compilers: hints, built-ins and the sanitizer's hooks. */
#ifndef TELRU_COMPILER_H
#define TELRU_COMPILER_H

#include "os/atomic.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#ifdef _MSC_VER
#include <intrin.h>
#endif

/* gcc and clang take C11's keywords in C99 too, but newlib then hides _Alignas behind a macro. */
#if !defined(__STDC_VERSION__) || __STDC_VERSION__ < 199901L ||                                    \
    (__STDC_VERSION__ < 201112L && defined(_NEWLIB_VERSION))
#error "telru's source needs C11: compile it with -std=c11 or later."
#endif

/* Only this project's test builds define TELRU_ASSERTIONS, so a user's build never aborts. */
#ifdef TELRU_ASSERTIONS
#undef NDEBUG
#include <assert.h>
#define ASSERT(condition) assert(condition)
#else
#define ASSERT(condition) ((void)(0 && (condition)))
#endif

/* NEVER_INLINE marks the rare steps of a hot call, which stay out of the variants in fast/hot.c. */
#if defined(__GNUC__) || defined(__clang__)
#define NEVER_INLINE __attribute__((noinline))
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#else
#ifdef _MSC_VER
#define NEVER_INLINE __declspec(noinline)
#else
#define NEVER_INLINE
#endif
#define LIKELY(condition) (condition)
#define UNLIKELY(condition) (condition)
#endif

#if (defined(__GNUC__) || defined(__clang__)) && !PREFERS_SIZE && !defined(__wasm__)
/* Without the empty statement, gcc would drop a call to a function that only prefetches. */
#define PREFETCH(address)                                                                          \
    do {                                                                                           \
        __builtin_prefetch(address);                                                               \
        __asm__ __volatile__("");                                                                  \
    } while (0)
#ifdef __x86_64__
/* Every such processor takes the instruction, though compilers need a flag. The braces hold the
 * operand in AT&T's syntax and in Intel's. */
#define PREFETCH_TO_WRITE(address) __asm__("prefetchw {(%0)|[%0]}" : : "r"(address))
#else
#define PREFETCH_TO_WRITE(address) __builtin_prefetch(address, 1)
#endif
#else
#define PREFETCH(address) ((void)(address))
#define PREFETCH_TO_WRITE(address) ((void)(address))
#endif

/* Firmware may have no heap, so it must not link free() unasked. A weak reference leaves a function
 * in the archive, and is null, unless the program names that function too. In the single file any
 * reference links it. That matters with newlib, whose free() needs _sbrk(). */
#if !HAS_SYSTEM && defined(__GNUC__)
#define WEAK_IN_FIRMWARE __attribute__((weak))
#else
#define WEAK_IN_FIRMWARE
#endif
#if !HAS_SYSTEM && defined(TELRU_SINGLE_FILE) && defined(_NEWLIB_VERSION) && !defined(__PICOLIBC__)
#define MAY_NAME_FREE_VALUE 0
#else
#define MAY_NAME_FREE_VALUE 1
#endif

/* A field that threads write is aligned to FIELD_GROUP, so that it starts a cache line. */
enum { CACHE_LINE = 64, FIELD_GROUP = PREFERS_SIZE ? sizeof(uint64_t) : CACHE_LINE };

/* The address need not be valid. */
static inline void prefetch_two_lines(const void *address)
{
    PREFETCH(address);
    PREFETCH(
        (const void *)((uintptr_t)address + CACHE_LINE)); /* NOLINT(performance-no-int-to-ptr) */
}

#if HAS_THREADS
/* Tells the processor that this thread is spinning. */
static inline void spin_pause(void)
{
#if (defined(__GNUC__) || defined(__clang__)) && (defined(__x86_64__) || defined(__i386__))
    __builtin_ia32_pause();
#elif (defined(__GNUC__) || defined(__clang__)) && defined(__aarch64__)
    __asm__ __volatile__("isb");
#elif defined(_MSC_VER) && (defined(_M_X64) || defined(_M_IX86))
    _mm_pause();
#elif defined(_MSC_VER) && defined(_M_ARM64)
    __yield();
#endif
}
#endif

/* Tells threads apart, nearly always, at no cost: their stacks are far from each other. */
static inline uintptr_t thread_hint(void)
{
    const char local = 0;
    return (uintptr_t)&local >> 18U;
}

/* The position of the lowest, or the highest, bit that is set. There must be one. */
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

static inline unsigned highest_bit(uint64_t word)
{
#if defined(__GNUC__) || defined(__clang__)
    return 63U - (unsigned)__builtin_clzll(word);
#else
    unsigned position = 0;
    while (word /= 2)
        position++;
    return position;
#endif
}

/* Zeroes memory that will not be read again, in a way that the compiler cannot leave out. */
static inline void wipe_bytes(void *bytes, size_t size)
{
#if defined(__GNUC__) || defined(__clang__)
    memset(bytes, 0, size);
    __asm__ __volatile__("" : : "r"(bytes) : "memory");
#else
    for (volatile unsigned char *byte = bytes; size != 0; size--)
        *byte++ = 0;
#endif
}

#ifdef __has_feature
#define HAS_FEATURE(name) __has_feature(name)
#else
#define HAS_FEATURE(name) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || HAS_FEATURE(address_sanitizer)
#define TELRU_ASAN 1
#endif
/* gcc gives no sign of -fsanitize=undefined by itself. */
#if defined(TELRU_ASAN) || defined(__SANITIZE_THREAD__) || defined(__SANITIZE_HWADDRESS__) ||      \
    HAS_FEATURE(thread_sanitizer) || HAS_FEATURE(memory_sanitizer) ||                              \
    HAS_FEATURE(hwaddress_sanitizer) || HAS_FEATURE(undefined_behavior_sanitizer)
#define TELRU_SANITIZED 1
#endif

/* INLINE_ALL marks a lean variant: see fast/hot.c. clang's flatten goes only one call deep, so that
 * file also needs a pragma for it. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__) &&                   \
    HAS_LEAN_VARIANTS && !defined(__NO_INLINE__) && !defined(TELRU_SANITIZED)
#define INLINE_ALL NEVER_INLINE __attribute__((flatten, aligned(16)))
#ifdef __clang__
#define INLINES_BY_PRAGMA
#endif
#else
#define INLINE_ALL
#endif

/* Memory that the library keeps for reuse is off limits under AddressSanitizer, as if freed. */
#ifdef TELRU_ASAN
#include <sanitizer/asan_interface.h>
#define POISON(block, size) ASAN_POISON_MEMORY_REGION(block, size)
#define UNPOISON(block, size) ASAN_UNPOISON_MEMORY_REGION(block, size)
#else
#define POISON(block, size) ((void)(size))
#define UNPOISON(block, size) ((void)(size))
#endif

/* The scheduled test also seals the header of a block that nobody holds, all but its link to the
 * next in a chain. Only a function that is marked READS_SEALED may read the rest. */
#ifdef TELRU_TEST_SEALS
void telru_test_seal_chain(void *first);
void telru_test_unseal(void *block);
bool telru_test_is_sealed(const void *block);
#define SEAL_CHAIN(first) telru_test_seal_chain(first)
#define UNSEAL(block) telru_test_unseal(block)
#define IS_SEALED(block) telru_test_is_sealed(block)
#define READS_SEALED __attribute__((no_sanitize_address))
#else
#define SEAL_CHAIN(first) ((void)0)
#define UNSEAL(block) ((void)0)
#define IS_SEALED(block) false
#define READS_SEALED
#endif

#endif
