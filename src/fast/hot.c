/*
 * The lean variants of the everyday calls, and the one place where inlining is forced.
 *
 * Each request is written once, as a plain function that takes a path: the features that it must be
 * prepared to meet. A lean variant passes a constant path and has everything inlined, so the
 * compiler drops the other features from it. That needs the core in this unit, and that a variant
 * never passes its frame's address out of line.
 *
 * A variant stays only if it saves some ordinary cache a twentieth of its instructions.
 */
#include "fast/hot.h"

#ifdef INLINES_BY_PRAGMA
#pragma clang attribute push(__attribute__((always_inline)), apply_to = function)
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
#include "fast/plain.c"
#include "fast/request.c"
#include "fast/runs.c"
#include "features/adaptive.c"
#include "features/lifetime.c"
/* NOLINTEND(bugprone-suspicious-include) */

enum {
    /* These serve one set-up each. */
    BARE_PATH = IS_EXACT_PATH,
    COPYING_PATH = IS_EXACT_PATH | USES_COPIES,
    MEMO_PATH = IS_EXACT_PATH | USES_COPIES | USES_ADAPTIVE,
    PARALLEL_PATH = IS_EXACT_PATH | USES_ADAPTIVE | USES_LOCKS | USES_SHARDS | USES_READERS |
                    MAY_BEGIN_ANY_TIME,

    /* These serve any cache that has no other features. */
    PINNING_PATH = USES_DELETER | USES_CUSTOM_KEYS | USES_KEEP_HELD,
    POINTERS_PATH = USES_DELETER | MAY_BEGIN_ANY_TIME | USES_LOCKS,
    UNLOCKED_PATH = USES_DELETER | MAY_BEGIN_ANY_TIME | USES_ADAPTIVE | USES_COPIES |
                    USES_BYTE_COUNTS | USES_IDLE | USES_COMPACT | USES_WIPE | USES_PREFER_SMALL |
                    USES_REFRESH_PERCENT,
    COMMON_PATH = UNLOCKED_PATH | USES_LOCKS | USES_SHARDS | USES_READERS | USES_BUFFER
};

/* A NULL cache seems to have every feature, so only the general path serves it. */
static bool serves(feature_set path, feature_set features)
{
    return HAS_LEAN_VARIANTS &&
           (path & IS_EXACT_PATH ? (features | (path & MAY_BEGIN_ANY_TIME)) == path - IS_EXACT_PATH
                                 : (features & ~path) == 0);
}

/* A cache with shards keeps MAY_BE_NESTED for good, so the common variants look into that
 * themselves. */
static bool serves_commonly(feature_set features)
{
    return serves(COMMON_PATH | MAY_BE_NESTED, features);
}

static bool is_nested(const telru_cache *cache)
{
    return UNLIKELY(features_of(cache) & MAY_BE_NESTED) && telru_find_outer(cache);
}

static feature_set lookup_features(const telru_cache *cache)
{
    return features_of(cache) & ~(feature_set)UNSEEN_BY_LOOKUPS;
}

/* ---- The plain cache ---- */

static void *plain_get(telru_cache *cache, const void *key, size_t key_len)
{
    const entry *const e = telru_plain_get(cache, key, key_len);
    return e ? e->node.value : NULL;
}

static telru_status plain_ref(telru_cache *cache, const void *key, size_t key_len, void **value)
{
    const entry *const e = telru_plain_get(cache, key, key_len);
    if (e && value)
        *value = e->node.value;
    return e ? TELRU_OK : TELRU_MISSING;
}

static telru_status plain_put(telru_cache *cache, const void *key, size_t key_len,
                              const void *value)
{
    if (LIKELY(telru_plain_put(cache, key, key_len, value, 0, false)))
        return TELRU_OK;
    return telru_put_in_any(cache, key, key_len, value, &DEFAULT_PUT);
}

static telru_status plain_put_copy(telru_cache *cache, const void *key, size_t key_len,
                                   const void *data, size_t size)
{
    if (LIKELY(telru_check_copy(data, size) == TELRU_OK &&
               telru_plain_put(cache, key, key_len, data, size, true)))
        return TELRU_OK;
    return telru_put_copy_in_any(cache, key, key_len, data, size, &DEFAULT_PUT);
}

#ifdef INLINES_BY_PRAGMA
#pragma clang attribute pop
#endif

INLINE_ALL void *telru_get_word(telru_cache *cache, const void *key)
{
    return plain_get(cache, key, WORD);
}

INLINE_ALL void *telru_get_bytes(telru_cache *cache, const void *key, size_t key_len)
{
    return plain_get(cache, key, key_len);
}

INLINE_ALL telru_status telru_ref_word(telru_cache *cache, const void *key, void **value)
{
    return plain_ref(cache, key, WORD, value);
}

INLINE_ALL telru_status telru_ref_bytes(telru_cache *cache, const void *key, size_t key_len,
                                        void **value)
{
    return plain_ref(cache, key, key_len, value);
}

