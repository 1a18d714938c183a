/* Callbacks that call the cache, with a lock and without. */
#include "support.h"

typedef struct {
    telru_cache *cache;
    transcript log;
    bool puts_back;
} caller;

static telru_cache *open_caller(caller *c, telru_options options, bool thread_safe)
{
    options.context = c;
    options.thread_safe = thread_safe;
    *c = (caller){.cache = make_cache(3, &options)};
    return c->cache;
}

static void note_size(const telru_item *item, telru_reason reason, void *context)
{
    caller *const c = context;
    note(&c->log, "%s:%d", reason_name(reason), (int)telru_size(c->cache));
    if (c->puts_back) {
        c->puts_back = false;
        const telru_status status = telru_put(c->cache, item->key, item->key_len, fresh_value());
        assert_status(status, reason == TELRU_DESTROYED ? TELRU_BUSY : TELRU_OK);
    }
}

static telru_cache *open_sizer(caller *c, bool thread_safe)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.deleter = note_size;
    return open_caller(c, options, thread_safe);
}

TEST(the_deleter_can_call_the_cache_on_every_removal_path)
{
    for (int thread_safe = 0; thread_safe < 2; thread_safe++) {
        caller c;
        telru_cache *const cache = open_sizer(&c, thread_safe);
        put_letters(cache, "abcdd");
        assert_ok(telru_remove_str(cache, "b"));
        assert_ok(telru_evict(cache));
        assert_log(&c.log, "evicted:3 replaced:3 removed:2 evicted:1");
        put_letters(cache, "ef");
        assert_ok(telru_resize(cache, 2));
        assert_ok(telru_set_max_weight(cache, 1));
        assert_ok(telru_flush(cache));
        put_letters(cache, "g");
        telru_destroy(cache);
        assert_log(&c.log, "evicted:2 evicted:1 flushed:0 destroyed:0");
    }
}

TEST(a_flush_leaves_what_the_deleter_puts_and_a_destroy_takes_no_more)
{
    for (int thread_safe = 0; thread_safe < 2; thread_safe++) {
        caller c;
        telru_cache *const cache = open_sizer(&c, thread_safe);
        put_letters(cache, "abc");
        c.puts_back = true;
        assert_ok(telru_flush(cache));
        assert_keys(cache, "c");
        c.puts_back = true;
        telru_destroy(cache);
        assert_false(c.puts_back);
    }
}

static int count_item(const telru_item *item, void *count)
{
    (void)item;
    ++*(size_t *)count;
    return 0;
}

static int read_and_try_to_change(const telru_item *item, void *context)
{
    caller *const c = context;
    size_t walked = 0;
    assert_ok(telru_walk(c->cache, count_item, &walked));
    assert_int_equal(walked, 3);
    assert_int_equal(telru_size(c->cache), 3);
    assert_true(telru_contains(c->cache, item->key, item->key_len));
    assert_non_null(telru_get_str(c->cache, "a"));
    assert_status(telru_put(c->cache, KEY("8 bytes!"), NULL), TELRU_BUSY);
    assert_status(telru_remove_str(c->cache, "a"), TELRU_BUSY);
    assert_status(telru_flush(c->cache), TELRU_BUSY);
    telru_iter iter;
    telru_iter_init(&iter, c->cache, TELRU_MRU_FIRST);
    assert_true(telru_iter_next(&iter, NULL));
    assert_status(telru_iter_remove(&iter), TELRU_BUSY);
    telru_destroy(c->cache); /* ignored */
    note(&c->log, "%s", (const char *)item->key);
    return 0;
}

static int ask(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason;
    return read_and_try_to_change(item, context);
}

TEST(walk_and_before_remove_may_read_without_promoting_and_may_not_change)
{
    for (int variant = 0; variant < 4; variant++) {
        const bool asks = variant / 2;
        telru_options options = TELRU_OPTIONS_INIT;
        options.before_remove = asks ? ask : NULL;
        caller c;
        telru_cache *const cache = open_caller(&c, options, variant % 2);
        put_letters(cache, "abc");
        assert_ok(telru_walk(cache, read_and_try_to_change, &c));
        assert_log(&c.log, "c b a");
        put_letters(cache, "d");
        assert_log(&c.log, asks ? "a" : "");
        assert_keys(cache, "d c b");
        telru_destroy(cache);
    }
}

static int copy_into(const telru_item *item, void *other)
{
    return telru_put(other, item->key, item->key_len, item->value) != TELRU_OK;
}

TEST(a_callback_may_change_another_cache)
{
    telru_cache *const source = make_cache(3, NULL);
    telru_cache *const copy = make_cache(3, NULL);
    put_letters(source, "abc");
    assert_ok(telru_walk(source, copy_into, copy));
    assert_keys(copy, "a b c");
    telru_destroy(source);
    telru_destroy(copy);
}

static int note_totals(const telru_item *item, telru_reason reason, void *context)
{
    caller *const c = context;
    (void)item, (void)reason;
    note(&c->log, "%d:%d", (int)telru_size(c->cache), (int)telru_weight(c->cache));
    return 0;
}

TEST(a_callback_reads_totals_without_the_entries_that_its_call_has_removed)
{
    for (int layout = 0; layout < LAYOUTS; layout++) {
        caller c = {0};
        telru_options options = in_layout(DEFAULTS, layout);
        options.before_remove = note_totals;
        options.context = &c;
        options.max_weight = options.max_entry_weight = 300;
        c.cache = make_cache(1000, &options);
        assert_ok(put_on_terms(c.cache, "a", 100, 0));
        assert_ok(put_on_terms(c.cache, "b", 100, 0));
        assert_ok(put_on_terms(c.cache, "c", 100, 0));
        assert_ok(put_on_terms(c.cache, "d", 300, 0));
        assert_log(&c.log, "3:300 2:200 1:100");
        telru_destroy(c.cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_deleter_can_call_the_cache_on_every_removal_path),
        cmocka_unit_test(a_flush_leaves_what_the_deleter_puts_and_a_destroy_takes_no_more),
        cmocka_unit_test(walk_and_before_remove_may_read_without_promoting_and_may_not_change),
        cmocka_unit_test(a_callback_may_change_another_cache),
        cmocka_unit_test(a_callback_reads_totals_without_the_entries_that_its_call_has_removed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
