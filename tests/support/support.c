#include "support.h"

void needs(unsigned features)
{
    if (build_has(features))
        return;
    print_message("skipped: this build leaves out something that the test needs\n");
    skip();
}

const char *unexpected_status(telru_status status, telru_status expected)
{
    if (status == TELRU_UNSUPPORTED && expected != TELRU_UNSUPPORTED)
        needs(WITH_EVERYTHING);
    return status == expected ? "" : telru_strerror(status);
}

void note(transcript *log, const char *format, ...)
{
    size_t used = strlen(log->text);
    if (used != 0 && used + 1 < sizeof log->text)
        log->text[used++] = ' ';
    va_list arguments;
    va_start(arguments, format);
    /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above */
    (void)vsnprintf(log->text + used, sizeof log->text - used, format, arguments);
    va_end(arguments);
}

const char *reason_name(telru_reason reason)
{
    static const char *const names[] = {"evicted", "removed", "replaced",
                                        "flushed", "expired", "destroyed"};
    return names[reason];
}

static void probe_deleter(const telru_item *item, telru_reason reason, void *context)
{
    probe *const p = context;
    note(&p->released, "%s:%s", (const char *)item->key, reason_name(reason));
}

int probe_before_remove(const telru_item *item, telru_reason reason, void *context)
{
    probe *const p = context;
    note(&p->asked, "%s:%s", (const char *)item->key, reason_name(reason));
    return p->refused && strcmp(p->refused, item->key) == 0;
}

static uint64_t probe_clock(void *context)
{
    probe *const p = context;
    p->clock_reads++;
    return p->now;
}

telru_options probe_options(probe *p)
{
    *p = (probe){0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = probe_deleter;
    options.clock = probe_clock;
    options.context = p;
    return options;
}

telru_cache *open_probe(probe *p, size_t capacity, const telru_options *options)
{
    const telru_options chosen = options ? *options : probe_options(p);
    p->cache = make_cache(capacity, &chosen);
    return p->cache;
}

telru_cache *make_cache(size_t capacity, const telru_options *options)
{
    telru_cache *cache = NULL;
    assert_ok(telru_create(&cache, capacity, options));
    return cache;
}

telru_options in_layout(telru_options options, int layout)
{
    options.policy =
        layout % 2 && build_has(WITH_ADAPTIVE) ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    if (layout >= 2 && build_has(WITH_THREADS)) {
        options.thread_safe = true;
        options.shards = 8;
    }
    return options;
}

int load_by_script(const void *key, size_t key_len, void **value, telru_put_options *how, void *arg)
{
    (void)key, (void)key_len;
    loader_script *const s = arg;
    s->runs++;
    *value = s->value;
    *how = s->how;
    return s->error;
}

telru_handle *hold_key(telru_cache *cache, const void *key, size_t key_len)
{
    telru_handle *handle = NULL;
    assert_ok(telru_acquire(cache, key, key_len, &handle));
    return handle;
}

telru_load *open_load(telru_cache *cache, const char *key)
{
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_status(telru_load_begin(cache, key, strlen(key), NULL, &handle, &load), TELRU_PENDING);
    assert_non_null(load);
    return load;
}

bool is_due_for_refresh(telru_cache *cache, const char *key)
{
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_ok(telru_load_begin(cache, key, strlen(key), NULL, &handle, &load));
    telru_release(cache, handle);
    if (load)
        assert_ok(telru_load_fail(cache, load, 1));
    return load != NULL;
}

void assert_falls_due_at(probe *p, const char *key, uint64_t moment)
{
    p->now = moment - 1;
    assert_false(is_due_for_refresh(p->cache, key));
    p->now = moment;
    assert_true(is_due_for_refresh(p->cache, key));
}

/* The reads are volatile so that no compiler turns them into a call that a sanitizer checks. */
__attribute__((no_sanitize_address)) size_t count_copies(const void *memory, size_t size,
                                                         const void *wanted, size_t length)
{
    const volatile unsigned char *const bytes = memory;
    size_t copies = 0;
    for (size_t at = 0; at + length <= size; at++) {
        size_t same = 0;
        while (same < length && bytes[at + same] == ((const unsigned char *)wanted)[same])
            same++;
        copies += same == length;
    }
    return copies;
}

bool request(telru_cache *cache, uint64_t key)
{
    const bool hit = telru_ref(cache, &key, sizeof key, NULL) == TELRU_OK;
    if (!hit)
        put_numbers(cache, key, key + 1);
    return hit;
}

void *fresh_value(void)
{
    static uintptr_t last = 1000000000;
    return value_of(++last);
}

void put_letters(telru_cache *cache, const char *letters)
{
    for (; *letters; letters++)
        assert_ok(telru_put(cache, letters, 1, fresh_value()));
}

void put_numbers(telru_cache *cache, uint64_t first, uint64_t end)
{
    for (uint64_t key = first; key < end; key++)
        assert_int_equal(telru_put(cache, &key, sizeof key, value_of((uintptr_t)key)), TELRU_OK);
}

telru_status put_on_terms(telru_cache *cache, const char *key, uint64_t weight, uint64_t ttl_ms)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.weight = weight;
    how.ttl_ms = ttl_ms;
    return telru_put_with(cache, key, strlen(key), fresh_value(), &how);
}

telru_stats stats_of(const telru_cache *cache)
{
    telru_stats stats = TELRU_STATS_INIT;
    assert_ok(telru_get_stats(cache, &stats));
    return stats;
}

static int note_key(const telru_item *item, void *log)
{
    note(log, "%s", (const char *)item->key);
    return 0;
}

transcript keys_of(const telru_cache *cache)
{
    transcript log = {""};
    assert_ok(telru_walk(cache, note_key, &log));
    return log;
}