INLINE_ALL telru_status telru_put_bytes(telru_cache *cache, const void *key, size_t key_len,
                                        const void *value)
{
    return plain_put(cache, key, key_len, value);
}

INLINE_ALL telru_status telru_put_copy_bytes(telru_cache *cache, const void *key, size_t key_len,
                                             const void *data, size_t size)
{
    return plain_put_copy(cache, key, key_len, data, size);
}

static INLINE_ALL telru_status put_any_word(telru_cache *cache, const void *key, const void *value)
{
    return plain_put(cache, key, WORD, value);
}

INLINE_ALL telru_status telru_put_word(telru_cache *cache, const void *key, const void *value)
{
    if (LIKELY(telru_plain_put_quickly(cache, key, WORD, value, 0, false)))
        return TELRU_OK;
    return put_any_word(cache, key, value);
}

INLINE_ALL telru_status telru_put_copy_word(telru_cache *cache, const void *key, const void *data,
                                            size_t size)
{
    if (LIKELY(telru_check_copy(data, size) == TELRU_OK &&
               telru_plain_put_quickly(cache, key, WORD, data, size, true)))
        return TELRU_OK;
    return telru_put_copy_bytes(cache, key, WORD, data, size);
}

/* ---- Lookups ---- */

static INLINE_ALL telru_status find_pinning(const telru_cache *cache, const void *key,
                                            size_t key_len, void **value, entry **held,
                                            lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, value, held, effect, PINNING_PATH);
}

static INLINE_ALL telru_status find_pointers(const telru_cache *cache, const void *key,
                                             size_t key_len, void **value, entry **held,
                                             lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, value, held, effect,
                              POINTERS_PATH | USES_CUSTOM_KEYS);
}

static INLINE_ALL telru_status find_general(const telru_cache *cache, const void *key,
                                            size_t key_len, void **value, entry **held,
                                            lookup_effect effect)
{
    return telru_request_find(cache, key, key_len, value, held, effect, GENERAL_PATH);
}

telru_status telru_find_in_any(const telru_cache *cache, const void *key, size_t key_len,
                               void **value, entry **held, lookup_effect effect)
{
    const feature_set features = lookup_features(cache);
    if (serves(PINNING_PATH, features))
        return find_pinning(cache, key, key_len, value, held, effect);
    if (serves(POINTERS_PATH | USES_CUSTOM_KEYS, features))
        return find_pointers(cache, key, key_len, value, held, effect);
    return find_general(cache, key, key_len, value, held, effect);
}

static INLINE_ALL telru_status ref_pointers(const telru_cache *cache, const void *key,
                                            size_t key_len, void **value)
{
    return telru_request_find(cache, key, key_len, value, NULL, COUNTS_ALL, POINTERS_PATH);
}

static INLINE_ALL telru_status ref_unlocked(const telru_cache *cache, const void *key,
                                            size_t key_len, void **value)
{
    return telru_request_find(cache, key, key_len, value, NULL, COUNTS_ALL, UNLOCKED_PATH);
}

static INLINE_ALL telru_status ref_parallel(const telru_cache *cache, const void *key,
                                            size_t key_len, void **value)
{
    return telru_request_find(cache, key, key_len, value, NULL, COUNTS_ALL, PARALLEL_PATH);
}

telru_status telru_ref_in_any(const telru_cache *cache, const void *key, size_t key_len,
                              void **value)
{
    const feature_set features = lookup_features(cache);
    if (serves(POINTERS_PATH, features))
        return ref_pointers(cache, key, key_len, value);
    if (serves(UNLOCKED_PATH, features))
        return ref_unlocked(cache, key, key_len, value);
    if (serves(PARALLEL_PATH, features))
        return ref_parallel(cache, key, key_len, value);
    return telru_find_in_any(cache, key, key_len, value, NULL, COUNTS_ALL);
}

