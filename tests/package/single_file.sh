#!/bin/sh
# The two generated files build with one command, and pass the unit and thread tests.
. "$(dirname "$0")/../support/common.sh"
requires cc

quietly "$source_dir/dev" single-file 'a copy'
quietly "$source_dir/dev" single-file 'a copy'
[ "$(cd 'a copy' && echo ./*)" = './telru.c ./telru.h' ] || fail "the files"
quietly cc -std=c11 -Wall -Wextra -Wpedantic -Werror -c 'a copy/telru.c'

mkdir telru
echo '#include "../a copy/telru.h"' | tee telru/telru.h >telru/collection.h
refuses 'left alone' "$source_dir/dev" single-file telru
export TELRU_SAMPLES="$source_dir/tests/samples"
quietly cc -I. -c "$source_dir"/tests/support/*.c
for source in "$source_dir"/tests/unit/*.c "$source_dir"/tests/threads/*.c; do
    quietly cc -I. -I"$source_dir/tests/support" -pthread "$source" ./*.o -lcmocka -o test
    passes_or_skips "${source##*/}" ./test
done
