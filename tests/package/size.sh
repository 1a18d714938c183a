#!/bin/sh
# usage: size.sh LIBDIR, which has the libraries of a plain build by gcc for x86-64
# The library's code stays within its limits: the whole of it, and what a small program links.
lib=$(cd "$1" && pwd)
. "$(dirname "$0")/../support/common.sh"

# at_most BYTES FILE
at_most() {
    code=$(size "$2" | awk 'NR == 2 { print $1 }')
    echo "$2 has $code bytes of code, and may have $1"
    [ "$code" -le "$1" ] || fail "$2 is too large"
}

at_most 225000 "$lib/libtelru.so"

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
quietly gcc -O2 -I"$source_dir/include" small.c "$lib/libtelru.a" -pthread -Wl,--gc-sections -o small
quietly ./small
at_most 110000 small
