/* Saving and restoring. TELRU_SAMPLES names the directory of the files that earlier releases saved.
 */
#include "image.h"
#include "ledger.h"
#include "support.h"

#include <errno.h>
#include <time.h>

static telru_cache *open_copying(probe *p, size_t capacity, int layout)
{
    telru_options options = in_layout(probe_options(p), layout);
    options.copy_values = true;
    options.deleter = NULL;
    return open_probe(p, capacity, &options);
}

static void put_text(telru_cache *cache, const char *key, const char *value, uint64_t weight,
                     uint64_t ttl_ms)
{
    telru_put_options how = PLAIN;
    how.weight = weight;
    how.ttl_ms = ttl_ms;
    assert_ok(telru_put_copy(cache, key, strlen(key), value, strlen(value), &how));
}

static uint64_t time_left(const telru_cache *cache, const char *key)
{
    uint64_t left = 0;
    assert_ok(telru_time_left(cache, key, strlen(key), &left));
    return left;
}

static const uint64_t CENTURY = UINT64_C(100) * 365 * 24 * 3600 * 1000;

/* What the sample holds. */
static void fill(telru_cache *cache)
{
    put_text(cache, "old", "first", 1, 0);
    put_text(cache, "gone", "soon", 1, 1);
    put_text(cache, "", "no key", UINT64_C(0x0102030405), 0);
    put_text(cache, "empty", "", 0, 0);
    put_text(cache, "new", "caf\303\251", 2, CENTURY);
}

static const char *sample_path(void)
{
    needs(WITH_FILES);
    static char path[4096];
    (void)snprintf(path, sizeof path, "%s/version-1.telru", getenv("TELRU_SAMPLES"));
    return path;
}

TEST(the_file_that_release_1_1_saved_on_x86_64_restores)
{
    probe p;
    telru_cache *const cache = open_copying(&p, 10, 0);
    assert_ok(telru_restore(cache, sample_path()));
    assert_keys(cache, "new empty  old");
    assert_string_equal(telru_get_str(cache, "new"), "caf\303\251");
    assert_string_equal(telru_get_str(cache, ""), "no key");
    assert_string_equal(telru_get_str(cache, "old"), "first");
    assert_int_equal(telru_value_size(telru_get_str(cache, "empty")), 0);
    assert_true(telru_weight(cache) == UINT64_C(0x0102030408));
    assert_true(time_left(cache, "old") == TELRU_FOREVER && time_left(cache, "new") <= CENTURY);
    telru_destroy(cache);
}

TEST(every_platform_saves_the_samples_bytes_but_for_the_time)
{
    probe p;
    telru_cache *const cache = open_copying(&p, 10, 0);
    fill(cache);
    assert_ok(telru_save(cache, scratch_path()));
    const image ours = image_read(scratch_path());
    const image sample = image_read(sample_path());
    assert_int_equal(ours.size, sample.size);
    assert_memory_equal(ours.bytes, sample.bytes, 12);
    assert_memory_equal(ours.bytes + 20, sample.bytes + 20, ours.size - 20 - IMAGE_CHECKSUM);
    assert_in_range(image_number(&ours, 12, 8) / 1000, time(NULL) - 60, time(NULL) + 1);
    assert_int_equal(image_checksum((const unsigned char *)"123456789", 9), 0xcbf43926);
    assert_ok(telru_save(cache, scratch_path()));
    assert_int_equal(remove(scratch_path()), 0);
    free(ours.bytes);
    free(sample.bytes);
    telru_destroy(cache);
}

TEST(a_smaller_cache_gets_the_newest_and_keeps_what_it_had)
{
    probe p;
    telru_cache *const cache = open_copying(&p, 3, 0);
    put_text(cache, "mine", "kept", 1, 0);
    put_text(cache, "new", "kept", 1, 0);
    assert_ok(telru_restore(cache, sample_path()));
    assert_keys(cache, "new mine empty");
    assert_string_equal(telru_get_str(cache, "new"), "kept");
    telru_destroy(cache);
}

