/**
 * @file
 * @brief Typed caches, each made by one macro line.
 *
 * TELRU_DEFINE(squares, int, double) makes the type squares, a copying cache from int to double,
 * and these functions, where K is the key's type and V the value's:
 *
 * @code
 * telru_status squares_create(squares **out, size_t capacity, const telru_options *options);
 * telru_status squares_create_in(squares **out, void *buffer, size_t size, size_t capacity,
 *                  const telru_options *options);
 * void         squares_destroy(squares *cache);
 * bool         squares_get(squares *cache, K key, V *out);
 * telru_status squares_put(squares *cache, K key, V value);
 * telru_status squares_put_with(squares *cache, K key, V value, const telru_put_options *how);
 * telru_status squares_remove(squares *cache, K key);
 * telru_status squares_get_or_load(squares *cache, K key, V *out,
 *                  int (*load)(K key, V *out, telru_put_options *how, void *arg), void *arg);
 * telru_status squares_update(squares *cache, K key,
 *                  telru_action (*step)(V *value, bool present, telru_put_options *how, void *arg),
 *                  void *arg);
 * telru_cache *squares_cache(squares *cache);
 * @endcode
 *
 * Each does what its namesake in telru.h does. squares_cache() gives the telru_cache, on which any
 * other call of telru.h works.
 *
 * copy_values is set for you. options, how and out may be NULL, and out is written only on success.
 * A NULL cache, callback, string key or struct key is TELRU_INVALID. step changes a copy of the
 * value, which starts zeroed if the key is absent. A key may be a part of the value that is put, or
 * of the one that out points to. step must not change the key.
 *
 * V is any type that can be assigned, of any alignment. If it is a pointer, only the pointer is
 * copied, so no deleter may free it. A value that you borrow through squares_cache() is aligned
 * only for a pointer or uint64_t, so copy it out if V needs more.
 *
 * Values travel in and out through copies on the stack. The wipe option does not zero those.
 *
 * An entry whose size is not that of V, as from a file that was saved with an older V, counts as
 * absent for get, get_or_load, update and if_absent.
 */
#ifndef TELRU_TYPED_H
#define TELRU_TYPED_H

#include <telru/telru.h>

#include <string.h>

/** Defines a cache whose key K is an integer, an enum or an address. Use it at file scope, without
 * a semicolon. */
#define TELRU_DEFINE(name, K, V)                                                                   \
    TELRU_TYPED_SCALAR(name, K)                                                                    \
    TELRU_TYPED_CACHE(name, K, V, K, &key_, sizeof key_, stored_)

/** Defines a cache whose key is a const char *. */
#define TELRU_DEFINE_STR(name, V)                                                                  \
    TELRU_TYPED_CACHE(name, const char *, V, char, key_, (key_ ? strlen(key_) : 1),                \
                      (const char *)bytes_)

/** Defines a cache whose key is a struct S, passed as a const S *. Keys match by their bytes, so S
 * must have no padding. */
#define TELRU_DEFINE_STRUCT(name, S, V)                                                            \
    TELRU_TYPED_CACHE(name, S const *, V, S, key_, sizeof *key_, &stored_)

#ifndef TELRU_DOXYGEN
/* The rest is private. */

#if defined(__GNUC__) || defined(__clang__)
#define TELRU_TYPED_INLINE static inline __attribute__((unused))
#define TELRU_TYPED_EXTENSION __extension__
#define TELRU_TYPED_IS_SCALAR(K)                                                                   \
    (__builtin_classify_type(*(K *)0) <= 5) /* NOLINT: 5 is a pointer */
#else
#define TELRU_TYPED_INLINE static inline
#define TELRU_TYPED_EXTENSION
#define TELRU_TYPED_IS_SCALAR(K) 1
#endif

/* NOLINTBEGIN(bugprone-macro-parentheses,bugprone-sizeof-expression): the arguments are types */

