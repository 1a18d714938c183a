/* Saving and restoring a shared cache. The argument is a file that an earlier release has saved. */
#include "image.h"
#include "workers.h"

#include <errno.h>

static const char *sample;

static telru_cache *make_copying(void)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    return make_cache(TELRU_UNLIMITED, &options);
}

static int expect_in_shm(const telru_item *item, void *shm)
{
    static char found[64 * KIB];
    size_t size = 0;
    assert_ok(telru_shm_get(shm, item->key, item->key_len, found, sizeof found, &size));
    assert_true(size == telru_value_size(item->value) && memcmp(found, item->value, size) == 0);
    return 0;
}

static void expect_same_entries(telru_shm *shm, const telru_cache *cache)
{
    assert_true(telru_size(cache) != 0);
    assert_int_equal(telru_shm_size(shm), telru_size(cache));
    assert_ok(telru_walk(cache, expect_in_shm, shm));
}

static void put_counted(telru_shm *shm, uint64_t count)
{
    for (uint64_t key = 0; key < count; key++)
        assert_ok(telru_shm_put(shm, &key, sizeof key, &key, sizeof key, NULL));
}

TEST(a_file_of_an_earlier_release_is_restored_whole)
{
    telru_shm *const shm = make_shm_of(4);
    telru_cache *const cache = make_copying();
    assert_ok(telru_shm_restore(shm, sample));
    assert_ok(telru_restore(cache, sample));
    expect_same_entries(shm, cache);
    telru_destroy(cache);
    telru_shm_destroy(shm);
}

TEST(a_damaged_cut_or_missing_file_changes_nothing)
{
    telru_shm *const shm = make_shm_of(4);
    image file = image_read(sample);
    for (size_t at = 0; at < file.size; at++) {
        image_write(scratch_path(), file.bytes, at);
        assert_status(telru_shm_restore(shm, scratch_path()), TELRU_BAD_FILE);
        file.bytes[at] ^= 1U;
        image_write(scratch_path(), file.bytes, file.size);
        assert_status(telru_shm_restore(shm, scratch_path()), TELRU_BAD_FILE);
        file.bytes[at] ^= 1U;
    }
    assert_status(telru_shm_restore(shm, "no-such-file"), TELRU_MISSING);
    assert_int_equal(telru_shm_size(shm), 0);
    free(file.bytes);
    telru_shm_destroy(shm);
}

TEST(entries_go_to_an_ordinary_cache_and_back)
{
    static char value[20 * KIB];
    for (int layout = 0; layout < LAYOUTS; layout++) {
        telru_options options = in_layout(DEFAULTS, layout);
        options.wipe = layout % 2 != 0;
        telru_shm *const shm = make_shm(8 * MIB, &options);
        assert_ok(telru_shm_save(shm, scratch_path()));
        for (size_t key = 0; key < 200; key++) {
            memset(value, (int)key, sizeof value);
            assert_ok(telru_shm_put(shm, &key, sizeof key, value, key * 100, NULL));
        }
        telru_cache *const cache = make_copying();
        assert_ok(telru_shm_save(shm, scratch_path()));
        assert_ok(telru_restore(cache, scratch_path()));
        expect_same_entries(shm, cache);
        assert_ok(telru_shm_flush(shm));
        assert_ok(telru_save(cache, scratch_path()));
        assert_ok(telru_shm_restore(shm, scratch_path()));
        expect_same_entries(shm, cache);
        telru_destroy(cache);
        telru_shm_destroy(shm);
    }
}

TEST(a_save_has_the_order_the_weights_and_the_deadlines_but_no_idle_limit)
{
    uint64_t now = 0;
    telru_options options = clocked_by(&now);
    options.idle_ms = 50;
    telru_shm *const shm = make_shm(256 * KIB, &options);
    telru_put_options how = PLAIN;
    for (how.ttl_ms = 10; how.ttl_ms <= 100; how.ttl_ms *= 10, how.weight = 7)
        assert_ok(telru_shm_put(shm, &how.ttl_ms, sizeof how.ttl_ms, "x", 1, &how));
    assert_ok(put_text(shm, "newest", "x"));
    now = 10;
    assert_ok(telru_shm_save(shm, scratch_path()));
    const image file = image_read(scratch_path());
    size_t at = IMAGE_HEADER;
    const image_record first = image_next(&file, &at);
    const image_record second = image_next(&file, &at);
    assert_true(first.key_len == 6 && first.weight == 1 && first.time_left == TELRU_FOREVER);
    assert_true(second.weight == 7 && second.time_left == 90 && at + IMAGE_CHECKSUM == file.size);
    free(file.bytes);
    assert_status(telru_shm_save(shm, "no-such-directory/saved"), TELRU_IO_ERROR);
    assert_int_equal(errno, ENOENT);
    telru_shm_destroy(shm);
}

