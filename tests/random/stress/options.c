/* A round's options, and the callbacks that they may name. */
#include "arena.h"

#include "../options.h"

#include <string.h>

static void deleter(const telru_item *item, telru_reason reason, void *context)
{
    arena *const a = context;
    check_item(a, item);
    drop_value(a, item->value);
    if (a->deleted++ % 16 != 0 || reason == TELRU_REMOVED)
        return;
    const bool may_be_locked =
        a->buffer_size != 0 && (reason == TELRU_EVICTED || reason == TELRU_EXPIRED);
    EXPECT(a, telru_remove(a->cache, item->key, item->key_len) != TELRU_BUSY || may_be_locked);
}

static int before_remove(const telru_item *item, telru_reason reason, void *context)
{
    arena *const a = context;
    (void)reason;
    check_item(a, item);
    EXPECT(a, telru_evict(a->cache) == TELRU_BUSY);
    EXPECT(a, a->options.soft_limits || telru_size(a->cache) <= a->capacity);
    return ++a->questions % 50 == 0;
}

static uint64_t coarse_hash(const void *key, size_t key_len, void *context)
{
    const bool is_real = key_len >= sizeof(uint64_t);
    EXPECT(context, is_real);
    return is_real ? key_number(key) / 2 : 0;
}

static bool same_bytes(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}

static uint64_t fake_clock(void *context)
{
    return ((arena *)context)->now;
}

/* The first few allocations succeed, so that the cache can be created. */
static void *allocate(size_t size, void *context)
{
    arena *const a = context;
    const size_t number = ++a->allocations;
    if (a->failing_every != 0 && number > (size_t)4 * TELRU_MAX_SHARDS &&
        number % a->failing_every == 0)
        return NULL;
    a->bytes += size;
    return malloc(size);
}

static void deallocate(void *block, size_t size, void *context)
{
    ((arena *)context)->bytes -= size;
    free(block);
}

/* Without an allocator, the larger rounds outgrow malloc and use the library's own heap. */
static void draw_memory(arena *a, dice *d, unsigned features, telru_options *offered)
{
    static const size_t key_counts[] = {16, 256, 256, MOST_KEYS};
    static const size_t longest_values[] = {16, 300, 3000, LONGEST_VALUE};
    a->key_count = key_counts[roll(d, 4)];
    a->has_long_keys = one_in(d, 2);
    a->longest_value = features & COPIES ? longest_values[roll(d, 4)] : 0;
    a->uses_files = (features & COPIES) && one_in(d, 8);
    if (one_in(d, 2))
        return;
    offered->allocator = (telru_allocator){allocate, deallocate, a};
    a->failing_every = one_in(d, 2) ? 2 + roll(d, 50) : 0;
}

static void draw_limits(arena *a, dice *d, unsigned features, telru_options *offered)
{
    const size_t capacities[] = {1 + roll(d, 8), a->key_count / 2, a->key_count / 2,
                                 a->key_count * 2, TELRU_UNLIMITED};
    const uint64_t usual_weight = 4 + (features & BYTE_COUNTS ? 128 + a->longest_value / 2 : 0);
    a->capacity = capacities[roll(d, 5)];
    a->limits_fall = one_in(d, 3);
    offered->shards = 1 + roll(d, TELRU_MAX_SHARDS + 1);
    offered->max_weight = usual_weight * a->key_count / 2;
    offered->max_entry_weight = one_in(d, 2) ? UINT64_MAX : usual_weight * 2;
}

static void draw_times(arena *a, dice *d, telru_options *offered)
{
    a->has_lifetimes = one_in(d, 2);
    offered->clock = one_in(d, 2) ? fake_clock : NULL;
    offered->default_ttl_ms = 1 + roll(d, 200);
    offered->idle_ms = 1 + roll(d, 200);
    offered->refresh_ahead_ms = one_in(d, 3) ? TELRU_FOREVER : 1 + roll(d, 100);
    offered->refresh_after_percent = (uint8_t)roll(d, 100);
    offered->refresh_retry_ms = roll(d, 10);
}

void draw_options(arena *a, dice *d)
{
    const unsigned features = draw_lean_features(d) | (one_in(d, 3) ? SHARDS : LOCKS);
    telru_options offered = {.deleter = deleter,
                             .before_remove = before_remove,
                             .hash = coarse_hash,
                             .equal = same_bytes,
                             .context = a,
                             .hash_seed = one_in(d, 8) ? 0 : 1 + roll(d, 256)};
    draw_memory(a, d, features, &offered);
    draw_limits(a, d, features, &offered);
    draw_times(a, d, &offered);
    a->options = options_with(features, &offered);
}

void draw_buffer(arena *a, dice *d)
{
    static const size_t sizes[] = {16384, 16384, 40000, LARGEST_BUFFER - 256};
    a->buffer_size = sizes[roll(d, 4)] + roll(d, 256);
    a->options.allocator = (telru_allocator){NULL, NULL, NULL};
    a->options.shards %= 2;
    a->failing_every = 0;
    a->uses_files = false;
    if (a->longest_value > a->buffer_size / 7)
        a->longest_value = a->buffer_size / 7;
    if (one_in(d, 2))
        a->capacity = TELRU_UNLIMITED;
}
