/* The collection, with the behaviour that Ringo's manual gives. */
#include "ledger.h"
#include "support.h"

#include <telru/collection.h>

typedef struct {
    telru_collection *collection;
    transcript released;
    bool adds_back; /* the deleter adds 99, once */
} fixture;

static void on_release(void *data, telru_reason reason, void *context)
{
    fixture *const f = context;
    note(&f->released, "%d:%s", (int)number_of(data), reason_name(reason));
    if (f->adds_back) {
        f->adds_back = false;
        assert_status(telru_collection_add(f->collection, value_of(99), NULL),
                      reason == TELRU_DESTROYED ? TELRU_BUSY : TELRU_OK);
    }
}

/* Holds 1, 2 and 3, whose nodes go to nodes[1] to nodes[3]. */
static telru_collection *open_full(fixture *f, telru_node *nodes)
{
    *f = (fixture){0};
    telru_collection_options options = TELRU_COLLECTION_OPTIONS_INIT;
    options.deleter = on_release;
    options.context = f;
    assert_ok(telru_collection_create(&f->collection, 3, &options));
    for (uintptr_t i = 1; i <= 3; i++)
        assert_ok(telru_collection_add(f->collection, value_of(i), nodes ? &nodes[i] : NULL));
    return f->collection;
}

static void assert_oldest_first(const telru_collection *collection, const char *expected)
{
    void *data[8];
    telru_node nodes[8];
    transcript log = {""};
    const size_t count = telru_collection_elements_data(collection, data, COUNT_OF(data));
    assert_int_equal(telru_collection_elements(collection, nodes, COUNT_OF(nodes)), count);
    assert_int_equal(telru_collection_length(collection), count);
    for (size_t i = 0; i < count; i++) {
        void *by_node = NULL;
        assert_ok(telru_collection_data(collection, nodes[i], &by_node));
        assert_ptr_equal(by_node, data[i]);
        note(&log, "%d", (int)number_of(data[i]));
    }
    assert_log(&log, expected);
}

TEST(adding_to_a_full_collection_drops_the_least_recently_promoted)
{
    fixture f;
    telru_node nodes[4];
    telru_collection *const c = open_full(&f, nodes);
    assert_int_equal(telru_collection_capacity(c), 3);
    assert_ok(telru_collection_promote(c, nodes[1]));
    assert_oldest_first(c, "2 3 1");
    assert_ok(telru_collection_promote_read(c, nodes[2]));
    assert_ok(telru_collection_promote_write(c, nodes[1]));
    assert_ok(telru_collection_add(c, value_of(4), NULL));
    assert_oldest_first(c, "2 1 4");
    telru_collection_destroy(c);
    assert_log(&f.released, "3:evicted 4:destroyed 1:destroyed 2:destroyed");
}

TEST(a_removed_element_no_longer_counts_and_erased_data_is_handed_back)
{
    fixture f;
    telru_node nodes[4];
    telru_collection *const c = open_full(&f, nodes);
    assert_ok(telru_collection_remove(c, nodes[2]));
    void *erased = &f;
    bool was_erased = true;
    assert_ok(telru_collection_add_return_erased(c, value_of(4), NULL, &erased, &was_erased));
    assert_false(was_erased);
    assert_null(erased);
    assert_ok(telru_collection_add_return_erased(c, value_of(5), NULL, &erased, &was_erased));
    assert_true(was_erased);
    assert_ptr_equal(erased, value_of(1));
    assert_ok(telru_collection_add_return_erased(c, value_of(6), NULL, NULL, NULL));
    assert_log(&f.released, "2:removed");
    telru_collection_destroy(c);
}

TEST(an_array_longer_than_the_capacity_gives_nodes_for_its_end_only)
{
    fixture f;
    telru_collection *const c = open_full(&f, NULL);
    void *const data[] = {value_of(4), value_of(5), value_of(6), value_of(7), value_of(8)};
    telru_node nodes[3];
    assert_ok(telru_collection_add_array(c, data, COUNT_OF(data), nodes));
    assert_log(&f.released, "1:evicted 2:evicted 3:evicted 4:evicted 5:evicted");
    assert_ok(telru_collection_promote(c, nodes[0]));
    assert_ok(telru_collection_add_array(c, NULL, 0, NULL));
    assert_oldest_first(c, "7 8 6");
    telru_collection_destroy(c);
}

static void assert_stale(telru_collection *c, telru_node node)
{
    assert_status(telru_collection_data(c, node, NULL), TELRU_STALE);
    assert_status(telru_collection_promote(c, node), TELRU_STALE);
    assert_status(telru_collection_remove(c, node), TELRU_STALE);
}

