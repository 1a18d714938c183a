/* A put without settings may reuse a block in place. One with the default settings never does, so
 * twin caches show that the two ways agree. */
#include "dice.h"
#include "support.h"

enum { CAPACITY = 6, KEYS = 12, LONGEST = 90, STEPS = 400, TWINS = 2 };

typedef struct {
    telru_cache *cache;
    const telru_put_options *how;
    bool copies;
    dice chance;
    telru_handle *held;
    telru_iter iter;
    char text[2 * LONGEST];
} twin;

/* Half the keys have eight bytes. Some are borrowed from the entry that will be evicted next. */
static telru_item draw_key(twin *t)
{
    const size_t number = roll(&t->chance, KEYS);
    telru_item items[CAPACITY];
    const size_t count = telru_to_array(t->cache, items, CAPACITY);
    if (count != 0 && one_in(&t->chance, 8) && items[count - 1].key_len != 0) {
        const size_t length = items[count - 1].key_len;
        return (telru_item){(const char *)items[count - 1].key + 1,
                            length > 8 && one_in(&t->chance, 2) ? 8 : length, NULL};
    }
    return (telru_item){t->text + number, number % 2 ? 8 : number * 7, NULL};
}

static telru_status put_drawn(twin *t, telru_item key, const telru_put_options *how)
{
    const size_t number = roll(&t->chance, 3);
    if (!t->copies)
        return telru_put_with(t->cache, key.key, key.key_len, value_of(number), how);
    telru_item items[CAPACITY];
    const size_t count = telru_to_array(t->cache, items, CAPACITY);
    if (count != 0 && number == 0) {
        const void *const borrowed = items[count - 1].value;
        const size_t size = telru_value_size(borrowed);
        return telru_put_copy(t->cache, key.key, key.key_len, (const char *)borrowed + (size != 0),
                              size, how);
    }
    return telru_put_copy(t->cache, key.key, key.key_len, t->text + number,
                          one_in(&t->chance, 4) ? roll(&t->chance, LONGEST) : 20, how);
}

static telru_status make_call(twin *t)
{
    const telru_item key = draw_key(t);
    telru_put_options heavy = PLAIN;
    heavy.weight = 3;
    switch (roll(&t->chance, 16)) {
    case 0:
        return telru_remove(t->cache, key.key, key.key_len);
    case 1: {
        telru_handle *const before = t->held;
        const telru_status status = telru_acquire(t->cache, key.key, key.key_len, &t->held);
        telru_release(t->cache, before);
        return status;
    }
    case 2:
        return put_drawn(t, key, &heavy);
    default:
        return put_drawn(t, key, t->how);
    }
}

static void assert_same_item(const twin *t, telru_item a, telru_item b)
{
    assert_int_equal(a.key_len, b.key_len);
    assert_int_equal(memcmp(a.key, b.key, a.key_len + 1), 0);
    if (t->copies) {
        assert_int_equal(telru_value_size(a.value), telru_value_size(b.value));
        assert_int_equal(memcmp(a.value, b.value, telru_value_size(a.value) + 1), 0);
    } else {
        assert_ptr_equal(a.value, b.value);
    }
}

static void assert_twins_agree(twin *twins)
{
    telru_item items[TWINS][CAPACITY + 1];
    telru_stats stats[TWINS];
    size_t counts[TWINS];
    for (size_t i = 0; i < TWINS; i++) {
        twin *const t = &twins[i];
        counts[i] = telru_to_array(t->cache, items[i], CAPACITY);
        telru_item *const held = &items[i][counts[i]];
        held->key = telru_handle_key(t->held, &held->key_len);
        held->value = telru_handle_value(t->held);
        counts[i] += t->held != NULL;
        stats[i] = stats_of(t->cache);
        (void)telru_iter_next(&t->iter, NULL);
    }
    assert_int_equal(counts[0], counts[1]);
    for (size_t i = 0; i < counts[0]; i++)
        assert_same_item(twins, items[0][i], items[1][i]);
    assert_memory_equal(&stats[0], &stats[1], offsetof(telru_stats, memory));
    assert_int_equal(telru_weight(twins[0].cache), telru_weight(twins[1].cache));
    assert_status(telru_iter_status(&twins[0].iter), telru_iter_status(&twins[1].iter));
}

static void run_twins(uint64_t seed)
{
    twin twins[TWINS];
    for (size_t i = 0; i < TWINS; i++) {
        twin *const t = &twins[i];
        *t = (twin){.how = i ? &PLAIN : NULL, .copies = seed % 2, .chance = {.state = seed}};
        for (size_t at = 0; at < sizeof t->text; at++)
            t->text[at] = (char)('a' + at % 23);
        telru_options options = DEFAULTS;
        options.copy_values = t->copies;
        options.max_weight = one_in(&t->chance, 2) ? CAPACITY + 2 : 0;
        t->cache = make_cache(1 + roll(&t->chance, CAPACITY), &options);
    }
    for (int step = 0; step < STEPS; step++) {
        for (size_t i = 0; i < TWINS; i++)
            telru_iter_init(&twins[i].iter, twins[i].cache, TELRU_MRU_FIRST);
        assert_status(make_call(&twins[0]), make_call(&twins[1]));
        assert_twins_agree(twins);
    }
    for (size_t i = 0; i < TWINS; i++) {
        telru_release(twins[i].cache, twins[i].held);
        telru_destroy(twins[i].cache);
    }
}

TEST(a_put_without_settings_does_what_one_with_the_default_settings_does)
{
    const uint64_t first = first_seed();
    for (uint64_t seed = first; seed < first + 60; seed++)
        run_twins(seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_put_without_settings_does_what_one_with_the_default_settings_does),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
