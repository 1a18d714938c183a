// What the cmocka programs in C++ share.
#ifndef TELRU_TEST_SUPPORT_HPP
#define TELRU_TEST_SUPPORT_HPP

// Include it last: cmocka's macros have names that the standard headers use.
#include <csetjmp>
#include <cstdarg>
#include <cstddef>
#include <cstdint>

extern "C" {
#include <cmocka.h>
}

#define TEST(name) static void name(void **)

#endif
