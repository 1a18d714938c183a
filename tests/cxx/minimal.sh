#!/bin/sh
# usage: minimal.sh UTHASH_DIRECTORY
# telru.hpp works on a library that leaves every feature out, and needs no threads of its own.
uthash=$1
. "$(dirname "$0")/../support/common.sh"
requires cc c++ nm

quietly sh "$source_dir/cmake/single-file.sh" "$scratch/single"
quietly cc -std=c11 -DTELRU_MINIMAL -I"$uthash" -c single/telru.c
quietly c++ -std=c++17 -I"$source_dir/include" -I"$source_dir/tests/support" \
    -c "$source_dir/tests/cxx/test_cxx_minimal.cpp" -o test.o
quietly nm -u test.o
if grep -e pthread_ -e __atomic_ log; then fail "the header refers to threads"; fi
quietly c++ test.o telru.o -lcmocka -o test
passes_or_skips test_cxx_minimal.cpp ./test
