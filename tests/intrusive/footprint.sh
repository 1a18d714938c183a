#!/bin/sh
# usage: footprint.sh native|cortex-m3
# A program with fixed buckets links neither malloc nor free. On a Cortex-M3 its code is small too.
. "$(dirname "$0")/../support/common.sh"
. "$source_dir/tests/embedded/sizes.sh"
. "$source_dir/tests/embedded/boards.sh"
firmware=$source_dir/tests/intrusive/firmware.c

uses_heap() {
    "${tool_prefix-}nm" "$1" >symbols
    grep -q store_block symbols || fail "$1 does not list its symbols"
    grep -qE ' _*(malloc|free)(_r)?(@.*)?$' symbols
}

# check_heap OPTION...: leaves the program in `fixed`. Growing buckets show that the search works.
check_heap() {
    sed 's/blocks_init_in(.*/blocks_init(\&cache, CAPACITY);/' "$firmware" >growing.c
    link_small growing growing.c "$@"
    uses_heap growing || fail "growing buckets link no malloc with $*"
    link_small fixed "$firmware" "$@"
    if uses_heap fixed; then fail "fixed buckets link malloc or free with $*"; fi
}

# check_m3 LIBC OPTION...
check_m3() {
    libc=$1
    shift
    check_heap -mcpu=cortex-m3 -mthumb "$@"
    link_small empty "$firmware" -DNO_CACHE -mcpu=cortex-m3 -mthumb "$@"
    at_most 900 "$(code_above empty fixed)" "Cortex-M3 code of the intrusive cache with $libc"
}

if [ "$1" = native ]; then
    requires gcc nm
    for level in -O1 -O2 -Os; do
        check_heap $level -Wl,--no-gc-sections
        quietly ./fixed
    done
else
    export tool_prefix=arm-none-eabi-
    check_m3 newlib --specs=nosys.specs
    check_m3 newlib-nano --specs=nano.specs --specs=nosys.specs
    check_m3 picolibc --specs=picolibc.specs --oslib=semihost --crt0=semihost -Wl,--defsym=__flash=0
    quietly on_board mps2-an385 fixed fixed
fi
