#!/bin/sh
# The firmware example, built as its comment says, links no malloc and runs on a micro:bit as it is.
. "$(dirname "$0")/../support/common.sh"
export tool_prefix=arm-none-eabi-
. "$source_dir/tests/embedded/sizes.sh"

cp "$source_dir"/docs/examples/firmware/* .
quietly sh "$source_dir/cmake/single-file.sh" .
quietly make WARNINGS='-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror'
lacks_malloc firmware.elf
prints 'all checks passed' timeout 120 make run
arm-none-eabi-size firmware.elf |
    awk 'NR == 2 { print "figure: the firmware example: " $1 " bytes of code, and " $2 + $3 " of RAM with its stack" }'
