/* What the tests of caches in buffers share. Keys are 4-byte numbers, and a copy's bytes tell its
 * key. */
#ifndef TELRU_TEST_BUFFERS_H
#define TELRU_TEST_BUFFERS_H

#include "../random/model/guards.h"
#include "support.h"

enum { SMALL_BUFFER = 16 * 1024, KEY_SIZE = sizeof(uint32_t), TAPE_SIZE = 48 * 1024 };

typedef struct {
    telru_cache *cache;
    unsigned char *space;
    guarded_buffer buffer;
} placed_cache;

/* cmocka does not declare that skip() never returns. */
static inline _Noreturn void skip_test(void)
{
    skip();
    abort();
}

/* Each buffer has another alignment than the last. The test is skipped if it cannot be had. */
static inline telru_status try_placing(placed_cache *placed, size_t size, size_t capacity,
                                       const telru_options *options)
{
    static size_t shift;
    *placed = (placed_cache){.space = malloc(GUARDED_SIZE(size))};
    if (!placed->space)
        skip_test();
    shift = (shift + 7) % SHIFTS;
    placed->buffer = guard_buffer(placed->space, size, shift);
    return telru_create_in(&placed->cache, placed->buffer.bytes, size, capacity, options);
}

static inline void unplace(placed_cache *placed)
{
    telru_destroy(placed->cache);
    assert_true(guards_are_whole(placed->buffer));
    free(placed->space);
}

/* The test is skipped if this build lacks one of the options. */
static inline placed_cache place(size_t size, const telru_options *options)
{
    placed_cache placed;
    const telru_status status = try_placing(&placed, size, TELRU_UNLIMITED, options);
    if (status == TELRU_UNSUPPORTED) {
        unplace(&placed);
        skip_test();
    }
    assert_ok(status);
    return placed;
}

/* The context is a uint64_t, or NULL for a clock that stands still. */
static inline uint64_t read_test_clock(void *context)
{
    return context ? *(const uint64_t *)context : 1;
}

static inline telru_options copying(void)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    options.clock = read_test_clock;
    options.hash_seed = 1;
    return options;
}

/* At least TAPE_SIZE bytes. */
static inline const unsigned char *bytes_of(uint32_t key)
{
    static unsigned char tape[TAPE_SIZE + 256];
    for (size_t i = tape[0] != 0 ? sizeof tape : 0; i < sizeof tape; i++)
        tape[i] = (unsigned char)(1 + i % 251);
    return &tape[key % 251];
}

static inline telru_status put_timed(telru_cache *cache, uint32_t key, size_t size, uint64_t ttl_ms)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.ttl_ms = ttl_ms;
    return telru_put_copy(cache, &key, KEY_SIZE, bytes_of(key), size, &how);
}

static inline telru_status put_sized(telru_cache *cache, uint32_t key, size_t size)
{
    return put_timed(cache, key, size, 0);
}

/* If the key is there, its copy must be whole. */
static inline bool has_key(const telru_cache *cache, uint32_t key)
{
    void *value = NULL;
    if (telru_peek(cache, &key, KEY_SIZE, &value) != TELRU_OK)
        return false;
    assert_int_equal(memcmp(value, bytes_of(key), telru_value_size(value)), 0);
    return true;
}

/* Puts the keys from `first` on until one of them evicts. Returns the next key. */
static inline uint32_t fill_up(telru_cache *cache, uint32_t first, size_t size)
{
    const uint64_t evictions = stats_of(cache).evictions;
    while (stats_of(cache).evictions == evictions)
        assert_ok(put_sized(cache, first++, size));
    return first;
}

#endif
