/* A round's options, and the callbacks that they may name. */
#include "arena.h"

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
static void draw_memory(arena *a, dice *d)
{
    static const size_t key_counts[] = {16, 256, 256, MOST_KEYS};
    static const size_t longest_values[] = {16, 300, 3000, LONGEST_VALUE};
    telru_options *const options = &a->options;
    a->key_count = key_counts[roll(d, 4)];
    a->has_long_keys = one_in(d, 2);
    options->copy_values = one_in(d, 2);
    options->count_bytes = one_in(d, 2);
    options->compact = one_in(d, 2);
    a->longest_value = options->copy_values ? longest_values[roll(d, 4)] : 0;
    a->uses_files = options->copy_values && one_in(d, 8);
    if (one_in(d, 2))
        return;
    options->allocator = (telru_allocator){allocate, deallocate, a};
    a->failing_every = one_in(d, 2) ? 2 + roll(d, 50) : 0;
}

static void draw_limits(arena *a, dice *d)
{
    telru_options *const options = &a->options;
    const size_t capacities[] = {1 + roll(d, 8), a->key_count / 2, a->key_count / 2,
                                 a->key_count * 2, TELRU_UNLIMITED};
    const uint64_t usual_weight = 4 + (options->count_bytes ? 128 + a->longest_value / 2 : 0);
    a->capacity = capacities[roll(d, 5)];
    a->limits_fall = one_in(d, 3);
    options->allow_zero_capacity = one_in(d, 2);
    options->shards = one_in(d, 3) ? roll(d, 2) : 2 + roll(d, TELRU_MAX_SHARDS);
    options->max_weight = one_in(d, 2) ? usual_weight * a->key_count / 2 : 0;
    const uint64_t heaviest[] = {0, UINT64_MAX, usual_weight * 2};
    options->max_entry_weight = heaviest[roll(d, 3)];
}

static void draw_times(arena *a, dice *d)
{
    telru_options *const options = &a->options;
    a->has_lifetimes = one_in(d, 2);
    options->clock = one_in(d, 2) ? fake_clock : NULL;
    options->default_ttl_ms = one_in(d, 3) ? 1 + roll(d, 200) : 0;
    options->idle_ms = one_in(d, 3) ? 1 + roll(d, 200) : 0;
    options->refresh_ahead_ms = one_in(d, 2) ? roll(d, 100) : 0;
    if (one_in(d, 4))
        options->refresh_ahead_ms = TELRU_FOREVER;
    if (options->refresh_ahead_ms != 0 && one_in(d, 2))
        options->refresh_after_percent = (uint8_t)roll(d, 100);
    options->refresh_retry_ms = one_in(d, 2) ? roll(d, 10) : 0;
}

void draw_options(arena *a, dice *d)
{
    telru_options *const options = &a->options;
    *options = (telru_options)TELRU_OPTIONS_INIT;
    options->thread_safe = true;
    options->context = a;
    options->deleter = one_in(d, 2) ? deleter : NULL;
    options->policy = one_in(d, 2) ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options->hash_seed = one_in(d, 8) ? 0 : 1 + roll(d, 256);
    draw_memory(a, d);
    draw_limits(a, d);
    draw_times(a, d);
    /* An optimised library has a lean copy of each everyday call, with fewer features compiled in.
     * These are the options that the leanest thread-safe copies lack. */
    if (one_in(d, 8)) {
        options->policy = TELRU_POLICY_LRU;
        options->copy_values = options->count_bytes = options->compact = a->uses_files = false;
        options->shards = 0;
        options->idle_ms = 0;
        options->refresh_after_percent = 0;
        return;
    }
    options->prefer_small = options->policy == TELRU_POLICY_ADAPTIVE && one_in(d, 2);
    options->wipe = one_in(d, 3);
    if (one_in(d, 3)) /* no lean copy has any of the rest */
        return;
    const bool has_custom_keys = one_in(d, 2);
    options->hash = has_custom_keys ? coarse_hash : NULL;
    options->equal = has_custom_keys ? same_bytes : NULL;
    options->before_remove = one_in(d, 2) ? before_remove : NULL;
    options->keep_held = one_in(d, 2);
    options->soft_limits = options->keep_held && one_in(d, 2);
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
