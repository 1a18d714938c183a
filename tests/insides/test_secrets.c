/* Where a secret is left after each way that an entry can leave or move. */
#include "secret_search.h"

static void use_pointers(scene *s)
{
    s->options.copy_values = false;
    s->value_size = 0;
}

/* ---- Leaving ---- */

static size_t by_remove(scene *s)
{
    put_secret(s);
    assert_ok(telru_remove(s->cache, SECRET_KEY(s)));
    return 0;
}

static size_t by_take(scene *s)
{
    put_secret(s);
    assert_ok(telru_take(s->cache, SECRET_KEY(s), NULL));
    return 0;
}

static bool is_secret(const telru_item *item, void *s)
{
    return item->key_len == ((const scene *)s)->key_len;
}

static size_t by_remove_if(scene *s)
{
    put_secret(s);
    assert_ok(telru_remove_if(s->cache, is_secret, s, NULL));
    return 0;
}

static size_t by_iterator(scene *s)
{
    put_secret(s);
    telru_iter iter;
    telru_iter_init(&iter, s->cache, TELRU_MRU_FIRST);
    for (telru_item item; telru_iter_next(&iter, &item);) {
        if (is_secret(&item, s))
            assert_ok(telru_iter_remove(&iter));
    }
    return 0;
}

static telru_action drop(const telru_item *present, void **value, telru_put_options *how, void *arg)
{
    (void)present, (void)value, (void)how, (void)arg;
    return TELRU_DROP;
}

static size_t by_update(scene *s)
{
    put_secret(s);
    assert_ok(telru_update(s->cache, SECRET_KEY(s), drop, NULL));
    return 0;
}

TEST(only_wipe_clears_a_secret_that_is_removed_or_taken)
{
    search_after(by_remove, NULL, SCENES);
    search_after(by_take, use_pointers, SCENES);
    search_after(by_remove_if, NULL, SCENES);
    search_after(by_iterator, NULL, SCENES);
    search_after(by_update, NULL, SCENES);
}

static size_t by_evict(scene *s)
{
    put_secret(s);
    while (telru_contains(s->cache, SECRET_KEY(s)))
        assert_ok(telru_evict(s->cache));
    return 0;
}

static size_t by_another_put(scene *s)
{
    telru_put_options how = secret_terms(s);
    how.weight = BUDGET / 2;
    assert_ok(try_put_secret(s, &how));
    assert_ok(put_plain(s, KEY("heavy"), BUDGET / 2 + 1));
    return 0;
}

static size_t by_a_lower_limit(scene *s)
{
    telru_put_options how = secret_terms(s);
    how.weight = 2;
    assert_ok(try_put_secret(s, &how));
    assert_ok(telru_set_max_weight(s->cache, 1));
    return 0;
}

TEST(only_wipe_clears_a_secret_that_is_evicted)
{
    search_after(by_evict, NULL, SCENES);
    search_after(by_another_put, NULL, SCENES);
    search_after(by_a_lower_limit, NULL, SCENES);
}

static size_t by_replacement(scene *s)
{
    put_secret(s);
    assert_ok(put_plain(s, SECRET_KEY(s), 1));
    return s->key_len / MARKER_SIZE;
}

static void ignore_value(const telru_item *item, telru_reason reason, void *context)
{
    (void)item, (void)reason, (void)context;
}

/* Without a deleter a pointer is replaced in its entry, and no block is given up. */
static void make_replace_take_a_block(scene *s)
{
    if (!s->options.copy_values && !s->options.deleter)
        s->options.deleter = ignore_value;
}

TEST(only_wipe_clears_a_secret_that_is_replaced)
{
    search_after(by_replacement, make_replace_take_a_block, SCENES);
}

static size_t by_purge(scene *s)
{
    put_secret(s);
    s->now = 10;
    assert_int_equal(telru_purge_expired(s->cache), 1);
    return 0;
}

static size_t by_flush(scene *s)
{
    put_secret(s);
    assert_ok(telru_flush(s->cache));
    return 0;
}

static size_t by_destroy(scene *s)
{
    put_secret(s);
    telru_destroy(s->cache);
    s->cache = NULL;
    return 0;
}

TEST(only_wipe_clears_a_secret_that_is_purged_flushed_or_destroyed)
{
    search_after(by_flush, NULL, SCENES);
    search_after(by_destroy, NULL, SCENES);
    needs(WITH_LIFETIMES);
    search_after(by_purge, NULL, SCENES);
}

static telru_handle *hold_removed_secret(scene *s)
{
    put_secret(s);
    telru_handle *const handle = hold_key(s->cache, SECRET_KEY(s));
    assert_ok(telru_retain(s->cache, handle));
    assert_ok(telru_remove(s->cache, SECRET_KEY(s)));
    telru_release(s->cache, handle);
    assert_whole(s, telru_handle_key(handle, NULL), telru_handle_value(handle));
    return handle;
}

/* In a thread-safe cache, a small block then goes back to its shard without the lock. */
static size_t by_last_release(scene *s)
{
    telru_release(s->cache, hold_removed_secret(s));
    return 0;
}

typedef struct {
    telru_cache *cache;
    telru_handle *handle;
} hold;

static int release_in_walk(const telru_item *item, void *arg)
{
    const hold *const h = arg;
    (void)item;
    telru_release(h->cache, h->handle);
    return 1;
}

static size_t by_release_under_the_lock(scene *s)
{
    assert_ok(put_plain(s, KEY("other"), 1));
    assert_ok(telru_walk(s->cache, release_in_walk, &(hold){s->cache, hold_removed_secret(s)}));
    return 0;
}