/* Rejects a K that is not a scalar. The first check needs gcc or clang, and its name tells the user
 * what is wrong. The second works with any compiler, since only an integer, an enum or an address
 * can be cast to a pointer. */
#define TELRU_TYPED_SCALAR(name, K)                                                                \
    TELRU_TYPED_EXTENSION typedef char                                                             \
        name##_key_must_be_an_integer_an_enum_or_an_address[TELRU_TYPED_IS_SCALAR(K) ? 1 : -1];    \
    TELRU_TYPED_EXTENSION typedef char                                                             \
        name##_key_must_be_scalar[sizeof((const volatile void *)(K)0)];

/* Fills in the options of a typed cache. False if the given ones have an impossible size. */
TELRU_TYPED_INLINE bool telru_typed_options(telru_options *chosen, const telru_options *given)
{
    const telru_options defaults = TELRU_OPTIONS_INIT;
    const size_t size = given ? given->struct_size : 0;
    if (given && (size == 0 || size > sizeof *chosen || size % sizeof size != 0))
        return false;
    *chosen = defaults;
    if (given)
        memcpy(chosen, given, size);
    chosen->struct_size = sizeof *chosen;
    chosen->copy_values = true;
    return true;
}

/* A misfit is an entry whose value is not of the size of V. */
TELRU_TYPED_INLINE telru_action telru_typed_drop_misfit(const telru_item *present, void **value,
                                                        telru_put_options *how, void *size)
{
    (void)value, (void)how;
    return present && telru_value_size(present->value) != *(const size_t *)size ? TELRU_DROP
                                                                                : TELRU_LEAVE;
}

/* A misfit counts as absent, so the settings that concern a present key must not apply to it. */
TELRU_TYPED_INLINE void telru_typed_after_step(bool fits, size_t size, telru_put_options *how)
{
    how->value_size = size;
    if (!fits)
        how->if_absent = how->keep_order = how->keep_deadline = false;
}

typedef struct {
    union {
        const void *given;
        void *for_step; /* the library only reads it */
    } value;
    size_t size;
    const telru_put_options *how;
    bool exists;
} telru_typed_put_call;

/* The step of a put with if_absent that has met a misfit. */
TELRU_TYPED_INLINE telru_action telru_typed_replace_misfit(const telru_item *present, void **value,
                                                           telru_put_options *how, void *arg)
{
    telru_typed_put_call *const call = (telru_typed_put_call *)arg;
    const size_t own_size = how->struct_size;
    call->exists = present && telru_value_size(present->value) == call->size;
    if (call->exists)
        return TELRU_LEAVE;
    memcpy(how, call->how,
           call->how->struct_size < sizeof *how ? call->how->struct_size : sizeof *how);
    how->struct_size = own_size;
    telru_typed_after_step(false, call->size, how);
    *value = call->value.for_step;
    return TELRU_STORE;
}

/* A misfit is replaced in one call, since the key may be borrowed from it. */
TELRU_TYPED_INLINE telru_status telru_typed_put(telru_cache *cache, const void *key, size_t key_len,
                                                const void *value, size_t size,
                                                const telru_put_options *how)
{
    telru_typed_put_call call = {{value}, size, how, false};
    telru_status status = telru_put_copy(cache, key, key_len, value, size, how);
    size_t found = size;
    if (status == TELRU_EXISTS) /* with no buffer, this tells the size and counts as no lookup */
        (void)telru_get_copy(cache, key, key_len, NULL, 0, &found);
    if (found != size)
        status = telru_update(cache, key, key_len, telru_typed_replace_misfit, &call);
    return call.exists ? TELRU_EXISTS : status;
}

