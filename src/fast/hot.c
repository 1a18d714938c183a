/*
 * The hot calls, and the one place where inlining is forced.
 *
 * Each call is written once, as a plain function that takes a path: the features that it must be
 * prepared to meet. A lean copy passes a constant path and has everything inlined, so the compiler
 * drops the other features from it. That needs the core in this unit, and that a lean copy never
 * passes its frame's address out of line.
 */
#include "fast/hot.h"

#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__) &&                   \
    HAS_LEAN_COPIES && !defined(__NO_INLINE__) && !defined(TELRU_SANITIZED)
#define INLINE_ALL NEVER_INLINE __attribute__((flatten, aligned(16)))
#ifdef __clang__ /* Its flatten goes only one call deep. */
#define INLINES_BY_PRAGMA
#pragma clang attribute push(__attribute__((always_inline)), apply_to = function)
#endif
#else
#define INLINE_ALL
#endif

/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "call/blocks.c"
#include "call/budget.c"
#include "call/call.c"
#include "call/callback.c"
#include "call/locking.c"
#include "call/sizing.c"
#include "core/ending.c"
#include "core/evict.c"
#include "core/held.c"
#include "core/put.c"
#include "core/room.c"
#include "core/shard.c"
#include "fast/in_place.c"
#include "fast/request.c"
#include "fast/runs.c"
#include "features/adaptive.c"
#include "features/lifetime.c"
/* NOLINTEND(bugprone-suspicious-include) */

#ifdef INLINES_BY_PRAGMA
#pragma clang attribute pop
#endif

enum {
    WORD = sizeof(uint64_t), /* the commonest key, whose length is a constant in some copies */

    /* These serve one set-up each. */
    BARE_PATH = IS_EXACT_PATH,
    OWNING_PATH = IS_EXACT_PATH | USES_DELETER,
    MEMO_PATH = IS_EXACT_PATH | USES_COPIES | USES_ADAPTIVE,
    COPYING_PATH = IS_EXACT_PATH | USES_COPIES,

    /* These serve any cache that has no other features. */
    WORD_PATH = USES_DELETER | USES_COPIES,
    PINNING_PATH = USES_DELETER | USES_CUSTOM_KEYS | USES_KEEP_HELD,
    POINTERS_PATH = USES_DELETER | USES_DEADLINES | USES_PENDING | USES_LOCKS,
    UNLOCKED_PATH = USES_DELETER | USES_DEADLINES | USES_PENDING | USES_ADAPTIVE | USES_COPIES |
                    USES_BYTE_COUNTS | USES_IDLE | USES_COMPACT | USES_WIPE | USES_PREFER_SMALL |
                    USES_REFRESH_PERCENT,
    COMMON_PATH = UNLOCKED_PATH | USES_LOCKS | USES_SHARDS | USES_READERS | USES_BUFFER,

    /* No step of a lookup asks for these. */
    UNSEEN_BY_LOOKUPS = USES_DELETER | USES_BEFORE_REMOVE | USES_BYTE_COUNTS | USES_COMPACT |
                        USES_WIPE | USES_PREFER_SMALL | USES_REFRESH_PERCENT | USES_SOFT_LIMITS |
                        USES_BUFFER
};

/* A NULL cache seems to have every feature, so only the general path serves it. */
static bool serves_features(feature_set path, feature_set features)
{
    return HAS_LEAN_COPIES &&
           (path & IS_EXACT_PATH ? features == path - IS_EXACT_PATH : (features & ~path) == 0);
}

static bool serves(feature_set path, const telru_cache *cache)
{
    return serves_features(path, features_of(cache));
}

static bool serves_lookups(feature_set path, const telru_cache *cache)
{
    return serves_features(path, features_of(cache) & ~(feature_set)UNSEEN_BY_LOOKUPS);
}

static bool is_word(const void *key, size_t key_len)
{
    return key_len == WORD && key;
}

/* ---- Lookups ---- */

static INLINE_ALL telru_status ref_bare(const telru_cache *cache, const void *key, size_t key_len,
                                        void **value)
{
    return telru_request_find(cache, key, key_len, value, NULL, COUNTS_ALL, BARE_PATH);
}

static INLINE_ALL telru_status ref_plain(const telru_cache *cache, const void *key, size_t key_len,
                                         void **value)
{
    return telru_request_find(cache, key, key_len, value, NULL, COUNTS_ALL, POINTERS_PATH);
}

