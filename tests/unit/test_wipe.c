/* Wiping, as an allocator sees it. tests/insides/test_secrets.c searches the library's own memory.
 */
#include "support.h"

#define SECRET "correct horse battery staple"

/* Blocks are cut from one pool and never used again. Each is zeroed when it comes back. */
static struct {
    uint64_t words[1024];
    size_t used;
} pool;

static void *allocate(size_t size, void *context)
{
    (void)context;
    uint64_t *const block = pool.words + pool.used;
    pool.used += (size + sizeof *block - 1) / sizeof *block;
    assert_true(pool.used <= COUNT_OF(pool.words));
    return block;
}

static void zero_on_free(void *block, size_t size, void *context)
{
    (void)context;
    memset(block, 0, size);
}

typedef enum { REMOVED, EVICTED, REPLACED, PURGED } exit_way;

static void assert_readable(const telru_item *item, telru_reason reason, void *context)
{
    (void)reason, (void)context;
    assert_string_equal(item->key, "session");
    assert_true(telru_value_size(item->value) == 0 || strcmp(item->value, SECRET) == 0);
}

static size_t copies_left(exit_way way, bool has_deleter)
{
    probe p;
    telru_options options = probe_options(&p);
    options.allocator = (telru_allocator){allocate, zero_on_free, NULL};
    options.deleter = has_deleter ? assert_readable : NULL;
    options.copy_values = true;
    options.wipe = true;
    options.default_ttl_ms = way == PURGED ? 10 : 0;
    pool.used = 0;
    telru_cache *const cache = open_probe(&p, 10, &options);
    assert_ok(telru_put_copy(cache, KEY("session"), KEY(SECRET), NULL));
    assert_int_equal(count_copies(pool.words, sizeof pool.words, KEY(SECRET)), 1);
    p.now = 10;
    if (way == REMOVED)
        assert_ok(telru_remove(cache, KEY("session")));
    else if (way == EVICTED)
        assert_ok(telru_evict(cache));
    else if (way == REPLACED)
        assert_ok(telru_put_copy(cache, KEY("session"), NULL, 0, NULL));
    else
        assert_int_equal(telru_purge_expired(cache), 1);
    size_t copies = 0;
    for (size_t at = 0; at + 7 < sizeof SECRET; at += 7)
        copies += count_copies(pool.words, sizeof pool.words, &SECRET[at], 7);
    telru_destroy(cache);
    return copies;
}

static void assert_wiped(exit_way way)
{
    for (int has_deleter = 0; has_deleter < 2; has_deleter++)
        assert_int_equal(copies_left(way, has_deleter), 0);
}

TEST(a_removed_evicted_or_replaced_secret_does_not_stay_in_a_spare_block)
{
    assert_wiped(REMOVED);
    assert_wiped(EVICTED);
    assert_wiped(REPLACED);
}

TEST(a_purged_secret_does_not_stay_in_a_spare_block)
{
    assert_wiped(PURGED);
}

TEST(a_value_that_is_pointed_to_is_not_wiped)
{
    char value[] = SECRET;
    telru_options options = DEFAULTS;
    options.wipe = true;
    telru_cache *const cache = make_cache(1, &options);
    void *taken = NULL;
    assert_ok(telru_put(cache, KEY("a"), value));
    assert_ok(telru_put(cache, KEY("b"), value));
    assert_ok(telru_take(cache, KEY("b"), &taken));
    telru_destroy(cache);
    assert_ptr_equal(taken, value);
    assert_string_equal(value, SECRET);
}

TEST(an_argument_may_be_borrowed_from_the_entry_that_its_call_wipes)
{
    telru_options options = DEFAULTS;
    options.copy_values = options.wipe = true;
    telru_cache *const cache = make_cache(1, &options);
    telru_item item;
    assert_ok(telru_put_copy(cache, KEY("name"), KEY(SECRET), NULL));
    assert_int_equal(telru_to_array(cache, &item, 1), 1);
    assert_ok(telru_put_copy(cache, item.value, 7, item.key, item.key_len, NULL));
    assert_string_equal(telru_get_str(cache, "correct"), "name");
    assert_int_equal(telru_to_array(cache, &item, 1), 1);
    assert_ok(telru_put_copy(cache, item.key, item.key_len, item.value, 2, NULL));
    assert_string_equal(telru_get_str(cache, "correct"), "na");
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_removed_evicted_or_replaced_secret_does_not_stay_in_a_spare_block),
        cmocka_unit_test(a_purged_secret_does_not_stay_in_a_spare_block),
        cmocka_unit_test(a_value_that_is_pointed_to_is_not_wiped),
        cmocka_unit_test(an_argument_may_be_borrowed_from_the_entry_that_its_call_wipes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