TELRU_TYPED_INLINE telru_status telru_typed_get_or_load(
    telru_cache *cache, const void *key, size_t key_len, void *out, size_t size,
    int (*load)(const void *, size_t, void **, telru_put_options *, void *), void *arg)
{
    telru_handle *handle = NULL;
    telru_status status = telru_get_or_load(cache, key, key_len, load, arg, &handle);
    while (status == TELRU_OK && telru_value_size(telru_handle_value(handle)) != size) {
        /* The caller's key may be borrowed from an entry that the update frees or moves. */
        telru_handle *const misfit = handle;
        key = telru_handle_key(misfit, &key_len);
        handle = NULL;
        status = telru_update(cache, key, key_len, telru_typed_drop_misfit, &size);
        if (status == TELRU_OK)
            status = telru_get_or_load(cache, key, key_len, load, arg, &handle);
        telru_release(cache, misfit);
    }
    if (status == TELRU_OK && out)
        memcpy(out, telru_handle_value(handle), size);
    telru_release(cache, handle);
    return status;
}

/* Copies the present value for the step, and returns true. For an absent key or a misfit it zeroes
 * the copy, resets the weight, and returns false. */
TELRU_TYPED_INLINE bool telru_typed_before_step(const telru_item *present, void *copy, size_t size,
                                                telru_put_options *how)
{
    const bool fits = present && telru_value_size(present->value) == size;
    if (fits) {
        memcpy(copy, present->value, size);
    } else {
        memset(copy, 0, size);
        how->weight = 1;
    }
    how->value_size = size;
    return fits;
}

/* Three arguments are expressions. `key_bytes` and `key_length` turn the caller's `key_` into a key
 * for the library. `loaded_key` turns a stored key back into a K for the loader. It may use
 * `bytes_`, which is the stored key, or `stored_`, which is an aligned copy of its start as an S.
 *
 * The trailing underscores keep these names from hiding the user's, such as a type called "cache".
 */
