/*
 * Values are of three kinds. One that the cache owns is on the heap, so a sanitizer sees any misuse
 * of it. A copy is a stretch of `pattern` that starts where its key and its size say. Any other
 * pointer is to one of its key's few places in `pattern`.
 */
#include "arena.h"

#include <string.h>

enum { PLACES_A_KEY = 4 };

typedef struct {
    uint64_t key;
    atomic_int holders;
} payload;

static unsigned char pattern[MOST_KEYS * PLACES_A_KEY + 2 * LONGEST_VALUE];

void note_fault(arena *a, const char *what, const char *file, int line)
{
    if (a->faults++ == 0)
        (void)fprintf(stderr, "\n%s:%d: expected %s\n", file, line, what);
}

void prepare_values(void)
{
    dice d = {.state = 1};
    for (size_t i = 0; i < sizeof pattern; i++)
        pattern[i] = (unsigned char)roll(&d, 256);
}

bool owns_values(const arena *a)
{
    return a->options.deleter && !a->options.copy_values;
}

stress_key spell_key(const arena *a, uint64_t number)
{
    return (stress_key){{number}, sizeof number + (a->has_long_keys ? (size_t)number % 25 : 0)};
}

uint64_t key_number(const void *key)
{
    uint64_t number = 0;
    memcpy(&number, key, sizeof number);
    return number;
}

static unsigned char *place_of(uint64_t key, size_t offset)
{
    return &pattern[key * PLACES_A_KEY + offset];
}

void *make_value(worker *w, uint64_t key, size_t *size)
{
    arena *const a = w->a;
    *size = a->options.copy_values ? a->longest_value * roll(&w->dice, 256) / 255 : 0;
    if (!owns_values(a))
        return place_of(key, a->options.copy_values ? *size : roll(&w->dice, PLACES_A_KEY));
    payload *const value = calloc(1, sizeof *value);
    if (!value)
        abort();
    value->key = key;
    a->made++;
    return value;
}

void drop_value(arena *a, void *value)
{
    if (!owns_values(a))
        return;
    EXPECT(a, ((payload *)value)->holders == 0);
    a->freed++;
    free(value);
}

void check_copy(arena *a, uint64_t key, const void *bytes, size_t size)
{
    EXPECT(a, size <= a->longest_value && memcmp(bytes, place_of(key, size), size) == 0);
}

void check_value(arena *a, uint64_t key, const void *value)
{
    if (a->options.copy_values)
        check_copy(a, key, value, telru_value_size(value));
    else if (owns_values(a))
        EXPECT(a, ((const payload *)value)->key == key);
    else
        EXPECT(a, (uintptr_t)value - (uintptr_t)place_of(key, 0) < PLACES_A_KEY);
}

void check_item(arena *a, const telru_item *item)
{
    const uint64_t key = key_number(item->key);
    EXPECT(a, key < a->key_count && item->key_len == spell_key(a, key).len);
    check_value(a, key % MOST_KEYS, item->value);
}

static void count_holder(arena *a, holding held, int change)
{
    if (!held.handle)
        return;
    void *const value = telru_handle_value(held.handle);
    telru_item item = {.value = value};
    item.key = telru_handle_key(held.handle, &item.key_len);
    EXPECT(a, key_number(item.key) == held.key);
    check_item(a, &item);
    if (owns_values(a))
        ((payload *)value)->holders += change;
}

void keep_handle(worker *w, telru_handle *handle, uint64_t key)
{
    holding *const place = &w->held[roll(&w->dice, HELD)];
    const holding old = *place;
    *place = (holding){handle, key};
    count_holder(w->a, *place, 1);
    count_holder(w->a, old, -1);
    telru_release(w->a->cache, old.handle);
}
