#!/bin/sh
# Prints the stack that a put and a get-or-load take on a Cortex-M0, and holds them to their limits.
. "$(dirname "$0")/../support/common.sh"
export tool_prefix=arm-none-eabi-
. "$source_dir/tests/embedded/sizes.sh"
. "$source_dir/tests/embedded/boards.sh"

quietly sh "$source_dir/cmake/single-file.sh" single
link_small stack -mcpu=cortex-m0 -mthumb --specs=picolibc.specs --oslib=semihost --crt0=semihost \
    -Wl,--defsym=__flash=0,--defsym=__flash_size=0x40000,--defsym=__stack_size=0x2000 \
    -Wl,--defsym=__ram=0x20000000,--defsym=__ram_size=0x40000 \
    "$source_dir/tests/embedded/stack.c" single/telru.c
on_board microbit stack stack -global nrf51-soc.sram-size=0x40000 >figures || fail "stack.c: $(cat figures)"
read -r put load <figures
at_most 1500 "$put" "Cortex-M0 stack of a put"
at_most 1800 "$load" "Cortex-M0 stack of a get-or-load"
