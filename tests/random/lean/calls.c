/* A script's random calls. Each writes a line with its name, its key and all its results. */
#include "transcript.h"

#include <inttypes.h>
#include <string.h>

enum { LONGEST_KEY = 40, LONGEST_COPY = 120, MOST_VALUES = 8192, BATCH = 12 };

/* A pointer is to the place with its value's number, and a copy is of the bytes from there on. */
static unsigned char tape[MOST_VALUES + LONGEST_COPY];

typedef struct {
    unsigned char bytes[LONGEST_KEY];
    size_t len;
    unsigned number;
} drawn_key;

#define SPELLED(key) (key).bytes, (key).len

static drawn_key draw_key(script *s)
{
    static const size_t lengths[] = {1, 4, 7, 9, 16, 17, LONGEST_KEY};
    const unsigned number = roll(&s->dice, one_in(&s->dice, 3) ? 4 : s->key_count);
    const bool is_word = s->keys == WORD_KEYS || (s->keys == MIXED_KEYS && number % 2 != 0);
    drawn_key key = {.len = is_word ? sizeof(uint64_t) : lengths[number % 7], .number = number};
    memset(key.bytes, (int)number, key.len);
    key.len = !is_word && number == 2 ? 0 : key.len;
    return key;
}

static uint32_t digest(uint32_t sum, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)bytes)[i]) * 16777619U + 1;
    return sum;
}

static uint32_t digest_value(const script *s, const void *value)
{
    if (!value || !s->options.copy_values)
        return value ? (uint32_t)((const unsigned char *)value - tape) : 0;
    return digest(0, value, telru_value_size(value) + 1);
}

static uint32_t digest_item(const script *s, const telru_item *item)
{
    return digest(digest_value(s, item->value), item->key, item->key_len + 1);
}

static void report(const char *name, const drawn_key *key, int result, uint32_t detail)
{
    printf("%s %u: %d %" PRIx32 "\n", name, key->number, result, detail);
}

void note_deletion(const telru_item *item, telru_reason reason, void *context)
{
    script *const s = context;
    if (one_in(&s->dice, 10))
        printf("remove in deleter: %d\n", telru_remove(s->cache, item->key, item->key_len));
    printf("deleted %" PRIx32 ": %d %zu\n", digest_item(s, item), reason, telru_size(s->cache));
}

int decide_removal(const telru_item *item, telru_reason reason, void *context)
{
    script *const s = context;
    void *value = NULL;
    const telru_status status = telru_ref(s->cache, item->key, item->key_len, &value);
    printf("asked %" PRIx32 ": %d %d\n", digest_item(s, item), reason, status);
    return one_in(&s->dice, 10);
}

/* ---- Lookups ---- */

static void look_up(script *s, const drawn_key *key)
{
    void *value = NULL;
    const unsigned way = roll(&s->dice, 3);
    int result = 0;
    if (way == 0)
        result = telru_ref(s->cache, SPELLED(*key), &value);
    else if (way == 1)
        result = telru_peek(s->cache, SPELLED(*key), &value);
    else
        value = telru_get(s->cache, SPELLED(*key));
    report(way == 0 ? "ref" : way == 1 ? "peek" : "get", key, result, digest_value(s, value));
}

static void copy_out(script *s, const drawn_key *key)
{
    unsigned char copy[LONGEST_COPY] = {0};
    size_t size = 0;
    const size_t room = one_in(&s->dice, 4) ? roll(&s->dice, LONGEST_COPY) : LONGEST_COPY;
    const telru_status status = telru_get_copy(s->cache, SPELLED(*key), copy, room, &size);
    report("get_copy", key, status, digest((uint32_t)size, copy, sizeof copy));
}

static void look_up_many(script *s, const drawn_key *key)
{
    drawn_key keys[BATCH];
    telru_item items[BATCH];
    bool found[BATCH];
    const size_t count = roll(&s->dice, BATCH + 1);
    for (size_t i = 0; i < count; i++) {
        keys[i] = draw_key(s);
        items[i] = (telru_item){one_in(&s->dice, 30) ? NULL : keys[i].bytes, keys[i].len, NULL};
    }
    const size_t hits = telru_ref_many(s->cache, items, count, found);
    uint32_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum = digest(sum + digest_value(s, items[i].value), &found[i], sizeof *found);
    report("ref_many", key, (int)hits, sum);
}