TEST(any_layout_restores_the_newest_of_what_any_other_saved)
{
    enum { COUNT = 3000 };
    static const char bytes[40000];
    for (int layouts = 0; layouts < LAYOUTS * LAYOUTS; layouts++) {
        probe p;
        telru_cache *cache = open_copying(&p, COUNT, layouts / LAYOUTS);
        for (uint64_t key = 0; key < COUNT; key++)
            assert_int_equal(telru_put_copy(cache, &key, sizeof key, bytes,
                                            key == COUNT - 1 ? sizeof bytes : (size_t)key % 50,
                                            NULL),
                             TELRU_OK);
        assert_ok(telru_save(cache, scratch_path()));
        telru_destroy(cache);
        const bool was_lru = layouts / LAYOUTS % 2 == 0;
        cache = open_copying(&p, was_lru ? COUNT / 2 : COUNT, layouts % LAYOUTS);
        assert_ok(telru_restore(cache, scratch_path()));
        assert_int_equal(telru_size(cache), telru_capacity(cache));
        for (uint64_t key = was_lru ? COUNT / 3 * 2 : 0; key < COUNT; key++)
            assert_int_equal(telru_value_size(telru_get(cache, &key, sizeof key)),
                             key == COUNT - 1 ? sizeof bytes : key % 50);
        telru_destroy(cache);
    }
}

TEST(time_since_the_save_shortens_deadlines_and_never_extends_them)
{
    const uint64_t hour = 3600000;
    for (int is_from_future = 0; is_from_future < 2; is_from_future++) {
        const uint64_t now = (uint64_t)time(NULL) * 1000;
        image file = image_begin(is_from_future ? now + hour : now - hour, 2);
        image_add(&file, (image_record){KEY("long"), KEY(""), 1, 3 * hour});
        image_add(&file, (image_record){KEY("short"), KEY(""), 1, hour - 1});
        image_finish(&file, scratch_path());
        probe p;
        telru_cache *const cache = open_copying(&p, 10, 0);
        assert_ok(telru_restore(cache, scratch_path()));
        assert_int_equal(telru_size(cache), 1 + is_from_future);
        assert_in_range(time_left(cache, "long"), (2 + is_from_future) * hour - 60000,
                        (2 + is_from_future) * hour);
        telru_destroy(cache);
    }
}

TEST(every_cut_and_every_changed_byte_is_a_bad_file_that_allocates_nothing)
{
    ledger accounts = {0};
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.allocator = ledger_allocator(&accounts);
    telru_cache *const cache = make_cache(10, &options);
    const size_t requests = accounts.requests;
    image file = image_read(sample_path());
    for (size_t at = 0; at < file.size; at++) {
        image_write(scratch_path(), file.bytes, at);
        assert_status(telru_restore(cache, scratch_path()), TELRU_BAD_FILE);
        for (unsigned flip = 1; flip < 256; flip = flip * 6 + 3) {
            file.bytes[at] ^= flip;
            image_write(scratch_path(), file.bytes, file.size);
            assert_status(telru_restore(cache, scratch_path()), TELRU_BAD_FILE);
            file.bytes[at] ^= flip;
        }
    }
    image_append(&file, "", 1);
    image_write(scratch_path(), file.bytes, file.size);
    assert_status(telru_restore(cache, scratch_path()), TELRU_BAD_FILE);
    file.size -= 1 + IMAGE_CHECKSUM;
    file.bytes[8] = 2; /* a later version, whole */
    image_finish(&file, scratch_path());
    assert_status(telru_restore(cache, scratch_path()), TELRU_BAD_FILE);
    assert_int_equal(accounts.requests, requests);
    telru_destroy(cache);
}

