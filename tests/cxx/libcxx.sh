#!/bin/sh
# usage: libcxx.sh STATIC_LIBRARY
# The C++ tests pass with libc++, the standard library of macOS, FreeBSD and Android.
library=$1
. "$(dirname "$0")/../support/common.sh"
requires clang++
echo '#include <version>' | clang++ -stdlib=libc++ -x c++ -fsyntax-only - 2>/dev/null ||
    skip "libc++ is not installed"

for name in test_cxx test_cxx_ownership; do
    quietly clang++ -std=c++17 -stdlib=libc++ -pthread -Wall -Wextra -Werror -I"$source_dir/include" \
        -I"$source_dir/tests/support" "$source_dir/tests/cxx/$name.cpp" "$library" -lcmocka -o test
    passes_or_skips "$name.cpp" ./test
done