static INLINE_ALL telru_status ref_unlocked(const telru_cache *cache, const void *key,
                                            size_t key_len, void **value)
{
    return telru_request_find(cache, key, key_len, value, NULL, COUNTS_ALL, UNLOCKED_PATH);
}

static INLINE_ALL telru_status find_plain(const telru_cache *cache, const void *key, size_t key_len,
                                          void **value, entry **held, lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, value, held, effect, POINTERS_PATH);
}

static INLINE_ALL telru_status find_common(const telru_cache *cache, const void *key,
                                           size_t key_len, void **value, entry **held,
                                           lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, value, held, effect, COMMON_PATH);
}

static NEVER_INLINE telru_status find_general(const telru_cache *cache, const void *key,
                                              size_t key_len, void **value, entry **held,
                                              lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, value, held, effect, GENERAL_PATH);
}

static telru_status find_in_any(const telru_cache *cache, const void *key, size_t key_len,
                                void **value, entry **held, lookup_effect effect)
{
    if (serves_lookups(POINTERS_PATH, cache))
        return find_plain(cache, key, key_len, value, held, effect);
    if (serves_lookups(COMMON_PATH, cache))
        return find_common(cache, key, key_len, value, held, effect);
    return find_general(cache, key, key_len, value, held, effect);
}

static telru_status ref_in_any(const telru_cache *cache, const void *key, size_t key_len,
                               void **value)
{
    if (serves_lookups(POINTERS_PATH, cache))
        return ref_plain(cache, key, key_len, value);
    if (serves_lookups(UNLOCKED_PATH, cache))
        return ref_unlocked(cache, key, key_len, value);
    return find_in_any(cache, key, key_len, value, NULL, COUNTS_ALL);
}

telru_status telru_peek(const telru_cache *cache, const void *key, size_t key_len, void **value)
{
    return find_in_any(cache, key, key_len, value, NULL, COUNTS_NOTHING);
}

INLINE_ALL telru_status telru_ref(telru_cache *cache, const void *key, size_t key_len, void **value)
{
    if (!serves_lookups(BARE_PATH, cache))
        return ref_in_any(cache, key, key_len, value);
    if (!is_word(key, key_len))
        return ref_bare(cache, key, key_len, value);
    return telru_request_find(cache, key, WORD, value, NULL, COUNTS_ALL, BARE_PATH);
}

static INLINE_ALL void *get_bare(const telru_cache *cache, const void *key, size_t key_len)
{
    void *value = NULL;
    (void)telru_request_find(cache, key, key_len, &value, NULL, COUNTS_ALL, BARE_PATH);
    return value;
}

INLINE_ALL void *telru_get(telru_cache *cache, const void *key, size_t key_len)
{
    if (!serves_lookups(BARE_PATH, cache))
        return telru_ref_or(cache, key, key_len, NULL);
    if (!is_word(key, key_len))
        return get_bare(cache, key, key_len);
    void *value = NULL;
    (void)telru_request_find(cache, key, WORD, &value, NULL, COUNTS_ALL, BARE_PATH);
    return value;
}

static INLINE_ALL telru_status get_copy_memo(const telru_cache *cache, const void *key,
                                             size_t key_len, void *buffer, size_t buffer_size,
                                             size_t *size)
{
    return telru_request_copy(cache, key, key_len, buffer, buffer_size, size, MEMO_PATH);
}

static INLINE_ALL telru_status get_copy_unlocked(const telru_cache *cache, const void *key,
                                                 size_t key_len, void *buffer, size_t buffer_size,
                                                 size_t *size)
{
    return telru_request_copy(cache, key, key_len, buffer, buffer_size, size, UNLOCKED_PATH);
}

static INLINE_ALL telru_status get_copy_common(const telru_cache *cache, const void *key,
                                               size_t key_len, void *buffer, size_t buffer_size,
                                               size_t *size)
{
    return telru_request_copy(cache, key, key_len, buffer, buffer_size, size, COMMON_PATH);
}

static NEVER_INLINE telru_status get_copy_general(const telru_cache *cache, const void *key,
                                                  size_t key_len, void *buffer, size_t buffer_size,
                                                  size_t *size)
{
    return telru_request_copy(cache, key, key_len, buffer, buffer_size, size, GENERAL_PATH);
}