static INLINE_ALL telru_status get_copy_word(const telru_cache *cache, const void *key,
                                             size_t key_len, void *buffer, size_t buffer_size,
                                             size_t *size)
{
    (void)key_len;
    return telru_request_copy(cache, key, WORD, buffer, buffer_size, size, COPYING_PATH);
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

static NEVER_INLINE telru_status get_copy_general(const telru_cache *cache, const void *key,
                                                  size_t key_len, void *buffer, size_t buffer_size,
                                                  size_t *size)
{
    return telru_request_copy(cache, key, key_len, buffer, buffer_size, size, GENERAL_PATH);
}

static INLINE_ALL telru_status get_copy_common(const telru_cache *cache, const void *key,
                                               size_t key_len, void *buffer, size_t buffer_size,
                                               size_t *size)
{
    if (is_nested(cache))
        return get_copy_general(cache, key, key_len, buffer, buffer_size, size);
    return telru_request_copy(cache, key, key_len, buffer, buffer_size, size, COMMON_PATH);
}

telru_status telru_get_copy_in_any(const telru_cache *cache, const void *key, size_t key_len,
                                   void *buffer, size_t buffer_size, size_t *size)
{
    const feature_set features = lookup_features(cache);
    if (serves(COPYING_PATH, features) && key_len == WORD)
        return get_copy_word(cache, key, key_len, buffer, buffer_size, size);
    if (serves(MEMO_PATH, features))
        return get_copy_memo(cache, key, key_len, buffer, buffer_size, size);
    if (serves(UNLOCKED_PATH, features))
        return get_copy_unlocked(cache, key, key_len, buffer, buffer_size, size);
    if (serves_commonly(features))
        return get_copy_common(cache, key, key_len, buffer, buffer_size, size);
    return get_copy_general(cache, key, key_len, buffer, buffer_size, size);
}

static INLINE_ALL void release_pinning(const telru_cache *cache, entry *e)
{
    telru_request_release(cache, e, PINNING_PATH);
}

static INLINE_ALL void release_general(const telru_cache *cache, entry *e)
{
    telru_request_release(cache, e, GENERAL_PATH);
}

void telru_release_in_any(const telru_cache *cache, entry *e)
{
    if (serves(PINNING_PATH, features_of(cache)))
        release_pinning(cache, e);
    else
        release_general(cache, e);
}

/* ---- Puts ---- */

static INLINE_ALL telru_status put_memo(const telru_cache *cache, const void *key, size_t key_len,
                                        const void *data, size_t size)
{
    return telru_request_put(cache, key, key_len, (put_request){data, size, &DEFAULT_PUT},
                             MEMO_PATH);
}

static INLINE_ALL telru_status put_common(const telru_cache *cache, const void *key, size_t key_len,
                                          const void *data, size_t size,
                                          const telru_put_options *how)
{
    if (is_nested(cache))
        return TELRU_BUSY;
    return telru_request_put(cache, key, key_len, (put_request){data, size, how}, COMMON_PATH);
}

NEVER_INLINE telru_status telru_put_copy_in_any(const telru_cache *cache, const void *key,
                                                size_t key_len, const void *data, size_t size,
                                                const telru_put_options *how)
{
    const feature_set features = features_of(cache);
    if (!how && serves(MEMO_PATH, features))
        return put_memo(cache, key, key_len, data, size);
    how = how ? how : &DEFAULT_PUT;
    if (serves_commonly(features) && !how->or_remove)
        return put_common(cache, key, key_len, data, size, how);
    return telru_put_generally(cache, key, key_len, data, size, how, true);
}

static INLINE_ALL telru_status put_pointers(const telru_cache *cache, const void *key,
                                            size_t key_len, const void *value,
                                            const telru_put_options *how)
{
    return telru_request_put(cache, key, key_len, (put_request){value, 0, how}, POINTERS_PATH);
}

static INLINE_ALL telru_status put_pinning(const telru_cache *cache, const void *key,
                                           size_t key_len, const void *value,
                                           const telru_put_options *how)
{
    return telru_request_put(cache, key, key_len, (put_request){value, 0, how}, PINNING_PATH);
}

/* The variants for pointers alone are chosen here, so a program that stores only copies links none.
 */
NEVER_INLINE telru_status telru_put_in_any(const telru_cache *cache, const void *key,
                                           size_t key_len, const void *value,
                                           const telru_put_options *how)
{
    const feature_set features = how->or_remove ? GENERAL_PATH : features_of(cache);
    if (serves(POINTERS_PATH, features))
        return put_pointers(cache, key, key_len, value, how);
    if (serves_commonly(features))
        return put_common(cache, key, key_len, value, 0, how);
    if (serves(PINNING_PATH, features) && how->ttl_ms == 0)
        return put_pinning(cache, key, key_len, value, how);
    return telru_put_generally(cache, key, key_len, value, 0, how, true);
}

/* ---- Removals and batches ---- */

static INLINE_ALL telru_status remove_common(const telru_cache *cache, const void *key,
                                             size_t key_len)
{
    if (is_nested(cache))
        return TELRU_BUSY;
    return telru_request_remove(cache, key, key_len, COMMON_PATH);
}

telru_status telru_remove_in_any(const telru_cache *cache, const void *key, size_t key_len)
{
    if (serves_commonly(features_of(cache)))
        return remove_common(cache, key, key_len);
    return telru_request_remove(cache, key, key_len, GENERAL_PATH);
}

static INLINE_ALL size_t ref_run_words(telru_cache *cache, telru_item *items, size_t count,
                                       bool *found, size_t *hits)
{
    return telru_ref_run(cache, items, count, found, hits, true, BARE_PATH);
}

static INLINE_ALL size_t ref_run_general(telru_cache *cache, telru_item *items, size_t count,
                                         bool *found, size_t *hits)
{
    return telru_ref_run(cache, items, count, found, hits, false, GENERAL_PATH);
}

size_t telru_ref_run_in_any(telru_cache *cache, telru_item *items, size_t count, bool *found,
                            size_t *hits)
{
    if (serves(BARE_PATH, lookup_features(cache)) && telru_starts_with_words(items, count))
        return ref_run_words(cache, items, count, found, hits);
    return ref_run_general(cache, items, count, found, hits);
}