static void keep_handle(script *s, telru_handle *handle)
{
    telru_handle **const place = &s->handles[roll(&s->dice, HANDLES)];
    telru_handle *const earlier = *place;
    *place = handle;
    telru_release(s->cache, earlier);
}

static void acquire(script *s, const drawn_key *key)
{
    telru_handle *handle = NULL;
    const telru_status status = telru_acquire(s->cache, SPELLED(*key), &handle);
    report("acquire", key, status, digest_value(s, telru_handle_value(handle)));
    keep_handle(s, handle);
}

/* ---- Puts and loads ---- */

/* A fresh value, or now and then one that is borrowed from the key or from another. */
static void *draw_value(script *s, const drawn_key *key, size_t *size)
{
    static const size_t sizes[] = {0, 8, 8, 8, 8, 13, 30, LONGEST_COPY};
    void *value = &tape[1 + s->last_value++ % (MOST_VALUES - 1)];
    *size = s->options.copy_values ? sizes[roll(&s->dice, 8)] : 0;
    if (!one_in(&s->dice, 8))
        return value;
    const drawn_key lender = s->options.copy_values && one_in(&s->dice, 2) ? draw_key(s) : *key;
    if (telru_peek(s->cache, SPELLED(lender), &value) == TELRU_OK && s->options.copy_values)
        *size = telru_value_size(value);
    return value;
}

static uint64_t draw_lifetime(script *s)
{
    return s->gives_lifetimes && one_in(&s->dice, 2) ? roll(&s->dice, 200) : 0;
}

static telru_put_options draw_terms(script *s)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.weight = one_in(&s->dice, 3) ? roll(&s->dice, 5) : 1;
    how.ttl_ms = draw_lifetime(s);
    how.if_absent = one_in(&s->dice, 6);
    how.keep_order = one_in(&s->dice, 6);
    how.keep_deadline = one_in(&s->dice, 6);
    how.or_remove = one_in(&s->dice, 10);
    how.new_reference = one_in(&s->dice, 6);
    return how;
}

/* The key is now and then NULL, or borrowed from the entry that is likely to go next. */
static void put(script *s, const drawn_key *key)
{
    size_t size = 0;
    void *const value = draw_value(s, key, &size);
    const telru_put_options terms = draw_terms(s);
    const telru_put_options *const how = one_in(&s->dice, 3) ? &terms : NULL;
    telru_item item = {one_in(&s->dice, 60) ? NULL : key->bytes, key->len, NULL};
    if (one_in(&s->dice, 20)) {
        telru_iter iter;
        telru_iter_init(&iter, s->cache, TELRU_LRU_FIRST);
        if (telru_iter_next(&iter, &item))
            item.key_len -= item.key_len > 1 && one_in(&s->dice, 2);
    }
    telru_status status;
    if (s->options.copy_values)
        status = telru_put_copy(s->cache, item.key, item.key_len, value, size, how);
    else if (how)
        status = telru_put_with(s->cache, item.key, item.key_len, value, how);
    else
        status = telru_put(s->cache, item.key, item.key_len, value);
    report(how ? "put_with" : "put", key, status, 0);
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    script *const s = arg;
    (void)key, (void)key_len;
    *value = &tape[1 + s->last_value++ % (MOST_VALUES - 1)];
    how->value_size = s->options.copy_values ? 8 : 0;
    return one_in(&s->dice, 6);
}

static void get_or_load(script *s, const drawn_key *key)
{
    telru_handle *handle = NULL;
    const telru_status status = telru_get_or_load(s->cache, SPELLED(*key), load, s, &handle);
    report("get_or_load", key, status, digest_value(s, telru_handle_value(handle)));
    keep_handle(s, handle);
}

static void end_load(script *s)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    void *value = NULL;
    (void)load(NULL, 0, &value, &how, s);
    printf("load_finish: %d\n", telru_load_finish(s->cache, s->load, value, &how));
    s->load = NULL;
}