#define TELRU_TYPED_CACHE(name, K, V, S, key_bytes, key_length, loaded_key)                        \
    typedef struct name##_opaque name;                                                             \
    typedef V name##_value_;                                                                       \
    typedef name##_value_ name##_value_must_not_be_an_array(void);                                 \
    typedef struct {                                                                               \
        name##_value_ value;                                                                       \
        int (*load)(K, name##_value_ *, telru_put_options *, void *);                              \
        telru_action (*step)(name##_value_ *, bool, telru_put_options *, void *);                  \
        void *arg;                                                                                 \
        bool is_absent;                                                                            \
    } name##_call_;                                                                                \
                                                                                                   \
    TELRU_TYPED_INLINE telru_cache *name##_cache(name *cache_)                                     \
    {                                                                                              \
        return (telru_cache *)(void *)cache_;                                                      \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_create(name **out_, size_t capacity_,                   \
                                                  const telru_options *options_)                   \
    {                                                                                              \
        telru_cache *cache_ = NULL;                                                                \
        telru_options chosen_;                                                                     \
        const telru_status status_ = out_ && telru_typed_options(&chosen_, options_)               \
                                         ? telru_create(&cache_, capacity_, &chosen_)              \
                                         : TELRU_INVALID;                                          \
        if (out_)                                                                                  \
            *out_ = (name *)(void *)cache_;                                                        \
        return status_;                                                                            \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_create_in(                                              \
        name **out_, void *buffer_, size_t size_, size_t capacity_, const telru_options *options_) \
    {                                                                                              \
        telru_cache *cache_ = NULL;                                                                \
        telru_options chosen_;                                                                     \
        const telru_status status_ =                                                               \
            out_ && telru_typed_options(&chosen_, options_)                                        \
                ? telru_create_in(&cache_, buffer_, size_, capacity_, &chosen_)                    \
                : TELRU_INVALID;                                                                   \
        if (out_)                                                                                  \
            *out_ = (name *)(void *)cache_;                                                        \
        return status_;                                                                            \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE void name##_destroy(name *cache_)                                           \
    {                                                                                              \
        telru_destroy(name##_cache(cache_));                                                       \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE bool name##_get(name *cache_, K key_, name##_value_ *out_)                  \
    {                                                                                              \
        unsigned char copy_[sizeof *out_];                                                         \
        size_t size_ = 0;                                                                          \
        if (telru_get_copy(name##_cache(cache_), key_bytes, key_length, copy_, sizeof copy_,       \
                           &size_) != TELRU_OK ||                                                  \
            size_ != sizeof copy_)                                                                 \
            return false;                                                                          \
        if (out_)                                                                                  \
            memcpy((void *)out_, copy_, sizeof copy_);                                             \
        return true;                                                                               \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_put_with(name *cache_, K key_, name##_value_ value_,    \
                                                    const telru_put_options *how_)                 \
    {                                                                                              \
        return telru_typed_put(name##_cache(cache_), key_bytes, key_length, &value_,               \
                               sizeof value_, how_);                                               \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_put(name *cache_, K key_, name##_value_ value_)         \
    {                                                                                              \
        return telru_put_copy(name##_cache(cache_), key_bytes, key_length, &value_, sizeof value_, \
                              NULL);                                                               \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_remove(name *cache_, K key_)                            \
    {                                                                                              \
        return telru_remove(name##_cache(cache_), key_bytes, key_length);                          \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE int name##_load_(const void *bytes_, size_t length_, void **value_,         \
                                        telru_put_options *how_, void *arg_)                       \
    {                                                                                              \
        name##_call_ *const call_ = (name##_call_ *)arg_;                                          \
        S stored_;                                                                                 \
        int error_;                                                                                \
        (void)length_;                                                                             \
        memcpy((void *)&stored_, bytes_, sizeof stored_);                                          \
        memset((void *)&call_->value, 0, sizeof call_->value);                                     \
        error_ = call_->load(loaded_key, &call_->value, how_, call_->arg);                         \
        *value_ = (void *)&call_->value;                                                           \
        how_->value_size = sizeof call_->value;                                                    \
        return error_;                                                                             \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_get_or_load(                                            \
        name *cache_, K key_, name##_value_ *out_,                                                 \
        int (*load_)(K, name##_value_ *, telru_put_options *, void *), void *arg_)                 \
    {                                                                                              \
        name##_call_ call_;                                                                        \
        call_.load = load_;                                                                        \
        call_.arg = arg_;                                                                          \
        return telru_typed_get_or_load(name##_cache(cache_), key_bytes, key_length, (void *)out_,  \
                                       sizeof *out_, load_ ? name##_load_ : NULL, &call_);         \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_action name##_step_(const telru_item *present_, void **value_,        \
                                                 telru_put_options *how_, void *arg_)              \
    {                                                                                              \
        name##_call_ *const call_ = (name##_call_ *)arg_;                                          \
        const bool fits_ =                                                                         \
            telru_typed_before_step(present_, (void *)&call_->value, sizeof call_->value, how_);   \
        const telru_action action_ = call_->step(&call_->value, fits_, how_, call_->arg);          \
        telru_typed_after_step(fits_, sizeof call_->value, how_);                                  \
        call_->is_absent = !fits_ && action_ == TELRU_DROP;                                        \
        *value_ = (void *)&call_->value;                                                           \
        return action_;                                                                            \
    }                                                                                              \
                                                                                                   \
    TELRU_TYPED_INLINE telru_status name##_update(                                                 \
        name *cache_, K key_,                                                                      \
        telru_action (*step_)(name##_value_ *, bool, telru_put_options *, void *), void *arg_)     \
    {                                                                                              \
        name##_call_ call_;                                                                        \
        telru_status status_;                                                                      \
        call_.step = step_;                                                                        \
        call_.arg = arg_;                                                                          \
        call_.is_absent = false;                                                                   \
        status_ = telru_update(name##_cache(cache_), key_bytes, key_length,                        \
                               step_ ? name##_step_ : NULL, &call_);                               \
        return status_ == TELRU_OK && call_.is_absent ? TELRU_MISSING : status_;                   \
    }

/* NOLINTEND(bugprone-macro-parentheses,bugprone-sizeof-expression) */
#endif

#endif