static int restore_meanwhile(const void *key, size_t key_len, void **value, telru_put_options *how,
                             void *shm)
{
    (void)key, (void)key_len, (void)value, (void)how;
    assert_ok(telru_shm_restore(shm, scratch_path()));
    return 1;
}

TEST(a_restore_passes_over_keys_that_are_present_or_loading_and_records_that_are_too_large)
{
    static const char large[64 * KIB];
    image file = image_begin(UINT64_MAX, 4);
    image_add(&file, (image_record){KEY("present"), KEY("saved"), 1, TELRU_FOREVER});
    image_add(&file, (image_record){KEY("loading"), KEY("saved"), 1, TELRU_FOREVER});
    image_add(&file, (image_record){KEY("large"), large, sizeof large, 1, TELRU_FOREVER});
    image_add(&file, (image_record){KEY("new"), KEY("saved"), 1, TELRU_FOREVER});
    image_finish(&file, scratch_path());
    telru_options options = DEFAULTS;
    options.default_ttl_ms = 1000000;
    telru_shm *const shm = make_shm(MIB, &options);
    assert_ok(put_text(shm, "present", "kept"));
    assert_status(
        telru_shm_get_or_load(shm, KEY("loading"), NULL, 0, NULL, 0, restore_meanwhile, shm),
        TELRU_LOAD_FAILED);
    assert_true(has_text(shm, "present", "kept") && has_text(shm, "new", "saved"));
    uint64_t left = 0;
    assert_ok(telru_shm_time_left(shm, KEY("new"), &left));
    assert_true(left == TELRU_FOREVER && telru_shm_size(shm) == 2);
    telru_shm_destroy(shm);
}

static int expect_next_older(const telru_item *item, void *next)
{
    assert_int_equal(*(const uint64_t *)item->key, --*(uint64_t *)next);
    return 0;
}

TEST(a_smaller_cache_gets_the_newest_entries_in_their_order_also_in_place_of_expired_ones)
{
    uint64_t now = 0;
    telru_options options = clocked_by(&now);
    options.shards = 1;
    options.default_ttl_ms = 1000000;
    telru_shm *shm = make_shm(MIB, &options);
    put_counted(shm, 5000);
    assert_ok(telru_shm_save(shm, scratch_path()));
    telru_shm_destroy(shm);
    shm = make_shm(64 * KIB, &options);
    for (int round = 0; round < 2; round++, now += 2000000) {
        assert_ok(telru_shm_restore(shm, scratch_path()));
        uint64_t next = 5000;
        assert_ok(telru_shm_walk(shm, expect_next_older, &next));
        assert_in_range(5000 - next, 400, 700);
        assert_ok(telru_shm_flush(shm));
        put_counted(shm, 2000);
    }
    telru_shm_destroy(shm);
}

TEST(a_record_that_does_not_fit_evicts_nothing_even_if_a_small_entry_has_expired)
{
    static const char large[30 * KIB];
    image file = image_begin(UINT64_MAX, 1);
    image_add(&file, (image_record){KEY("large"), large, sizeof large, 1, TELRU_FOREVER});
    image_finish(&file, scratch_path());
    uint64_t now = 0;
    const telru_options options = clocked_by(&now);
    telru_shm *const shm = make_shm(256 * KIB, &options);
    put_counted(shm, 5000);
    telru_put_options how = PLAIN;
    how.ttl_ms = 10;
    assert_ok(telru_shm_put(shm, KEY("brief"), "x", 1, &how));
    now = 10;
    const size_t live = count_by_walking(shm);
    assert_ok(telru_shm_restore(shm, scratch_path()));
    assert_true(is_missing(shm, "large"));
    assert_int_equal(count_by_walking(shm), live);
    telru_shm_destroy(shm);
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return EXIT_FAILURE;
    sample = argv[1];
    require_sharing();
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_of_an_earlier_release_is_restored_whole),
        cmocka_unit_test(a_damaged_cut_or_missing_file_changes_nothing),
        cmocka_unit_test(entries_go_to_an_ordinary_cache_and_back),
        cmocka_unit_test(a_save_has_the_order_the_weights_and_the_deadlines_but_no_idle_limit),
        cmocka_unit_test(
            a_restore_passes_over_keys_that_are_present_or_loading_and_records_that_are_too_large),
        cmocka_unit_test(
            a_smaller_cache_gets_the_newest_entries_in_their_order_also_in_place_of_expired_ones),
        cmocka_unit_test(
            a_record_that_does_not_fit_evicts_nothing_even_if_a_small_entry_has_expired)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
