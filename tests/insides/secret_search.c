#include "secret_search.h"

#include "dice.h"
#include "watched_memory.h"

char secret[LONGEST_SECRET];

static void *allocate(size_t size, void *context)
{
    (void)context;
    return malloc(size);
}

static void deallocate(void *block, size_t size, void *context)
{
    (void)size, (void)context;
    free(block);
}

void assert_whole(const scene *s, const void *key, const void *value)
{
    assert_true(memcmp(key, secret, s->key_len) == 0);
    if (s->options.copy_values && telru_value_size(value) != 0)
        assert_true(memcmp(value, secret, s->value_size) == 0);
}

static void deleter(const telru_item *item, telru_reason reason, void *context)
{
    const scene *const s = context;
    (void)reason;
    if (item->key_len == s->key_len)
        assert_whole(s, item->key, item->value);
}

static int before_remove(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason;
    return ((const scene *)context)->refuses;
}

static uint64_t read_clock(void *context)
{
    return ((const scene *)context)->now;
}

void ask_before_removals(scene *s)
{
    s->options.before_remove = before_remove;
}

static void draw_scene(scene *s, dice *d)
{
    static const size_t key_lengths[] = {8, 16, 72, 1000};
    static const size_t value_sizes[] = {0, 0, 0, 8, 40, 40, 3000, LONGEST_SECRET};
    *s = (scene){.options = in_layout(DEFAULTS, (int)roll(d, LAYOUTS))};
    telru_options *const options = &s->options;
    s->key_len = key_lengths[roll(d, COUNT_OF(key_lengths))];
    s->value_size = value_sizes[roll(d, COUNT_OF(value_sizes))];
    options->copy_values = s->value_size != 0;
    options->thread_safe |= one_in(d, 2) && build_has(WITH_THREADS);
    options->deleter = one_in(d, 2) ? deleter : NULL;
    options->before_remove = one_in(d, 4) ? before_remove : NULL;
    options->keep_held = one_in(d, 4) && build_has(WITH_PINNING);
    options->count_bytes = one_in(d, 2);
    options->compact = one_in(d, 4);
    options->clock = read_clock;
    options->context = s;
    options->max_weight = options->max_entry_weight = BUDGET;
    options->hash_seed = 1 + roll(d, 256);
    if (one_in(d, 3))
        options->allocator = (telru_allocator){allocate, deallocate, NULL};
    else
        s->uses_heap = one_in(d, 2) && build_has(WITH_PAGES);
}

telru_status put_plain(scene *s, const void *key, size_t key_len, uint64_t weight)
{
    telru_put_options how = PLAIN;
    how.weight = weight;
    return s->options.copy_values ? telru_put_copy(s->cache, key, key_len, NULL, 0, &how)
                                  : telru_put_with(s->cache, key, key_len, fresh_value(), &how);
}

/* Entries come from the library's own heap once there are enough of them. */
static void open_scene(scene *s)
{
    static const char ballast[7000] = {0};
    watch_memory(MARKER);
    s->cache = make_cache(TELRU_UNLIMITED, &s->options);
    for (size_t i = 0; s->uses_heap && i < 20; i++)
        assert_ok(put_plain(s, ballast, sizeof ballast - i, 1));
    assert_true(s->uses_heap == (watched_traffic().mapped != 0));
}

telru_put_options secret_terms(const scene *s)
{
    telru_put_options how = PLAIN;
    how.value_size = s->value_size;
    how.ttl_ms = build_has(WITH_LIFETIMES) ? 10 : 0;
    return how;
}

telru_status try_put_secret(scene *s, const telru_put_options *how)
{
    return s->options.copy_values
               ? telru_put_copy(s->cache, SECRET_KEY(s), secret, s->value_size, how)
               : telru_put_with(s->cache, SECRET_KEY(s), fresh_value(), how);
}

size_t markers_of_an_entry(const scene *s)
{
    return (s->key_len + s->value_size) / MARKER_SIZE;
}

void put_secret(scene *s)
{
    const telru_put_options how = secret_terms(s);
    assert_ok(try_put_secret(s, &how));
}

static size_t stray_markers(scene *s, way_out way)
{
    open_scene(s);
    const size_t rightful = way(s);
    const size_t seen = markers_seen();
    assert_true(seen >= rightful);
    telru_destroy(s->cache);
    if (s->options.wipe && seen == rightful)
        assert_int_equal(markers_seen(), 0);
    return seen - rightful;
}

void search_after(way_out way, void (*adjust)(scene *s), uint64_t scenes)
{
    const uint64_t first = first_seed();
    for (size_t at = 0; at < sizeof secret; at++)
        secret[at] = MARKER[at % MARKER_SIZE];
    for (uint64_t run = 0; run < 2 * scenes; run++) {
        const uint64_t seed = first + run / 2;
        scene s;
        draw_scene(&s, &(dice){.state = seed * UINT64_C(0x9e3779b97f4a7c15)});
        s.options.wipe = run % 2 != 0;
        if (adjust)
            adjust(&s);
        const size_t strays = stray_markers(&s, way);
        if ((strays == 0) != s.options.wipe)
            fail_msg("%lu markers with wipe %s and TELRU_SEED=%lu", (unsigned long)strays,
                     s.options.wipe ? "on" : "off", (unsigned long)seed);
    }
}
