#!/bin/sh
# usage: released.sh STATIC_LIBRARY COMMIT
# The C++ tests of the release at that commit pass when they are built with today's headers.
library=$1
. "$(dirname "$0")/../support/common.sh"
requires c++

from_history "$2" old tests/cxx tests/support

# check NAME [FLAG...]
check() {
    source=tests/cxx/$1.cpp
    shift
    quietly c++ -std=c++17 -pthread -I"$source_dir/include" -Iold/tests/support "old/$source" \
        "$library" -lcmocka "$@" -o test
    passes_or_skips "$source" ./test
}
check test_cxx
check test_cxx_failures -Wl,--wrap=malloc,--wrap=_Znwm,--wrap=_ZnwmSt11align_val_t
