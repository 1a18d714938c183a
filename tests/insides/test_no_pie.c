/* This program is built with -fno-pie -no-pie and uses the shared library. The address that it
 * takes of a library function is then that of a stub of its own, not that of the function. */
#include "support.h"

#if defined(__PIE__) || defined(__PIC__)
#error "This test must be compiled with -fno-pie."
#endif

TEST(a_copying_cache_refuses_the_deleter_that_would_free_its_copies)
{
    telru_options options = DEFAULTS;
    options.copy_values = true;
    options.deleter = telru_free_value;
    telru_cache *cache = NULL;
    assert_status(telru_create(&cache, 1, &options), TELRU_INVALID);
    assert_null(cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_copying_cache_refuses_the_deleter_that_would_free_its_copies),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