INLINE_ALL telru_status telru_get_copy(telru_cache *cache, const void *key, size_t key_len,
                                       void *buffer, size_t buffer_size, size_t *size)
{
    if (!cache || !(features_of(cache) & USES_COPIES) || (!buffer && buffer_size != 0))
        return TELRU_INVALID;
    if (serves_lookups(COPYING_PATH, cache) && is_word(key, key_len))
        return telru_request_copy(cache, key, WORD, buffer, buffer_size, size, COPYING_PATH);
    if (serves_lookups(MEMO_PATH, cache))
        return get_copy_memo(cache, key, key_len, buffer, buffer_size, size);
    if (serves_lookups(UNLOCKED_PATH, cache))
        return get_copy_unlocked(cache, key, key_len, buffer, buffer_size, size);
    if (serves_lookups(COMMON_PATH, cache))
        return get_copy_common(cache, key, key_len, buffer, buffer_size, size);
    return get_copy_general(cache, key, key_len, buffer, buffer_size, size);
}

/* ---- Handles ---- */

static INLINE_ALL telru_status acquire_pinning(const telru_cache *cache, const void *key,
                                               size_t key_len, entry **out, lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, NULL, out, effect, PINNING_PATH);
}

static telru_status acquire(const telru_cache *cache, const void *key, size_t key_len, entry **out,
                            lookup_effect effect)
{
    *out = NULL;

    if (serves_lookups(PINNING_PATH, cache))
        return acquire_pinning(cache, key, key_len, out, effect);
    return find_in_any(cache, key, key_len, NULL, out, effect);
}

telru_status telru_acquire(telru_cache *cache, const void *key, size_t key_len, telru_handle **out)
{
    return out ? acquire(cache, key, key_len, out, COUNTS_ALL) : TELRU_INVALID;
}

telru_status telru_acquire_present(const telru_cache *cache, const void *key, size_t key_len,
                                   entry **out)
{
    return acquire(cache, key, key_len, out, COUNTS_HITS);
}

static INLINE_ALL void release_pinning(const telru_cache *cache, entry *e)
{
    telru_request_release(cache, e, PINNING_PATH);
}

static NEVER_INLINE void release_general(const telru_cache *cache, entry *e)
{
    telru_request_release(cache, e, GENERAL_PATH);
}

void telru_release(telru_cache *cache, telru_handle *handle)
{
    if (!cache || !handle)
        return;
    const bool keeps_held = HAS_PINNING && cache->options.keep_held;
    if (keeps_held && serves(PINNING_PATH, cache))
        release_pinning(cache, handle);
    else if (UNLIKELY(keeps_held || entry_drop_holder(handle, is_thread_safe(cache)) == 0))
        release_general(cache, handle);
}

/* ---- Puts ---- */

static INLINE_ALL telru_status put_word(const telru_cache *cache, const void *key,
                                        const void *value, size_t size,
                                        const telru_put_options *how)
{
    return telru_request_put(cache, key, WORD, (put_request){value, size, how}, WORD_PATH);
}

static INLINE_ALL telru_status put_pinning(const telru_cache *cache, const void *key,
                                           size_t key_len, const void *value,
                                           const telru_put_options *how)
{
    return telru_request_put(cache, key, key_len, (put_request){value, 0, how}, PINNING_PATH);
}

static INLINE_ALL telru_status put_plain(const telru_cache *cache, const void *key, size_t key_len,
                                         const void *value, const telru_put_options *how)
{
    return telru_request_put(cache, key, key_len, (put_request){value, 0, how}, POINTERS_PATH);
}

static INLINE_ALL telru_status put_common(const telru_cache *cache, const void *key, size_t key_len,
                                          const void *value, size_t size,
                                          const telru_put_options *how)
{
    return telru_request_put(cache, key, key_len, (put_request){value, size, how}, COMMON_PATH);
}

static bool is_word_put(const telru_cache *cache, const void *key, size_t key_len,
                        const telru_put_options *how)
{
    return serves(WORD_PATH, cache) && is_word(key, key_len) && how->ttl_ms == 0 && !how->or_remove;
}

NEVER_INLINE telru_status telru_put_copy_checked(const telru_cache *cache, const void *key,
                                                 size_t key_len, const void *data, size_t size,
                                                 const telru_put_options *how)
{
    if (is_word_put(cache, key, key_len, how))
        return put_word(cache, key, data, size, how);
    if (serves(COMMON_PATH, cache) && !how->or_remove)
        return put_common(cache, key, key_len, data, size, how);
    return telru_put_generally(cache, key, key_len, data, size, how, true);
}

/* The copies for pointers alone are chosen here, so a program that stores only copies links none.
 */
