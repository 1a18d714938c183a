/*
 * usage: count_requests [ROW]
 *
 * Requests for callgrind to count: a get, and a put on a miss, with Zipf keys at 2,000 entries.
 * Without a row's number it lists the rows. It uses only what release 1.2 has, so that any two
 * revisions since can be compared.
 */
#include <telru/telru.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    CAPACITY = 2000,
    KEYS = 10 * CAPACITY,
    WARM_UP = 20000,
    COUNTED = 100000,
    HOUR_MS = 3600000
};

enum {
    STRINGS = 1 << 0, /* keys of 20 to 60 bytes, in place of 8 */
    DELETER = 1 << 1,
    COPIES = 1 << 2,
    ADAPTIVE = 1 << 3,
    LIFETIME = 1 << 4,
    CUSTOM_KEYS = 1 << 5,
    KEEP_HELD = 1 << 6,
    LOCK = 1 << 7,
    SHARDS = 1 << 8,
    WEIGHTS = 1 << 9,
    BEFORE_REMOVE = 1 << 10
};

typedef enum { BY_GET, BY_COPY, BY_HANDLE, BY_LOAD, BY_UPDATE } request_kind;

typedef struct {
    const char *name;
    unsigned features;
    request_kind kind;
    size_t value_size; /* of a copy */
} row;

static const row ROWS[] = {
    {"bare, 8-byte keys", 0, BY_GET, 0},
    {"bare, strings", STRINGS, BY_GET, 0},
    {"strings with a deleter", STRINGS | DELETER, BY_GET, 0},
    {"strings with copies", STRINGS | COPIES, BY_COPY, 100},
    {"typed: 8-byte keys and copies", COPIES, BY_COPY, 8},
    {"memo: strings, copies, adaptive", STRINGS | COPIES | ADAPTIVE, BY_COPY, 100},
    {"adaptive pointers", ADAPTIVE, BY_GET, 0},
    {"a default lifetime", LIFETIME, BY_GET, 0},
    {"weights", WEIGHTS, BY_GET, 0},
    {"a lock", LOCK, BY_GET, 0},
    {"before_remove", BEFORE_REMOVE, BY_GET, 0},
    {"custom keys and keep_held, by telru_get", CUSTOM_KEYS | KEEP_HELD | DELETER, BY_GET, 0},
    {"pinned: custom keys and keep_held, by handles", CUSTOM_KEYS | KEEP_HELD | DELETER, BY_HANDLE,
     0},
    {"keep_held with 16 shards, by handles", KEEP_HELD | SHARDS | DELETER, BY_HANDLE, 0},
    {"custom keys with a lock, by handles", CUSTOM_KEYS | LOCK | DELETER, BY_HANDLE, 0},
    {"adaptive pointers with 16 shards, by telru_get", ADAPTIVE | SHARDS, BY_GET, 0},
    {"the same with strings", STRINGS | ADAPTIVE | SHARDS, BY_GET, 0},
    {"server: a memo with a lifetime and 16 shards",
     STRINGS | COPIES | ADAPTIVE | LIFETIME | SHARDS, BY_COPY, 100},
    {"get-or-load of copies with 16 shards", STRINGS | COPIES | SHARDS, BY_LOAD, 100},
    {"updates under a budget with 16 shards", COPIES | WEIGHTS | SHARDS, BY_UPDATE, 8}};

enum { ROW_COUNT = sizeof ROWS / sizeof *ROWS };

typedef struct {
    _Alignas(uint64_t) char bytes[64];
    size_t len;
} spelled_key;

static spelled_key keys[KEYS];
static const spelled_key *requests[WARM_UP + COUNTED];
static char value[100];

static void delete_nothing(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason, (void)context;
}

static int let_go(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason, (void)context;
    return 0;
}

static uint64_t first_word(const void *key, size_t key_len, void *context)
{
    (void)key_len, (void)context;
    return *(const uint64_t *)key;
}

static bool same_word(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    return first_word(a, a_len, context) == first_word(b, b_len, context);
}

static int load(const void *key, size_t key_len, void **loaded, telru_put_options *how, void *arg)
{
    (void)key, (void)key_len;
    *loaded = value;
    how->value_size = ((const row *)arg)->value_size;
    return 0;
}

static telru_action store(const telru_item *present, void **stored, telru_put_options *how,
                          void *arg)
{
    (void)present;
    return load(NULL, 0, stored, how, arg) == 0 ? TELRU_STORE : TELRU_LEAVE;
}

