/* Prints the most bytes of stack that a put takes, and then a get-or-load, among several kinds of
 * cache. It fills the unused stack with a pattern before each call, and sees how much is left. */
#include <telru/telru.h>

#include <stdio.h>

enum { WATCHED_WORDS = 768, PATTERN = 0x5a17c0de, CALLS = 600, CAPACITY = 200 };
enum { IN_BUFFER = 1, WITH_LIFETIMES = 2, ADAPTIVE = 4, KINDS = 8 };

typedef telru_status (*store_call)(telru_cache *cache, const uint32_t *key);

static const unsigned char bytes[200];
static uint64_t now;

/* The sizes vary, so that a buffer has to search for space. */
static size_t size_for(uint32_t key)
{
    return (size_t)key * 37 % sizeof bytes;
}

static uint64_t read_clock(void *context)
{
    (void)context;
    return now;
}

static telru_status put(telru_cache *cache, const uint32_t *key)
{
    return telru_put_copy(cache, key, sizeof *key, bytes, size_for(*key), NULL);
}

static int load(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    (void)key_len, (void)arg;
    *value = (void *)bytes;
    how->value_size = size_for(*(const uint32_t *)key);
    return 0;
}

static telru_status get_or_load(telru_cache *cache, const uint32_t *key)
{
    telru_handle *handle = NULL;
    const telru_status status = telru_get_or_load(cache, key, sizeof *key, load, NULL, &handle);
    telru_release(cache, handle);
    return status;
}

/* Returns 0 if the call fails. No interrupt is enabled, so nothing else writes below the stack
 * pointer. */
static size_t depth_of(store_call call, telru_cache *cache, uint32_t key)
{
    volatile uint32_t *top;
    __asm__ __volatile__("mov %0, sp" : "=r"(top));
    for (size_t i = 1; i <= WATCHED_WORDS; i++)
        *(top - i) = PATTERN;
    if (call(cache, &key) != TELRU_OK)
        return 0;
    size_t words = WATCHED_WORDS;
    while (words != 0 && *(top - words) == PATTERN)
        words--;
    return words * sizeof *top;
}

static telru_cache *create(unsigned kind)
{
    static unsigned char buffer[12 * 1024];
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    options.clock = read_clock;
    options.default_ttl_ms = kind & WITH_LIFETIMES ? CAPACITY / 2 : 0;
    options.policy = kind & ADAPTIVE ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    telru_cache *cache = NULL;
    const telru_status status =
        kind & IN_BUFFER ? telru_create_in(&cache, buffer, sizeof buffer, CAPACITY, &options)
                         : telru_create(&cache, CAPACITY, &options);
    return status == TELRU_OK ? cache : NULL;
}

/* The calls add, replace, evict and expire entries, and grow the table. Returns 0 if one fails. */
static size_t deepest(store_call call)
{
    size_t most = 0;
    for (unsigned kind = 0; kind < KINDS; kind++) {
        telru_cache *const cache = create(kind);
        for (uint32_t i = 0; i < CALLS; i++) {
            now += i > CALLS / 2;
            const size_t depth = depth_of(call, cache, i % 3 == 0 ? i / 2 : i);
            if (depth == 0)
                return 0;
            most = depth > most ? depth : most;
        }
        telru_destroy(cache);
    }
    return most;
}

int main(void)
{
    const unsigned long for_put = deepest(put);
    const unsigned long for_load = deepest(get_or_load);
    return printf("%lu %lu\n", for_put, for_load) < 0 || for_put == 0 || for_load == 0;
}