static size_t by_release_of_an_unstored_value(scene *s)
{
    telru_put_options how = secret_terms(s);
    how.no_store = true;
    telru_handle *handle = NULL;
    assert_ok(telru_put_acquire(s->cache, SECRET_KEY(s), secret, &how, &handle));
    telru_release(s->cache, handle);
    return 0;
}

TEST(a_held_secret_stays_whole_and_only_wipe_clears_it_at_the_last_release)
{
    search_after(by_last_release, NULL, SCENES);
    search_after(by_release_under_the_lock, NULL, SCENES);
    search_after(by_release_of_an_unstored_value, NULL, SCENES);
}

static size_t by_refused_put(scene *s)
{
    assert_ok(put_plain(s, KEY("stubborn!"), BUDGET / 2 + 1));
    telru_put_options how = secret_terms(s);
    how.weight = BUDGET / 2;
    s->refuses = true;
    assert_status(try_put_secret(s, &how), TELRU_REFUSED);
    return 0;
}

static size_t by_refused_replacement(scene *s)
{
    assert_ok(put_plain(s, SECRET_KEY(s), 1));
    s->refuses = true;
    assert_status(try_put_secret(s, NULL), TELRU_REFUSED);
    return s->key_len / MARKER_SIZE;
}

TEST(only_wipe_clears_the_secret_of_a_put_that_fails)
{
    search_after(by_refused_put, ask_before_removals, SCENES);
    search_after(by_refused_replacement, ask_before_removals, SCENES);
}

static telru_load *open_secret_load(scene *s)
{
    telru_handle *handle = NULL;
    telru_load *load = NULL;
    assert_status(telru_load_begin(s->cache, SECRET_KEY(s), NULL, &handle, &load), TELRU_PENDING);
    return load;
}

static size_t by_failed_load(scene *s)
{
    assert_ok(telru_load_fail(s->cache, open_secret_load(s), 1));
    return 0;
}

static size_t by_finished_load(scene *s)
{
    const telru_put_options how = secret_terms(s);
    assert_ok(telru_load_finish(s->cache, open_secret_load(s), secret, &how));
    return markers_of_an_entry(s);
}

static size_t by_overruled_load(scene *s)
{
    const telru_put_options how = secret_terms(s);
    telru_load *const load = open_secret_load(s);
    assert_status(telru_remove(s->cache, SECRET_KEY(s)), TELRU_MISSING);
    assert_ok(telru_load_finish(s->cache, load, secret, &how));
    return 0;
}

static size_t by_renewed_load(scene *s)
{
    put_secret(s);
    telru_handle *const handle = hold_key(s->cache, SECRET_KEY(s));
    s->now = 10;
    assert_ok(telru_load_renew(s->cache, open_secret_load(s), handle, 10));
    telru_release(s->cache, handle);
    return markers_of_an_entry(s);
}

static size_t by_failed_loader(scene *s)
{
    loader_script script = {.how = PLAIN, .error = 1};
    telru_handle *handle = NULL;
    assert_status(telru_get_or_load(s->cache, SECRET_KEY(s), load_by_script, &script, &handle),
                  TELRU_LOAD_FAILED);
    return 0;
}

TEST(only_wipe_clears_the_key_of_a_load)
{
    search_after(by_failed_load, NULL, SCENES);
    search_after(by_finished_load, NULL, SCENES);
    search_after(by_overruled_load, NULL, SCENES);
    search_after(by_failed_loader, NULL, SCENES);
    needs(WITH_LIFETIMES);
    search_after(by_renewed_load, NULL, SCENES);
}

/* ---- Moving ---- */

static void compact_the_real_heap(scene *s)
{
    s->options.allocator = DEFAULTS.allocator;
    s->options.compact = s->options.copy_values = s->uses_heap = true;
    s->value_size = 0;
}

/* Only the entries that stay have secrets, so a stray marker can only come from a move. */
static size_t by_compaction(scene *s)
{
    enum { COUNT = 4000, STAYS = 10, SIZE = 400 };
    static const char plain[SIZE] = {0};
    for (uint32_t key = 0; key < COUNT; key++)
        assert_ok(
            telru_put_copy(s->cache, &key, sizeof key, key % STAYS ? plain : secret, SIZE, NULL));
    for (uint32_t key = 0; key < COUNT; key++) {
        if (key % STAYS != 0)
            assert_ok(telru_remove(s->cache, &key, sizeof key));
    }
    return (size_t)COUNT / STAYS * (SIZE / MARKER_SIZE);
}

TEST(only_wipe_clears_the_place_that_compaction_moves_a_secret_from)
{
    needs(WITH_PAGES);
    search_after(by_compaction, compact_the_real_heap, SLOW_SCENES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_wipe_clears_a_secret_that_is_removed_or_taken),
        cmocka_unit_test(only_wipe_clears_a_secret_that_is_evicted),
        cmocka_unit_test(only_wipe_clears_a_secret_that_is_replaced),
        cmocka_unit_test(only_wipe_clears_a_secret_that_is_purged_flushed_or_destroyed),
        cmocka_unit_test(a_held_secret_stays_whole_and_only_wipe_clears_it_at_the_last_release),
        cmocka_unit_test(only_wipe_clears_the_secret_of_a_put_that_fails),
        cmocka_unit_test(only_wipe_clears_the_key_of_a_load),
        cmocka_unit_test(only_wipe_clears_the_place_that_compaction_moves_a_secret_from),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