TEST(a_path_that_cannot_be_used_says_why)
{
    static char long_path[5000];
    for (size_t i = 0; i < sizeof long_path - 1; i++)
        long_path[i] = i % 2 ? '/' : 'a';
    probe p;
    telru_cache *const cache = open_copying(&p, 10, 0);
    assert_status(telru_restore(cache, "absent"), TELRU_MISSING);
    assert_status(telru_restore(cache, "."), TELRU_IO_ERROR);
    assert_status(telru_save(cache, "."), TELRU_IO_ERROR);
    assert_true(telru_save(cache, "absent/file") == TELRU_IO_ERROR && errno == ENOENT);
    assert_true(telru_save(cache, long_path) == TELRU_IO_ERROR && errno == ENAMETOOLONG);
    assert_true(telru_save(cache, NULL) == TELRU_INVALID && telru_save(NULL, "a") == TELRU_INVALID);
    assert_true(telru_restore(cache, NULL) == TELRU_INVALID &&
                telru_restore(NULL, "a") == TELRU_INVALID);
    telru_destroy(cache);
}

TEST(a_smaller_adaptive_cache_restores_the_entries_that_were_used_most)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.policy = TELRU_POLICY_ADAPTIVE;
    telru_cache *const saved = make_cache(100, &options);
    telru_cache *const restored = make_cache(50, &options);
    for (uint64_t key = 0; key < 100; key++)
        assert_ok(telru_put_copy(saved, &key, sizeof key, "v", 1, NULL));
    for (uint64_t read = 0; read < 50; read++)
        assert_ok(telru_ref(saved, &(uint64_t){read % 10 * 9}, sizeof read, NULL));
    assert_ok(telru_save(saved, scratch_path()));
    assert_ok(telru_restore(restored, scratch_path()));
    for (uint64_t key = 0; key < 90; key += 9)
        assert_true(telru_contains(restored, &key, sizeof key));
    telru_destroy(saved);
    telru_destroy(restored);
}

static void *allocate_little(size_t size, void *context)
{
    return size <= *(const size_t *)context ? malloc(size) : NULL;
}

static void free_little(void *block, size_t size, void *context)
{
    (void)size, (void)context;
    free(block);
}

TEST(a_large_record_that_will_not_be_added_needs_no_memory)
{
    static const char large[300000];
    image file = image_begin(0, 4);
    image_add(&file, (image_record){KEY("over the budget"), large, sizeof large, 1, TELRU_FOREVER});
    image_add(&file, (image_record){large, sizeof large, "", 0, 1, TELRU_FOREVER});
    image_add(&file, (image_record){KEY("present"), large, 50000, 1, TELRU_FOREVER});
    image_add(&file, (image_record){KEY("fits"), large, 20000, 1, TELRU_FOREVER});
    image_finish(&file, scratch_path());
    size_t most = 30000;
    telru_options options = DEFAULTS;
    options.copy_values = options.count_bytes = true;
    options.max_weight = 100000;
    options.allocator = (telru_allocator){allocate_little, free_little, &most};
    telru_cache *const cache = make_cache(10, &options);
    assert_ok(telru_put_copy(cache, KEY("present"), "", 0, NULL));
    assert_ok(telru_restore(cache, scratch_path()));
    assert_keys(cache, "present fits");
    assert_int_equal(telru_value_size(telru_get_str(cache, "fits")), 20000);
    telru_destroy(cache);
}

static uint64_t hash_eight_bytes(const void *key, size_t key_len, void *other_keys)
{
    uint64_t number = 0;
    if (key_len == sizeof number)
        memcpy(&number, key, sizeof number);
    else
        ++*(size_t *)other_keys;
    return number;
}

static bool equal_eight_bytes(const void *a, size_t a_len, const void *b, size_t b_len,
                              void *other_keys)
{
    return hash_eight_bytes(a, a_len, other_keys) == hash_eight_bytes(b, b_len, other_keys);
}

