/*
 * What this build has. A feature is left out if a TELRU_OMIT_ macro says so, or if the platform
 * lacks it. Each HAS_ macro is 1 or 0, so that the rest of the library can test it in plain C.
 */
#ifndef TELRU_CONFIG_H
#define TELRU_CONFIG_H

/* On these systems, a parent project that asks for strict POSIX would hide MAP_ANON, madvise() and
 * arc4random_buf(). So each file in this folder includes this header before any of the system's. */
#if defined(__APPLE__) || defined(__FreeBSD__) || defined(__NetBSD__) || defined(__OpenBSD__) ||   \
    defined(__DragonFly__)
#undef _POSIX_SOURCE
#undef _POSIX_C_SOURCE
#undef _XOPEN_SOURCE
#endif

#include <limits.h>

#if defined(INT_MAX) && INT_MAX < 2147483647
#error "telru needs an int of at least 32 bits."
#endif

#if defined(_WIN32)
#define IS_WINDOWS 1
#else
#define IS_WINDOWS 0
#endif

#if !IS_WINDOWS &&                                                                                 \
    (defined(__unix__) || defined(__unix) || defined(__APPLE__) || defined(_AIX) ||                \
     defined(__HAIKU__) || defined(__QNX__) || defined(__wasi__) || defined(__EMSCRIPTEN__))
#define IS_POSIX 1
#else
#define IS_POSIX 0
#endif

/* Without an operating system there are no threads, pages, files, clocks or entropy. */
#define HAS_SYSTEM (IS_WINDOWS || IS_POSIX)

#if defined(TELRU_MINIMAL) || defined(TELRU_OMIT_THREADS) || !HAS_SYSTEM ||                        \
    (defined(__wasm__) && !defined(__EMSCRIPTEN_PTHREADS__))
#define HAS_THREADS 0
#else
#define HAS_THREADS 1
#endif

#if defined(TELRU_MINIMAL) || defined(TELRU_OMIT_LIFETIMES)
#define HAS_LIFETIMES 0
#else
#define HAS_LIFETIMES 1
#endif

#if defined(TELRU_MINIMAL) || defined(TELRU_OMIT_ADAPTIVE)
#define HAS_ADAPTIVE 0
#else
#define HAS_ADAPTIVE 1
#endif

#if defined(TELRU_MINIMAL) || defined(TELRU_OMIT_PINNING)
#define HAS_PINNING 0
#else
#define HAS_PINNING 1
#endif

#if defined(TELRU_MINIMAL) || defined(TELRU_OMIT_PAGES) || !HAS_SYSTEM || defined(__wasm__)
#define HAS_PAGES 0
#else
#define HAS_PAGES 1
#endif

#if defined(TELRU_MINIMAL) || defined(TELRU_OMIT_FILES) || !HAS_SYSTEM
#define HAS_FILES 0
#else
#define HAS_FILES 1
#endif

/* Sharing a cache needs fork(), and locks that outlive their holder. */
#if HAS_THREADS && HAS_PAGES &&                                                                    \
    ((defined(__linux__) && !defined(__ANDROID__)) || defined(__FreeBSD__) || defined(__sun))
#define HAS_SHARING 1
#else
#define HAS_SHARING 0
#endif

#define HAS_CLOCK (HAS_SYSTEM && HAS_LIFETIMES)

/* Such a build has one variant of each call, no spare blocks and a denser table. */
#if defined(TELRU_MINIMAL) || !HAS_SYSTEM
#define PREFERS_SIZE 1
#else
#define PREFERS_SIZE 0
#endif

/* A test compares the plain cache and the lean variants with a library that has none. */
#if PREFERS_SIZE || defined(TELRU_TEST_NO_LEAN_VARIANTS)
#define HAS_LEAN_VARIANTS 0
#else
#define HAS_LEAN_VARIANTS 1
#endif

#endif
