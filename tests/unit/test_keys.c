/* What a key is, and how keys are compared. */
#include "support.h"

#include <ctype.h>

enum { LONGEST = 300 };

TEST(a_key_of_any_length_is_copied_aligned_and_terminated)
{
    telru_cache *const cache = make_cache(2, NULL);
    for (size_t len = 1; len < 200000; len += len < LONGEST ? 1 : len / 7) {
        unsigned char *const key = malloc(len); /* exact, so that ASan sees a read past it */
        for (size_t i = 0; i < len; i++)
            key[i] = (unsigned char)(i * 7 + len);
        assert_ok(telru_put(cache, key, len, value_of(len)));
        telru_item stored;
        assert_int_equal(telru_to_array(cache, &stored, 1), 1);
        assert_ptr_not_equal(stored.key, key);
        assert_int_equal(stored.key_len, len);
        assert_memory_equal(stored.key, key, len);
        assert_int_equal(((const char *)stored.key)[len], 0);
        assert_int_equal(number_of(stored.key) % _Alignof(uint64_t), 0);
        assert_ptr_equal(telru_get(cache, key, len), value_of(len));
        free(key);
    }
    telru_destroy(cache);
}

TEST(the_empty_key_is_one_key_however_it_is_written)
{
    telru_cache *const cache = make_cache(2, NULL);
    assert_ok(telru_put(cache, NULL, 0, value_of(1)));
    assert_ptr_equal(telru_get(cache, "x", 0), value_of(1));
    assert_ptr_equal(telru_get_str(cache, ""), value_of(1));
    assert_ok(telru_remove(cache, NULL, 0));
    telru_destroy(cache);
}

TEST(keys_of_zero_bytes_differ_by_their_length)
{
    static const char zeros[LONGEST];
    telru_cache *const cache = make_cache(LONGEST, NULL);
    for (size_t len = 0; len < LONGEST; len++)
        assert_ok(telru_put(cache, zeros, len, value_of(len + 1)));
    for (size_t len = 0; len < LONGEST; len++)
        assert_ptr_equal(telru_get(cache, zeros, len), value_of(len + 1));
    telru_destroy(cache);
}

TEST(a_stored_key_may_be_passed_to_the_call_that_drops_it)
{
    telru_cache *const cache = make_cache(1, NULL);
    assert_ok(telru_put_str(cache, "a rather long key", value_of(1)));
    telru_item item;
    assert_int_equal(telru_to_array(cache, &item, 1), 1);
    assert_ok(telru_put(cache, item.key, item.key_len, value_of(2)));
    assert_int_equal(telru_to_array(cache, &item, 1), 1);
    assert_ok(telru_put(cache, item.key, 8, value_of(3)));
    assert_keys(cache, "a rather");
    assert_int_equal(telru_to_array(cache, &item, 1), 1);
    assert_ok(telru_remove(cache, item.key, item.key_len));
    telru_destroy(cache);
}

/* Case and trailing spaces do not count. */
static size_t trimmed(const char *key, size_t len)
{
    while (len > 0 && key[len - 1] == ' ')
        len--;
    return len;
}

static uint64_t loose_hash(const void *key, size_t len, void *context)
{
    (void)context;
    assert_non_null(key);
    return trimmed(key, len);
}

static bool loose_equal(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)context;
    const size_t len = trimmed(a, a_len);
    bool same = len == trimmed(b, b_len);
    for (size_t i = 0; same && i < len; i++)
        same = tolower(((const unsigned char *)a)[i]) == tolower(((const unsigned char *)b)[i]);
    return same;
}

TEST(custom_equality_matches_other_lengths_and_a_put_replaces_the_key)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.hash = loose_hash;
    options.equal = loose_equal;
    telru_cache *const cache = make_cache(4, &options);
    assert_ok(telru_put_str(cache, "Key", value_of(1)));
    assert_ptr_equal(telru_get_str(cache, "kEY     "), value_of(1));
    assert_null(telru_get_str(cache, "kez"));
    assert_null(telru_get(cache, NULL, 0));
    assert_ok(telru_put_str(cache, "KEY ", value_of(1)));
    assert_keys(cache, "Key");
    assert_ok(telru_put_str(cache, "KEY ", value_of(2)));
    assert_keys(cache, "KEY ");
    telru_destroy(cache);
}

typedef struct {
    uint64_t multiplier;
    size_t hashes;
    size_t comparisons;
} weak_hash;

static uint64_t multiply(const void *key, size_t len, void *context)
{
    weak_hash *const weak = context;
    uint64_t number = 0;
    memcpy(&number, key, len);
    weak->hashes++;
    return number * weak->multiplier;
}

static bool counted_equal(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    ((weak_hash *)context)->comparisons++;
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}

static void fill_and_find(weak_hash *weak, uint64_t count)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.hash = multiply;
    options.equal = counted_equal;
    options.context = weak;
    telru_cache *const cache = make_cache((size_t)count, &options);
    put_numbers(cache, 0, 2 * count);
    for (uint64_t key = 0; key < 2 * count; key++)
        assert_int_equal(number_of(telru_get(cache, &key, sizeof key)), key < count ? 0 : key);
    telru_destroy(cache);
}

TEST(a_weak_hash_runs_once_a_call_and_costs_no_extra_comparisons)
{
    const uint64_t multipliers[] = {1, 4096, UINT64_C(1) << 32U};
    for (size_t i = 0; i < COUNT_OF(multipliers); i++) {
        weak_hash weak = {multipliers[i], 0, 0};
        fill_and_find(&weak, 10000);
        assert_int_equal(weak.hashes, 40000);
        assert_in_range(weak.comparisons, 10000, 10100);
    }
}

TEST(a_constant_hash_stays_correct)
{
    weak_hash weak = {0, 0, 0};
    fill_and_find(&weak, 300);
}

static uint64_t hash_to_zero(const void *key, size_t key_len, void *context)
{
    (void)key, (void)key_len, (void)context;
    return 0;
}

static bool never_equal(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    (void)a, (void)a_len, (void)b, (void)b_len, (void)context;
    return false;
}

TEST(a_loaded_value_whose_key_does_not_equal_itself_is_released_once)
{
    probe p;
    telru_options options = probe_options(&p);
    options.hash = hash_to_zero;
    options.equal = never_equal;
    telru_cache *const cache = open_probe(&p, 10, &options);
    loader_script script = {fresh_value(), PLAIN, 0, 0};
    telru_handle *handle = NULL;
    assert_ok(telru_get_or_load(cache, KEY("nan"), load_by_script, &script, &handle));
    telru_release(cache, handle);
    telru_destroy(cache);
    assert_log(&p.released, "nan:destroyed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_of_any_length_is_copied_aligned_and_terminated),
        cmocka_unit_test(the_empty_key_is_one_key_however_it_is_written),
        cmocka_unit_test(keys_of_zero_bytes_differ_by_their_length),
        cmocka_unit_test(a_stored_key_may_be_passed_to_the_call_that_drops_it),
        cmocka_unit_test(custom_equality_matches_other_lengths_and_a_put_replaces_the_key),
        cmocka_unit_test(a_weak_hash_runs_once_a_call_and_costs_no_extra_comparisons),
        cmocka_unit_test(a_constant_hash_stays_correct),
        cmocka_unit_test(a_loaded_value_whose_key_does_not_equal_itself_is_released_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
