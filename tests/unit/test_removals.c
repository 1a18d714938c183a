/* A removal is final: once it has returned, the value that the key had is never served again. */
#include "support.h"

typedef enum { BY_REMOVE, BY_TAKE, BY_UPDATE, BY_PUT, BY_REMOVE_IF, BY_ITERATOR, WAYS } removal_way;

enum { HEAVIEST = 10, LIFETIME_MS = 100 };

static telru_action drop(const telru_item *present, void **value, telru_put_options *how, void *arg)
{
    (void)present, (void)value, (void)how, (void)arg;
    return TELRU_DROP;
}

static bool matches_all(const telru_item *item, void *arg)
{
    (void)item, (void)arg;
    return true;
}

/* Lets the one key expire, and then removes it in this way. */
static void expire_and_remove(probe *p, removal_way way)
{
    telru_iter iter;
    telru_iter_init(&iter, p->cache, TELRU_MRU_FIRST);
    assert_true(telru_iter_next(&iter, NULL));
    telru_put_options too_heavy = PLAIN;
    too_heavy.weight = HEAVIEST + 1;
    too_heavy.or_remove = true;
    p->now += LIFETIME_MS;
    if (way == BY_REMOVE)
        assert_status(telru_remove(p->cache, KEY("a")), TELRU_MISSING);
    else if (way == BY_TAKE)
        assert_status(telru_take(p->cache, KEY("a"), NULL), TELRU_MISSING);
    else if (way == BY_UPDATE)
        assert_status(telru_update(p->cache, KEY("a"), drop, NULL), TELRU_MISSING);
    else if (way == BY_PUT)
        assert_status(telru_put_with(p->cache, KEY("a"), NULL, &too_heavy), TELRU_TOO_LARGE);
    else if (way == BY_REMOVE_IF)
        assert_ok(telru_remove_if(p->cache, matches_all, NULL, NULL));
    else
        assert_status(telru_iter_remove(&iter), TELRU_MISSING);
}

static void renew_after_removal(int layout, removal_way way, bool is_opened_first)
{
    probe p;
    telru_options options = in_layout(probe_options(&p), layout);
    options.max_entry_weight = HEAVIEST;
    options.refresh_ahead_ms = is_opened_first ? TELRU_FOREVER : 0;
    telru_cache *const cache = open_probe(&p, 1000, &options);
    assert_ok(put_on_terms(cache, "a", 1, LIFETIME_MS));
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_ok(telru_load_begin(cache, KEY("a"), NULL, &handle, &load));
    assert_true(!load == !is_opened_first);
    expire_and_remove(&p, way);
    assert_ok(telru_load_renew(cache, load ? load : open_load(cache, "a"), handle, LIFETIME_MS));
    assert_false(telru_contains(cache, KEY("a")));
    telru_release(cache, handle);
    assert_int_equal(telru_size(cache), 1);
    assert_int_equal(telru_purge_expired(cache), 1);
    assert_log(&p.released, "a:expired");
    telru_destroy(cache);
}

TEST(a_refresh_cannot_renew_an_expired_entry_whose_key_has_been_removed)
{
    for (int i = 0; i < WAYS * LAYOUTS; i++)
        renew_after_removal(i % LAYOUTS, (removal_way)(i / LAYOUTS), true);
}

TEST(nor_can_a_load_that_is_opened_after_the_removal)
{
    for (int i = 0; i < WAYS * LAYOUTS; i++)
        renew_after_removal(i % LAYOUTS, (removal_way)(i / LAYOUTS), false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_refresh_cannot_renew_an_expired_entry_whose_key_has_been_removed),
        cmocka_unit_test(nor_can_a_load_that_is_opened_after_the_removal),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
