/* Typed caches. */
#include "support.h"

#include <telru/typed.h>

struct point {
    int x;
    int y;
};

struct wide {
    _Alignas(64) double number;
};

TELRU_DEFINE(squares, int, double)
TELRU_DEFINE_STR(names, struct wide)
TELRU_DEFINE_STRUCT(tiles, struct point, const char *)

static int load_square(int key, double *out, telru_put_options *how, void *runs)
{
    ++*(int *)runs;
    how->weight = 3;
    *out = key * key;
    return key < 0;
}

static int load_length(const char *key, struct wide *out, telru_put_options *how, void *arg)
{
    (void)how, (void)arg;
    assert_true((uintptr_t)out % 64 == 0 && out->number == 0);
    out->number = (double)strlen(key);
    return 0;
}

static int load_side(const struct point *key, const char **out, telru_put_options *how, void *arg)
{
    (void)how, (void)arg;
    *out = key->x < key->y ? "above" : "below";
    return 0;
}

static telru_action add_one(double *value, bool present, telru_put_options *how, void *action)
{
    assert_true(present ? *value != 0 : *value == 0 && how->weight == 1);
    ++*value;
    return *(const telru_action *)action;
}

TEST(a_typed_cache_copies_values_in_and_out)
{
    squares *cache = NULL;
    assert_ok(squares_create(&cache, 2, NULL));
    double found = -1;
    assert_false(squares_get(cache, 1, &found));
    for (int key = 1; key <= 3; key++)
        assert_ok(squares_put(cache, key, key * key));
    assert_true(!squares_get(cache, 1, &found) && found == -1);
    assert_true(squares_get(cache, 3, &found) && found == 9 && squares_get(cache, 2, NULL));
    telru_put_options how = PLAIN;
    how.if_absent = true;
    assert_status(squares_put_with(cache, 3, 0, &how), TELRU_EXISTS);
    assert_ok(squares_remove(cache, 3));
    assert_status(squares_remove(cache, 3), TELRU_MISSING);
    assert_true(telru_contains(squares_cache(cache), &(int){2}, sizeof(int)));
    assert_int_equal(stats_of(squares_cache(cache)).hits, 2);
    squares_destroy(cache);
}

TEST(a_loader_runs_once_and_its_failure_writes_nothing)
{
    squares *cache = NULL;
    assert_ok(squares_create(&cache, 10, NULL));
    int runs = 0;
    double found = 0;
    assert_ok(squares_get_or_load(cache, 4, NULL, load_square, &runs));
    assert_ok(squares_get_or_load(cache, 4, &found, load_square, &runs));
    assert_status(squares_get_or_load(cache, -1, &found, load_square, &runs), TELRU_LOAD_FAILED);
    assert_true(found == 16 && runs == 2 && telru_weight(squares_cache(cache)) == 3);
    squares_destroy(cache);
}

TEST(strings_and_structs_are_keys_and_a_value_may_have_any_alignment)
{
    names *by_name = NULL;
    tiles *by_place = NULL;
    assert_ok(names_create(&by_name, 10, NULL));
    assert_ok(tiles_create(&by_place, 10, &DEFAULTS));
    struct wide length = {-1};
    const char *side = NULL;
    assert_ok(names_get_or_load(by_name, "", &length, load_length, NULL));
    assert_ok(names_get_or_load(by_name, "three", NULL, load_length, NULL));
    assert_true(length.number == 0 && names_get(by_name, "three", &length) && length.number == 5);
    assert_keys(names_cache(by_name), "three ");
    assert_ok(tiles_get_or_load(by_place, &(struct point){1, 2}, NULL, load_side, NULL));
    assert_true(tiles_get(by_place, &(struct point){1, 2}, &side));
    assert_string_equal(side, "above");
    assert_false(tiles_get(by_place, &(struct point){2, 1}, &side));

    assert_status(names_put(by_name, NULL, length), TELRU_INVALID);
    assert_status(tiles_remove(by_place, NULL), TELRU_INVALID);
    assert_status(names_get_or_load(by_name, "a", NULL, NULL, NULL), TELRU_INVALID);
    assert_status(names_update(by_name, "a", NULL, NULL), TELRU_INVALID);
    assert_status(names_put(NULL, "a", length), TELRU_INVALID);
    assert_status(names_create(NULL, 1, NULL), TELRU_INVALID);
    names_destroy(by_name);
    assert_status(names_create(&by_name, 1, &(telru_options){0}), TELRU_INVALID);
    assert_null(by_name);
    tiles_destroy(by_place);
}

TEST(an_update_changes_a_copy)
{
    squares *cache = NULL;
    assert_ok(squares_create(&cache, 10, NULL));
    double found = 0;
    assert_ok(squares_update(cache, 1, add_one, &(telru_action){TELRU_STORE}));
    assert_ok(squares_update(cache, 1, add_one, &(telru_action){TELRU_STORE}));
    assert_ok(squares_update(cache, 1, add_one, &(telru_action){TELRU_LEAVE}));
    assert_true(squares_get(cache, 1, &found) && found == 2);
    assert_ok(squares_update(cache, 1, add_one, &(telru_action){TELRU_DROP}));
    assert_false(squares_get(cache, 1, NULL));
    squares_destroy(cache);
}