static telru_options options_for(unsigned features)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.hash_seed = 1;
    options.deleter = features & DELETER ? delete_nothing : NULL;
    options.before_remove = features & BEFORE_REMOVE ? let_go : NULL;
    options.copy_values = features & COPIES;
    options.policy = features & ADAPTIVE ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.default_ttl_ms = features & LIFETIME ? HOUR_MS : 0;
    options.hash = features & CUSTOM_KEYS ? first_word : NULL;
    options.equal = features & CUSTOM_KEYS ? same_word : NULL;
    options.keep_held = features & KEEP_HELD;
    options.thread_safe = features & (LOCK | SHARDS);
    options.shards = features & SHARDS ? 16 : 0;
    options.max_weight = features & WEIGHTS ? CAPACITY : 0;
    options.max_entry_weight = features & WEIGHTS ? 1 : 0;
    return options;
}

static void draw_requests(bool are_strings)
{
    for (uint64_t i = 0; i < KEYS; i++) {
        const uint64_t word = (i + 1) * UINT64_C(0x9e3779b97f4a7c15);
        memset(keys[i].bytes, 'k', sizeof keys[i].bytes);
        memcpy(keys[i].bytes, &word, sizeof word);
        keys[i].len = are_strings ? 20 + (size_t)(word >> 40U) % 41 : sizeof word;
    }
    uint64_t state = 1;
    for (size_t i = 0; i < WARM_UP + COUNTED; i++) {
        state = state * UINT64_C(6364136223846793005) + 1;
        /* The inverse of the continuous Zipf distribution of exponent 0.9. */
        const double uniform = ldexp((double)(state >> 11U), -53);
        requests[i] = &keys[(size_t)pow(1 + uniform * (pow(KEYS, 0.1) - 1), 10) % KEYS];
    }
}

static telru_status serve(telru_cache *cache, row *r, const char *key, size_t len)
{
    static const telru_put_options light = TELRU_PUT_OPTIONS_INIT;
    telru_handle *handle = NULL;
    telru_status status = TELRU_OK;
    switch (r->kind) {
    case BY_GET:
        return telru_get(cache, key, len) ? TELRU_OK
               : r->features & WEIGHTS    ? telru_put_with(cache, key, len, value, &light)
                                          : telru_put(cache, key, len, value);
    case BY_COPY:
        return telru_get_copy(cache, key, len, value, sizeof value, NULL) == TELRU_OK
                   ? TELRU_OK
                   : telru_put_copy(cache, key, len, value, r->value_size, NULL);
    case BY_HANDLE:
        if (telru_acquire(cache, key, len, &handle) != TELRU_OK)
            return telru_put(cache, key, len, value);
        break;
    case BY_LOAD:
        status = telru_get_or_load(cache, key, len, load, r, &handle);
        break;
    case BY_UPDATE:
        return telru_update(cache, key, len, store, r);
    }
    telru_release(cache, handle);
    return status;
}

static bool serve_all(telru_cache *cache, row *r, size_t first, size_t end)
{
    bool ok = true;
    for (size_t i = first; ok && i < end; i++)
        ok = serve(cache, r, requests[i]->bytes, requests[i]->len) == TELRU_OK;
    return ok;
}

/* callgrind counts what runs inside this function. */
bool counted_requests(telru_cache *cache, row *r);
__attribute__((noinline)) bool counted_requests(telru_cache *cache, row *r)
{
    return serve_all(cache, r, WARM_UP, WARM_UP + COUNTED);
}

int main(int argc, char **argv)
{
    for (size_t i = 0; argc == 1 && i < ROW_COUNT; i++)
        printf("%zu %s\n", i, ROWS[i].name);
    if (argc == 1)
        return 0;
    row r = ROWS[strtoul(argv[1], NULL, 10) % ROW_COUNT];
    const telru_options options = options_for(r.features);
    telru_cache *cache = NULL;
    draw_requests(r.features & STRINGS);
    const bool ok = telru_create(&cache, r.features & WEIGHTS ? TELRU_UNLIMITED : CAPACITY,
                                 &options) == TELRU_OK &&
                    serve_all(cache, &r, 0, WARM_UP) && counted_requests(cache, &r);
    telru_destroy(cache);
    return !ok || printf("%d\n", COUNTED) < 0;
}
