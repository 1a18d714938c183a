#!/bin/sh
# Prints the code that the single file adds to a small program, for the table in docs/building.md.
. "$(dirname "$0")/../support/common.sh"
. "$source_dir/tests/embedded/sizes.sh"
programs=$source_dir/tests/embedded
gc='-ffunction-sections -fdata-sections -Wl,--gc-sections'

quietly sh "$source_dir/cmake/single-file.sh" single
# shellcheck disable=SC2086
for flags in -O2 "-O2 $gc" "-Os $gc" "-Os -DTELRU_MINIMAL $gc"; do
    for compiler in gcc clang; do
        quietly $compiler $flags -pthread "$programs/malloc_once.c" -o empty
        quietly $compiler $flags -pthread -Isingle "$programs/copy_once.c" "$programs/small_telru.c" \
            single/telru.c -o app
        quietly ./app
        echo "$compiler $flags: $(code_above empty app) bytes"
    done
done
