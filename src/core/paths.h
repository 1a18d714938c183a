/*
 * Makes the copies of a hot call, one for each path in call.h, and picks among them.
 *
 * DEFINE_PATHS(name, (parameters), arguments) needs an inline function
 *     name(cache, key, key_len, arguments, path)
 * and defines name_on_path(cache, key, key_len, parameters, features), which calls the leanest copy
 * of it that serves those features.
 */
#ifndef TELRU_PATHS_H
#define TELRU_PATHS_H

#include "core/call.h"

#define SPREAD(...) __VA_ARGS__
#define KEYED_PARAMETERS const telru_cache *cache, const void *key, size_t key_len

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments are lists */
#define DEFINE_COPY(name, suffix, length, path, parameters, ...)                                   \
    static NEVER_INLINE telru_status name##suffix(KEYED_PARAMETERS, SPREAD parameters)             \
    {                                                                                              \
        (void)key_len;                                                                             \
        return name(cache, key, length, __VA_ARGS__, path);                                        \
    }

#define TRY_COPY(name, suffix, path, ...)                                                          \
    if (path_serves(path, features))                                                               \
    return name##suffix(cache, key, key_len, __VA_ARGS__)

#define DEFINE_PATHS(name, parameters, ...)                                                        \
    DEFINE_COPY(name, _bare_word, 8, BARE_PATH, parameters, __VA_ARGS__)                           \
    DEFINE_COPY(name, _timed_word, 8, TIMED_PATH, parameters, __VA_ARGS__)                         \
    DEFINE_COPY(name, _locked_word, 8, LOCKED_PATH, parameters, __VA_ARGS__)                       \
    DEFINE_COPY(name, _adaptive_word, 8, ADAPTIVE_PATH, parameters, __VA_ARGS__)                   \
    DEFINE_COPY(name, _common_word, 8, COMMON_PATH, parameters, __VA_ARGS__)                       \
    DEFINE_COPY(name, _bare, key_len, BARE_PATH, parameters, __VA_ARGS__)                          \
    DEFINE_COPY(name, _common, key_len, COMMON_PATH, parameters, __VA_ARGS__)                      \
    DEFINE_COPY(name, _full, key_len, FULL_PATH, parameters, __VA_ARGS__)                          \
    static ALWAYS_INLINE telru_status name##_on_path(KEYED_PARAMETERS, SPREAD parameters,          \
                                                     feature_set features)                         \
    {                                                                                              \
        if (is_word(key, key_len)) {                                                               \
            TRY_COPY(name, _bare_word, BARE_PATH, __VA_ARGS__);                                    \
            TRY_COPY(name, _timed_word, TIMED_PATH, __VA_ARGS__);                                  \
            TRY_COPY(name, _locked_word, LOCKED_PATH, __VA_ARGS__);                                \
            TRY_COPY(name, _adaptive_word, ADAPTIVE_PATH, __VA_ARGS__);                            \
            TRY_COPY(name, _common_word, COMMON_PATH, __VA_ARGS__);                                \
        }                                                                                          \
        TRY_COPY(name, _bare, BARE_PATH, __VA_ARGS__);                                             \
        TRY_COPY(name, _common, COMMON_PATH, __VA_ARGS__);                                         \
        return name##_full(cache, key, key_len, __VA_ARGS__);                                      \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
