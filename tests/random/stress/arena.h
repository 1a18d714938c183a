/*
 * One round of the stress test: a cache whose options come from a seed, and the threads that share
 * it. The seed fixes the options and each thread's dice. The order of the calls is left to chance.
 */
#ifndef TELRU_TEST_ARENA_H
#define TELRU_TEST_ARENA_H

#include "dice.h"

#include <telru/telru.h>

#include <stdatomic.h>

enum { MOST_THREADS = 8, HELD = 4 /* handles that a thread keeps */, LARGEST_BUFFER = 200000 };

typedef struct {
    /* These do not change while the threads run. */
    telru_cache *cache;
    telru_options options;
    size_t capacity;
    size_t steps;         /* of each thread */
    size_t key_count;     /* a multiple of 16 */
    size_t longest_value; /* of a copy */
    size_t failing_every; /* so many allocations; or 0 */
    size_t buffer_size;   /* or 0, if the cache is not in a buffer */
    bool has_long_keys;   /* as well as those of 8 bytes */
    bool has_lifetimes;   /* in puts and touches */
    bool limits_fall;     /* far enough to merge shards */
    bool uses_files;

    atomic_size_t now;
    atomic_size_t allocations;
    atomic_size_t bytes; /* that the allocator has given out and not got back */
    atomic_size_t made;  /* values that the deleter would free */
    atomic_size_t freed;
    atomic_size_t deleted;
    atomic_size_t questions; /* to before_remove */
    atomic_size_t rejected;  /* puts whose results count as rejections */
    atomic_size_t loads;     /* that have been ended */
    atomic_size_t renewals;
    atomic_size_t faults;
} arena;

/* A key is its number, and perhaps some zeros. */
typedef struct {
    uint64_t words[4];
    size_t len;
} stress_key;

/* A key as the two arguments of a call. */
#define SPELLED(key) (key).words, (key).len

typedef struct {
    telru_handle *handle; /* or NULL */
    uint64_t key;
} holding;

typedef struct {
    arena *a;
    dice dice;
    size_t step;
    holding held[HELD];
    int depth;      /* of loaders */
    bool owns_file; /* one thread at most saves and restores */
} worker;

/* cmocka's assertions serve only the main thread. This prints the round's first fault. */
void note_fault(arena *a, const char *what, const char *file, int line);
#define EXPECT(a, condition) ((condition) ? (void)0 : note_fault(a, #condition, __FILE__, __LINE__))

/* values.c: keys and values, each of which shows the key that it belongs to. */
enum { MOST_KEYS = 2048, LONGEST_VALUE = 20000 };
void prepare_values(void);
bool owns_values(const arena *a); /* they are pointers, which the deleter frees */
stress_key spell_key(const arena *a, uint64_t number);
uint64_t key_number(const void *key);
void *make_value(worker *w, uint64_t key, size_t *size);
void drop_value(arena *a, void *value);
void check_copy(arena *a, uint64_t key, const void *bytes, size_t size);
void check_value(arena *a, uint64_t key, const void *value);
void check_item(arena *a, const telru_item *item);
void keep_handle(worker *w, telru_handle *handle, uint64_t key); /* and releases an earlier one */

/* Whether the cache is in a buffer that is too small for some of the round's values. */
static inline bool values_may_be_too_large(const arena *a)
{
    return a->buffer_size != 0 && a->longest_value + sizeof(stress_key) > a->buffer_size / 8;
}

/* options.c: fills in the arena's options and the fields that follow them, but for `steps`. */
void draw_options(arena *a, dice *d);

/* Changes the options that have been drawn to those of a cache in a buffer. */
void draw_buffer(arena *a, dice *d);

/* calls.c */
void fill_cache(worker *w);
void *make_calls(void *arg); /* a thread's function, for a worker */

#endif