TEST(an_entry_of_another_size_counts_as_absent)
{
    for (size_t size = 4; size <= 12; size += 8) {
        squares *cache = NULL;
        assert_ok(squares_create(&cache, 10, NULL));
        telru_put_options how = PLAIN;
        how.weight = 5;
        how.ttl_ms = 100000;
        for (int key = 1; key <= 5; key++)
            assert_ok(telru_put_copy(squares_cache(cache), &key, sizeof key, "an older type", size,
                                     &how));
        double found = -1;
        int runs = 0;
        uint64_t left = 0;
        assert_true(!squares_get(cache, 1, &found) && found == -1);
        assert_ok(squares_get_or_load(cache, 2, &found, load_square, &runs));
        assert_true(found == 4 && squares_get(cache, 2, NULL));
        assert_ok(squares_update(cache, 3, add_one, &(telru_action){TELRU_STORE}));
        assert_ok(telru_time_left(squares_cache(cache), &(int){3}, sizeof(int), &left));
        assert_true(squares_get(cache, 3, &found) && found == 1 && left == TELRU_FOREVER);
        assert_status(squares_update(cache, 4, add_one, &(telru_action){TELRU_DROP}),
                      TELRU_MISSING);
        how.if_absent = true;
        assert_ok(squares_put_with(cache, 5, 25, &how));
        assert_true(squares_get(cache, 5, &found) && found == 25);
        squares_destroy(cache);
    }
}

struct user {
    char name[16];
    int visits;
};

TELRU_DEFINE_STR(users, struct user)

static int load_other_user(const char *key, struct user *out, telru_put_options *how, void *arg)
{
    (void)key, (void)how, (void)arg;
    *out = (struct user){"bob", 2};
    return 0;
}

TEST(a_key_may_be_a_part_of_the_value)
{
    users *cache = NULL;
    assert_ok(users_create(&cache, 10, NULL));
    struct user user = {"ann", 1};
    assert_ok(users_put(cache, user.name, user));
    user = (struct user){"cy", 0};
    assert_ok(users_get_or_load(cache, user.name, &user, load_other_user, NULL));
    assert_string_equal(user.name, "bob");
    user = (struct user){"cy", 0};
    assert_true(users_get(cache, user.name, &user) && user.visits == 2);
    assert_keys(users_cache(cache), "cy ann");
    users_destroy(cache);
}

/* With wipe, a key that is read after its entry has gone is all zeroes. */
TEST(a_key_may_be_borrowed_from_an_entry_of_another_size)
{
    telru_options options = DEFAULTS;
    options.wipe = true;
    users *cache = NULL;
    assert_ok(users_create(&cache, 10, &options));
    telru_put_options how = PLAIN;
    how.if_absent = true;
    how.weight = 7;
    telru_item old;
    assert_ok(telru_put_copy(users_cache(cache), KEY("ann"), KEY("an older type"), NULL));
    assert_int_equal(telru_to_array(users_cache(cache), &old, 1), 1);
    assert_ok(users_put_with(cache, old.key, (struct user){"ann", 1}, &how));
    assert_keys(users_cache(cache), "ann");
    assert_true(users_get(cache, "ann", NULL) && telru_weight(users_cache(cache)) == 7);

    assert_ok(telru_put_copy(users_cache(cache), KEY("ann"), KEY("an older type"), NULL));
    assert_int_equal(telru_to_array(users_cache(cache), &old, 1), 1);
    assert_ok(users_get_or_load(cache, old.key, NULL, load_other_user, NULL));
    assert_keys(users_cache(cache), "ann");
    users_destroy(cache);
}

TEST(a_typed_cache_may_live_in_a_buffer)
{
    static char buffer[16384];
    squares *cache = NULL;
    assert_ok(squares_create_in(&cache, buffer, sizeof buffer, TELRU_UNLIMITED, NULL));
    for (int key = 0; key < 1000; key++)
        assert_ok(squares_put(cache, key, key * key));
    double found = 0;
    assert_true(squares_get(cache, 999, &found) && found == 999 * 999 &&
                !squares_get(cache, 0, NULL));
    squares_destroy(cache);
    assert_status(squares_create_in(&cache, buffer, 16, 1, NULL), TELRU_NO_MEMORY);
    assert_null(cache);
    assert_status(squares_create_in(NULL, buffer, sizeof buffer, 1, NULL), TELRU_INVALID);
}

static telru_action store_in_place(struct wide *value, bool is_present, telru_put_options *how,
                                   void *arg)
{
    (void)value, (void)is_present, (void)arg;
    how->keep_order = true;
    return TELRU_STORE;
}

TEST(the_replacement_of_an_entry_of_another_size_becomes_the_newest)
{
    names *cache = NULL;
    assert_ok(names_create(&cache, 10, NULL));
    assert_ok(telru_put_copy(names_cache(cache), KEY("a"), KEY("an older type"), NULL));
    assert_ok(telru_put_copy(names_cache(cache), KEY("b"), KEY("an older type"), NULL));
    assert_ok(names_put(cache, "c", (struct wide){1}));
    assert_ok(names_update(cache, "a", store_in_place, NULL));
    assert_keys(names_cache(cache), "a c b");

    telru_put_options how = PLAIN;
    how.if_absent = how.keep_order = true;
    assert_ok(names_put_with(cache, "b", (struct wide){2}, &how));
    assert_keys(names_cache(cache), "b a c");

    assert_ok(names_update(cache, "c", store_in_place, NULL));
    assert_keys(names_cache(cache), "b a c");
    names_destroy(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_typed_cache_copies_values_in_and_out),
        cmocka_unit_test(a_loader_runs_once_and_its_failure_writes_nothing),
        cmocka_unit_test(strings_and_structs_are_keys_and_a_value_may_have_any_alignment),
        cmocka_unit_test(an_update_changes_a_copy),
        cmocka_unit_test(an_entry_of_another_size_counts_as_absent),
        cmocka_unit_test(a_key_may_be_a_part_of_the_value),
        cmocka_unit_test(a_key_may_be_borrowed_from_an_entry_of_another_size),
        cmocka_unit_test(a_typed_cache_may_live_in_a_buffer),
        cmocka_unit_test(the_replacement_of_an_entry_of_another_size_becomes_the_newest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