NEVER_INLINE telru_status telru_put_checked(const telru_cache *cache, const void *key,
                                            size_t key_len, const void *value,
                                            const telru_put_options *how)
{
    if (is_word_put(cache, key, key_len, how))
        return put_word(cache, key, value, 0, how);
    if (serves(POINTERS_PATH, cache) && !how->or_remove)
        return put_plain(cache, key, key_len, value, how);
    if (serves(PINNING_PATH, cache) && how->ttl_ms == 0 && !how->or_remove)
        return put_pinning(cache, key, key_len, value, how);
    return telru_put_copy_checked(cache, key, key_len, value, 0, how);
}

static INLINE_ALL telru_status put_owning(const telru_cache *cache, const void *key, size_t key_len,
                                          const void *value)
{
    return telru_request_put(cache, key, key_len, (put_request){value, 0, &DEFAULT_PUT},
                             OWNING_PATH);
}

static INLINE_ALL telru_status put_memo(const telru_cache *cache, const void *key, size_t key_len,
                                        const void *data, size_t size)
{
    return telru_request_put(cache, key, key_len, (put_request){data, size, &DEFAULT_PUT},
                             MEMO_PATH);
}

static INLINE_ALL telru_status put_bare(const telru_cache *cache, const void *key, size_t key_len,
                                        const void *value)
{
    if (LIKELY(telru_put_in_place(cache, key, key_len, value, 0, BARE_PATH)))
        return TELRU_OK;
    return telru_put_checked(cache, key, key_len, value, &DEFAULT_PUT);
}

static INLINE_ALL telru_status put_bare_word(const telru_cache *cache, const void *key,
                                             const void *value)
{
    if (LIKELY(telru_put_in_place(cache, key, WORD, value, 0, BARE_PATH)))
        return TELRU_OK;
    return telru_put_checked(cache, key, WORD, value, &DEFAULT_PUT);
}

static INLINE_ALL telru_status put_typed_word(const telru_cache *cache, const void *key,
                                              const void *data, size_t size)
{
    if (LIKELY(telru_put_in_place(cache, key, WORD, data, size, COPYING_PATH)))
        return TELRU_OK;
    return telru_put_copy_checked(cache, key, WORD, data, size, &DEFAULT_PUT);
}

telru_status telru_put(telru_cache *cache, const void *key, size_t key_len, void *value)
{
    if (may_put_in_place(cache, BARE_PATH))
        return is_word(key, key_len) ? put_bare_word(cache, key, value)
                                     : put_bare(cache, key, key_len, value);
    if (serves(OWNING_PATH, cache) && !is_word(key, key_len))
        return put_owning(cache, key, key_len, value);
    if (features_of(cache) & USES_COPIES)
        return TELRU_INVALID;
    return telru_put_checked(cache, key, key_len, value, &DEFAULT_PUT);
}

telru_status telru_put_plain_copy(const telru_cache *cache, const void *key, size_t key_len,
                                  const void *data, size_t size)
{
    if (serves(MEMO_PATH, cache))
        return put_memo(cache, key, key_len, data, size);
    if (may_put_in_place(cache, COPYING_PATH) && is_word(key, key_len))
        return put_typed_word(cache, key, data, size);
    return telru_put_copy_checked(cache, key, key_len, data, size, &DEFAULT_PUT);
}

/* ---- Removals and batches ---- */

static INLINE_ALL telru_status remove_common(const telru_cache *cache, const void *key,
                                             size_t key_len)
{
    return telru_request_remove(cache, key, key_len, COMMON_PATH);
}

telru_status telru_remove(telru_cache *cache, const void *key, size_t key_len)
{
    if (serves(COMMON_PATH, cache))
        return remove_common(cache, key, key_len);
    return telru_request_remove(cache, key, key_len, GENERAL_PATH);
}

static INLINE_ALL size_t ref_run_words(telru_cache *cache, telru_item *items, size_t count,
                                       bool *found, size_t *hits)
{
    return telru_ref_run(cache, items, count, found, hits, true, BARE_PATH);
}

static INLINE_ALL size_t ref_run_common(telru_cache *cache, telru_item *items, size_t count,
                                        bool *found, size_t *hits)
{
    return telru_ref_run(cache, items, count, found, hits, false, COMMON_PATH);
}

size_t telru_ref_some(telru_cache *cache, telru_item *items, size_t count, bool *found,
                      size_t *hits)
{
    if (serves_lookups(BARE_PATH, cache) && telru_starts_with_words(items, count))
        return ref_run_words(cache, items, count, found, hits);
    if (serves_lookups(COMMON_PATH, cache))
        return ref_run_common(cache, items, count, found, hits);
    return telru_ref_run(cache, items, count, found, hits, false, GENERAL_PATH);
}
