#include "cmocka.h"

#include <stdarg.h>
#include <stdlib.h>
#ifndef __wasi__
#include <semihost.h>
#endif

enum { NO_SUCH_TEST = 78, TEST_SKIPPED = 79 }; /* run.sh knows these exit statuses */

static size_t chosen_number(void)
{
#ifdef __wasi__
    const char *const text = getenv("TELRU_TEST_NUMBER");
#else
    char line[16];
    const char *const text = sys_semihost_get_cmdline(line, sizeof line) == 0 ? line : NULL;
#endif
    assert_non_null(text);
    return strtoul(text, NULL, 10);
}

int run_chosen_test(const struct CMUnitTest *tests, size_t count)
{
    const size_t number = chosen_number();
    if (number >= count)
        return NO_SUCH_TEST;
    print_message("%s\n", tests[number].name);
    void *state = NULL;
    tests[number].run(&state);
    return EXIT_SUCCESS;
}

void skip(void)
{
    exit(TEST_SKIPPED);
}

void fail_at(const char *place, const char *format, ...)
{
    print_message("%s: ", place);
    va_list arguments;
    va_start(arguments, format);
    (void)vprintf(format, arguments);
    va_end(arguments);
    print_message("\n");
    exit(EXIT_FAILURE);
}

void check_range(const char *place, uintmax_t number, uintmax_t least, uintmax_t most)
{
    if (number < least || number > most)
        fail_at(place, "%llu is not from %llu to %llu", (unsigned long long)number,
                (unsigned long long)least, (unsigned long long)most);
}

void check_numbers(const char *place, uintmax_t a, uintmax_t b, bool should_be_equal)
{
    if ((a == b) != should_be_equal)
        fail_at(place, "%llu %s %llu", (unsigned long long)a,
                should_be_equal ? "!=" : "==", (unsigned long long)b);
}

void check_strings(const char *place, const char *a, const char *b, bool should_be_equal)
{
    if ((strcmp(a, b) == 0) != should_be_equal)
        fail_at(place, "\"%s\" %s \"%s\"", a, should_be_equal ? "!=" : "==", b);
}