TEST(a_restore_gives_a_custom_hash_only_the_keys_in_the_file)
{
    static const char large[140000];
    image file = image_begin(0, 2);
    image_add(&file, (image_record){KEY("a large!"), large, sizeof large, 1, TELRU_FOREVER});
    image_add(&file, (image_record){KEY("a small!"), large, 1, 1, TELRU_FOREVER});
    image_finish(&file, scratch_path());
    for (int layout = 0; layout < LAYOUTS; layout++) {
        size_t other_keys = 0;
        telru_options options = in_layout(DEFAULTS, layout);
        options.copy_values = true;
        options.hash = hash_eight_bytes;
        options.equal = equal_eight_bytes;
        options.context = &other_keys;
        telru_cache *const cache = make_cache(1000, &options);
        assert_ok(telru_restore(cache, scratch_path()));
        assert_int_equal(telru_value_size(telru_get_str(cache, "a large!")), sizeof large);
        assert_int_equal(other_keys, 0);
        telru_destroy(cache);
    }
}

TEST(a_restored_entry_falls_due_after_a_percentage_of_what_it_had_left)
{
    probe p;
    telru_options options = probe_options(&p);
    options.copy_values = true;
    options.refresh_ahead_ms = TELRU_FOREVER;
    options.refresh_after_percent = 50;
    telru_cache *const cache = open_probe(&p, 10, &options);
    image file = image_begin(UINT64_MAX, 1); /* in the future, so no time has passed */
    image_add(&file, (image_record){KEY("a"), KEY("value"), 1, 400});
    image_finish(&file, scratch_path());
    p.now = 1000;
    assert_ok(telru_restore(cache, scratch_path()));
    assert_falls_due_at(&p, "a", 1200);
    telru_destroy(cache);
}

static uint64_t hash_aligned_word(const void *key, size_t key_len, void *context)
{
    (void)context;
    assert_int_equal((uintptr_t)key % _Alignof(uint64_t), 0);
    assert_int_equal(key_len, sizeof(uint64_t));
    return *(const uint64_t *)key;
}

static bool are_equal_words(const void *a, size_t a_len, const void *b, size_t b_len, void *context)
{
    return hash_aligned_word(a, a_len, context) == hash_aligned_word(b, b_len, context);
}

TEST(a_restore_gives_a_custom_hash_aligned_keys)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.hash = hash_aligned_word;
    options.equal = are_equal_words;
    telru_cache *const cache = make_cache(10, &options);
    for (uint64_t key = 0; key < 8; key++)
        assert_ok(telru_put_copy(cache, &key, sizeof key, "odd sizes", (size_t)key, NULL));
    assert_ok(telru_save(cache, scratch_path()));
    assert_ok(telru_flush(cache));
    assert_ok(telru_restore(cache, scratch_path()));
    assert_int_equal(telru_size(cache), 8);
    telru_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_file_that_release_1_1_saved_on_x86_64_restores),
        cmocka_unit_test(every_platform_saves_the_samples_bytes_but_for_the_time),
        cmocka_unit_test(a_smaller_cache_gets_the_newest_and_keeps_what_it_had),
        cmocka_unit_test(any_layout_restores_the_newest_of_what_any_other_saved),
        cmocka_unit_test(time_since_the_save_shortens_deadlines_and_never_extends_them),
        cmocka_unit_test(every_cut_and_every_changed_byte_is_a_bad_file_that_allocates_nothing),
        cmocka_unit_test(a_path_that_cannot_be_used_says_why),
        cmocka_unit_test(a_smaller_adaptive_cache_restores_the_entries_that_were_used_most),
        cmocka_unit_test(a_large_record_that_will_not_be_added_needs_no_memory),
        cmocka_unit_test(a_restore_gives_a_custom_hash_only_the_keys_in_the_file),
        cmocka_unit_test(a_restored_entry_falls_due_after_a_percentage_of_what_it_had_left),
        cmocka_unit_test(a_restore_gives_a_custom_hash_aligned_keys),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
