#!/bin/sh
# The library builds as a board's SDK builds it, and a cache in a buffer needs no heap from newlib.
. "$(dirname "$0")/../support/common.sh"
export tool_prefix=arm-none-eabi-
. "$source_dir/tests/embedded/sizes.sh"
. "$source_dir/tests/embedded/boards.sh"
board='-mcpu=cortex-m0plus -mthumb'

# The board has no _sbrk, nor any other system call.
# shellcheck disable=SC2086
links_without_heap() {
    link_small buffer_only $board -nostartfiles -e main "$source_dir/tests/embedded/buffer_only.c" "$@"
    lacks_malloc buffer_only
    lacks_symbols '_*free(_r)?' buffer_only
}

cat >board.cmake <<END
set(CMAKE_SYSTEM_NAME PICO)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_C_FLAGS_INIT "$board")
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
END
quietly env -u CFLAGS cmake -S "$source_dir" -B b -DCMAKE_TOOLCHAIN_FILE="$scratch/board.cmake" \
    -DTELRU_UTHASH_INCLUDE_DIR=/usr/include
quietly cmake --build b -j 2
quietly cmake --install b --prefix prefix
[ "$(cd prefix && echo bin* lib/lib*)" = 'bin* lib/libtelru.a' ] || fail "more than the library was built"
links_without_heap prefix/lib/libtelru.a

# A program that does name telru_free_value() still cannot make it the deleter of copies.
cat >deleter.c <<'END'
#include <telru/telru.h>
int main(void)
{
    static unsigned char buffer[8192];
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    options.deleter = telru_free_value;
    telru_cache *cache;
    return telru_create_in(&cache, buffer, sizeof buffer, 1, &options) != TELRU_INVALID;
}
END
# picolibc has the code that starts the emulated board.
# shellcheck disable=SC2086
refuses_deleter() {
    link_small deleter $board --specs=picolibc.specs --oslib=semihost --crt0=semihost \
        -Wl,--defsym=__flash=0,--defsym=__flash_size=0x40000,--defsym=__ram_size=0x4000 deleter.c "$@"
    quietly on_board microbit deleter deleter
}
refuses_deleter prefix/lib/libtelru.a

quietly sh "$source_dir/cmake/single-file.sh" single
links_without_heap single/telru.c
links_without_heap single/telru.c -O0
refuses_deleter single/telru.c
refuses 'needs C11' arm-none-eabi-gcc -std=c99 -fsyntax-only single/telru.c
