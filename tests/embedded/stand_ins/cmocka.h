/*
 * As much of cmocka's interface as the unit tests use, for platforms that it does not build on.
 * WASI has no longjmp, so a process runs one test, and its exit status is the result: see run.sh.
 */
#ifndef TELRU_TEST_CMOCKA_H
#define TELRU_TEST_CMOCKA_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

struct CMUnitTest {
    const char *name;
    void (*run)(void **state);
};

/* clang-format off */
#define cmocka_unit_test(function) {#function, function}
/* clang-format on */
#define cmocka_run_group_tests(tests, setup, teardown)                                             \
    run_chosen_test(tests, sizeof(tests) / sizeof *(tests))
int run_chosen_test(const struct CMUnitTest *tests, size_t count);

_Noreturn void skip(void);
_Noreturn void fail_at(const char *place, const char *format, ...);
void check_range(const char *place, uintmax_t number, uintmax_t least, uintmax_t most);
void check_numbers(const char *place, uintmax_t a, uintmax_t b, bool should_be_equal);
void check_strings(const char *place, const char *a, const char *b, bool should_be_equal);

#define QUOTED(text) #text
#define PLACE_OF(line) __FILE__ ":" QUOTED(line)
#define PLACE PLACE_OF(__LINE__)

#define print_message(...) ((void)printf(__VA_ARGS__))
#define fail_msg(...) fail_at(PLACE, __VA_ARGS__)
#define fail() fail_msg("failed")
#define assert_true(condition) ((condition) ? (void)0 : fail_msg("%s", #condition))
#define assert_false(condition) assert_true(!(condition))
#define assert_non_null(pointer) assert_true((uintptr_t)(pointer) != 0)
#define assert_null(pointer) assert_true((uintptr_t)(pointer) == 0)
#define assert_memory_equal(a, b, size) assert_true(memcmp(a, b, size) == 0)
#define assert_in_range(number, least, most) check_range(PLACE, number, least, most)
#define assert_int_equal(a, b) check_numbers(PLACE, a, b, true)
#define assert_int_not_equal(a, b) check_numbers(PLACE, a, b, false)
#define assert_ptr_equal(a, b) assert_int_equal((uintptr_t)(a), (uintptr_t)(b))
#define assert_ptr_not_equal(a, b) assert_int_not_equal((uintptr_t)(a), (uintptr_t)(b))
#define assert_string_equal(a, b) check_strings(PLACE, a, b, true)
#define assert_string_not_equal(a, b) check_strings(PLACE, a, b, false)

#endif
