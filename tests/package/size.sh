#!/bin/sh
# The library's code stays within its limits: the whole of it, and what a small program links.
. "$(dirname "$0")/../support/common.sh"
requires gcc size
[ "$(uname -m)" = x86_64 ] || skip "the limits are for x86-64"

# at_most BYTES FILE
at_most() {
    code=$(size "$2" | awk 'NR == 2 { print $1 }')
    echo "$2 has $code bytes of code, and may have $1"
    [ "$code" -le "$1" ] || fail "$2 is too large"
}

quietly env -u CFLAGS cmake -S "$source_dir" -B b -DCMAKE_C_COMPILER=gcc -DTELRU_BUILD_TESTS=OFF \
    -DTELRU_BUILD_REPLAY=OFF
quietly cmake --build b -j 2
at_most 225000 b/src/libtelru.so

cat >small.c <<'END'
#include <telru/telru.h>

int main(void)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    telru_cache *cache;
    char value;
    if (telru_create(&cache, 1, &options) || telru_put_copy(cache, "k", 1, "v", 1, NULL) ||
        telru_get_copy(cache, "k", 1, &value, 1, NULL))
        return 1;
    telru_destroy(cache);
    return value != 'v';
}
END
quietly gcc -O2 -I"$source_dir/include" small.c b/src/libtelru.a -pthread -Wl,--gc-sections -o small
quietly ./small
at_most 110000 small
