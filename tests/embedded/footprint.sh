#!/bin/sh
# Prints the code and the RAM that a cache takes on a Cortex-M3, and holds them to their limits.
. "$(dirname "$0")/../support/common.sh"
here=$source_dir/tests/embedded
export tool_prefix=arm-none-eabi-
. "$here/sizes.sh"
. "$here/boards.sh"

link_for_m3() {
    link_small "$@" -mcpu=cortex-m3 -mthumb --specs=picolibc.specs --oslib=semihost --crt0=semihost \
        -Wl,--defsym=__flash=0,--defsym=__ram_size=0x400000 -Isingle
}

# measure SOURCE OR OPTION...: sets code, empty_cache and entry.
measure() {
    link_for_m3 code "$here/copy_once.c" "$@"
    quietly on_board mps2-an385 code code
    code=$(code_above empty code)
    link_for_m3 ram "$here/ram.c" "$@"
    on_board mps2-an385 ram ram >figures || fail "ram.c: $(cat figures)"
    read -r empty_cache entry <figures
}

check_telru() { # NAME CODE_LIMIT [OPTION]
    measure "$here/small_telru.c" single/telru.c ${3:+"$3"}
    at_most "$2" "$code" "Cortex-M3 code $1"
    at_most 1400 "$empty_cache" "RAM of an empty cache $1"
    at_most 96 "$entry" "RAM of an entry $1"
}

quietly sh "$source_dir/cmake/single-file.sh" single
link_for_m3 empty "$here/malloc_once.c"
check_telru "with TELRU_MINIMAL" 9000 -DTELRU_MINIMAL
check_telru "with no macro" 19000
measure "$here/small_uthash.c"
echo "figure: uthash's own recipe: $code bytes of code, and $entry of RAM an entry"