TEST(a_node_that_is_dropped_removed_cleared_zeroed_or_foreign_is_stale)
{
    fixture f;
    fixture other;
    telru_node nodes[4];
    telru_collection *const c = open_full(&f, nodes);
    assert_stale(open_full(&other, NULL), nodes[1]);
    assert_stale(c, (telru_node){0, 0});
    assert_ok(telru_collection_add(c, value_of(4), NULL));
    assert_stale(c, nodes[1]);
    assert_ok(telru_collection_remove(c, nodes[2]));
    assert_stale(c, nodes[2]);
    assert_ok(telru_collection_data(c, nodes[3], NULL));
    assert_ok(telru_collection_clear(c));
    assert_stale(c, nodes[3]);
    assert_log(&f.released, "1:evicted 2:removed 4:flushed 3:flushed");
    telru_collection_destroy(c);
    telru_collection_destroy(other.collection);
}

static void *try_to_change(telru_node node, void *data, void *state)
{
    fixture *const f = state;
    assert_status(telru_collection_remove(f->collection, node), TELRU_BUSY);
    assert_status(telru_collection_promote(f->collection, node), TELRU_BUSY);
    assert_status(telru_collection_add(f->collection, NULL, NULL), TELRU_BUSY);
    assert_status(telru_collection_add_array(f->collection, &data, 1, NULL), TELRU_BUSY);
    assert_status(telru_collection_clear(f->collection), TELRU_BUSY);
    assert_ok(telru_collection_data(f->collection, node, NULL));
    note(&f->released, "%d", (int)number_of(data));
    return f;
}

TEST(folds_run_either_way_and_may_only_read)
{
    fixture f;
    telru_collection *const c = open_full(&f, NULL);
    assert_ptr_equal(telru_collection_fold(c, try_to_change, &f), &f);
    assert_ptr_equal(telru_collection_fold_oldest_first(c, try_to_change, &f), &f);
    assert_log(&f.released, "3 2 1 1 2 3");
    void *first[1];
    assert_int_equal(telru_collection_elements_data(c, first, 1), 1);
    assert_ptr_equal(first[0], value_of(1));
    telru_collection_destroy(c);
}

TEST(the_deleter_may_add_except_during_destroy)
{
    fixture f;
    telru_collection *const c = open_full(&f, NULL);
    f.adds_back = true;
    assert_ok(telru_collection_add(c, value_of(4), NULL));
    assert_oldest_first(c, "3 4 99");
    f.adds_back = true;
    assert_ok(telru_collection_clear(c));
    assert_oldest_first(c, "99");
    f.adds_back = true;
    telru_collection_destroy(c);
    assert_false(f.adds_back);
}

TEST(malformed_arguments_are_invalid)
{
    telru_collection *c = NULL;
    telru_collection_options options = TELRU_COLLECTION_OPTIONS_INIT;
    options.allocator.allocate = ledger_allocator(NULL).allocate;
    assert_status(telru_collection_create(&c, 1, &options), TELRU_INVALID);
    assert_status(telru_collection_create(&c, 1, &(telru_collection_options){0}), TELRU_INVALID);
    assert_status(telru_collection_create(&c, 0, NULL), TELRU_INVALID);
    assert_status(telru_collection_create(NULL, 1, NULL), TELRU_INVALID);
    telru_node node = {0, 0};
    assert_status(telru_collection_add(NULL, NULL, &node), TELRU_INVALID);
    assert_status(telru_collection_data(NULL, node, NULL), TELRU_INVALID);
    assert_status(telru_collection_remove(NULL, node), TELRU_INVALID);
    assert_status(telru_collection_clear(NULL), TELRU_INVALID);
    assert_int_equal(telru_collection_length(NULL) + telru_collection_capacity(NULL), 0);
    assert_int_equal(telru_collection_elements(NULL, &node, 1), 0);
    assert_ptr_equal(telru_collection_fold(NULL, try_to_change, &node), &node);
    telru_collection_destroy(NULL);

    assert_ok(telru_collection_create(&c, TELRU_UNLIMITED, NULL));
    assert_ok(telru_collection_add(c, NULL, NULL));
    assert_status(telru_collection_add_array(c, NULL, 1, NULL), TELRU_INVALID);
    assert_status(telru_collection_add_array(c, (void *[]){NULL}, SIZE_MAX, NULL), TELRU_NO_MEMORY);
    assert_int_equal(telru_collection_elements(c, NULL, 1), 0);
    assert_ptr_equal(telru_collection_fold(c, NULL, &node), &node);
    telru_collection_destroy(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(adding_to_a_full_collection_drops_the_least_recently_promoted),
        cmocka_unit_test(a_removed_element_no_longer_counts_and_erased_data_is_handed_back),
        cmocka_unit_test(an_array_longer_than_the_capacity_gives_nodes_for_its_end_only),
        cmocka_unit_test(a_node_that_is_dropped_removed_cleared_zeroed_or_foreign_is_stale),
        cmocka_unit_test(folds_run_either_way_and_may_only_read),
        cmocka_unit_test(the_deleter_may_add_except_during_destroy),
        cmocka_unit_test(malformed_arguments_are_invalid),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