static void begin_or_end_load(script *s, const drawn_key *key)
{
    telru_handle *handle = NULL;
    if (s->load)
        end_load(s);
    else if (s->opens_loads)
        report("load_begin", key,
               telru_load_begin(s->cache, SPELLED(*key), NULL, &handle, &s->load), 0);
    keep_handle(s, handle);
}

/* ---- The rest ---- */

static void remove_key(script *s, const drawn_key *key)
{
    report("remove", key, telru_remove(s->cache, SPELLED(*key)), 0);
}

static void touch_and_pass_time(script *s, const drawn_key *key)
{
    report("touch", key, telru_touch(s->cache, SPELLED(*key), draw_lifetime(s)), 0);
    s->now += roll(&s->dice, 30);
    if (one_in(&s->dice, 40))
        report("flush", key, telru_flush(s->cache), 0);
}

/* One iterator lasts across the other calls, which make it stale or not. */
static void iterate(script *s, const drawn_key *key)
{
    telru_item item = {"", 0, NULL};
    const bool goes_on = telru_iter_next(&s->iter, &item);
    report("iter_next", key, telru_iter_status(&s->iter), digest_item(s, &item));
    if (!goes_on)
        telru_iter_init(&s->iter, s->cache, TELRU_MRU_FIRST);
}

static int look_up_inside(const telru_item *item, void *arg)
{
    script *const s = arg;
    const drawn_key key = draw_key(s);
    (void)item;
    look_up(s, &key);
    copy_out(s, &key);
    look_up_many(s, &key);
    report("remove", &key, telru_remove(s->cache, SPELLED(key)), 0);
    report("put", &key, telru_put(s->cache, SPELLED(key), NULL), 0);
    return 1;
}

/* A cache with shards takes other paths after its first callback, so this is rare. */
static void walk_now_and_then(script *s, const drawn_key *key)
{
    if (one_in(&s->dice, 20))
        report("walk", key, telru_walk(s->cache, look_up_inside, s), 0);
}

static void report_state(const script *s)
{
    uint32_t order = 0;
    telru_iter iter;
    telru_iter_init(&iter, s->cache, TELRU_MRU_FIRST);
    for (telru_item item; telru_iter_next(&iter, &item);) {
        uint64_t left = 0;
        (void)telru_time_left(s->cache, item.key, item.key_len, &left);
        order = digest(order * 31 + digest_item(s, &item), &left, sizeof left);
    }
    telru_stats stats = TELRU_STATS_INIT;
    const telru_status read = telru_get_stats(s->cache, &stats);
    const uint64_t figures[] = {telru_size(s->cache), telru_weight(s->cache), stats.hits,
                                stats.misses,         stats.evictions,        stats.expirations,
                                stats.loads,          stats.load_failures,    stats.rejections,
                                stats.evicted_weight, stats.open_loads,       stats.memory};
    printf("order %" PRIx32 ": %d %d", order, telru_iter_status(&iter), read);
    for (size_t i = 0; i < sizeof figures / sizeof *figures; i++)
        printf(" %" PRIu64, figures[i]);
    putchar('\n');
}

void transcribe(script *s, unsigned steps)
{
    /* Seven of the places are left for puts. */
    static void (*const calls[21])(script *, const drawn_key *) = {
        look_up, look_up,     look_up,    copy_out,          look_up_many,
        acquire, get_or_load, remove_key, begin_or_end_load, touch_and_pass_time,
        iterate, iterate,     iterate,    walk_now_and_then};
    telru_iter_init(&s->iter, s->cache, TELRU_MRU_FIRST);
    for (size_t i = 0; i < sizeof tape; i++)
        tape[i] = (unsigned char)(i + i / 251);
    for (; steps != 0; steps--) {
        const drawn_key key = draw_key(s);
        const unsigned call = roll(&s->dice, sizeof calls / sizeof *calls);
        (calls[call] ? calls[call] : put)(s, &key);
        if (steps % 8 == 1)
            report_state(s);
    }
    if (s->load)
        end_load(s);
    for (size_t i = 0; i < HANDLES; i++)
        telru_release(s->cache, s->handles[i]);
    telru_destroy(s->cache);
}
