/* A cache from each macro behind one set of calls, so that one model can drive them all. */
#ifndef TELRU_TEST_KINDS_H
#define TELRU_TEST_KINDS_H

#include <telru/intrusive.h>

enum { KEYS = 256 };

/* One key, in the form that each kind of cache wants. */
typedef struct {
    unsigned id;
    uint8_t byte;
    uint64_t number;
    const void *address;
    char text[100];
} any_key;

typedef struct {
    any_key key;
    telru_link link;
} item;

/* The ids below KEYS give keys that differ in every form. */
any_key key_for(unsigned id);

/* Each `cache` is the memory of a telru_lru_, which is all that a typed cache holds. */
typedef struct {
    void (*init)(void *cache, size_t capacity);
    void (*init_with)(void *cache, size_t capacity, void *(*allocate)(size_t, void *),
                      void (*deallocate)(void *, size_t, void *), void *context);
    void (*init_in)(void *cache, size_t capacity, telru_bucket *buckets, size_t count);
    void (*destroy)(void *cache);
    size_t (*size)(const void *cache);
    size_t (*capacity)(const void *cache);
    item *(*ref)(void *cache, const any_key *key);
    item *(*peek)(const void *cache, const any_key *key);
    item *(*put)(void *cache, item *object, item **displaced);
    item *(*remove)(void *cache, item *object);
    item *(*oldest)(const void *cache);
    void (*pin)(void *cache, item *object);
    void (*unpin)(void *cache, item *object);
    int (*is_pinned)(const item *object);
    void (*walk)(void *cache, int (*visit)(item *, void *), void *arg);
    void (*flush)(void *cache, void (*release)(item *, void *), void *arg);
} cache_kind;

enum { KINDS = 7 };
extern const cache_kind *const kinds[KINDS];

#endif
