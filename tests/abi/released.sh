#!/bin/sh
# usage: released.sh SHARED_LIBRARY COMMIT
# The unit and thread tests of the release at that commit, built with its own headers, pass on this
# library.
library=$1
. "$(dirname "$0")/../support/common.sh"
requires cc

from_history "$2" old include tests
old=$scratch/old
export TELRU_SAMPLES="$old/tests/samples"
sed -i '/assert_string_equal(telru_version(), TELRU_VERSION);/d' "$old"/tests/unit/*.c

compile() {
    quietly cc -std=gnu11 -pipe -pthread -D_FILE_OFFSET_BITS=64 -I"$old/include" \
        -I"$old/tests/support" "$@"
}

# Runs each program that no other worker has claimed, by making a directory for its files and its
# log. The thread tests take longest, so they go first.
work() {
    for source in "$old"/tests/threads/test_*.c "$old"/tests/unit/test_*.c; do
        scratch=${source%.c}
        mkdir "$scratch" 2>/dev/null || continue
        cd "$scratch" || exit
        compile "$source" "$old/helpers.a" "$library" -Wl,-rpath,"$(dirname "$library")" -lcmocka \
            -o test
        passes_or_skips "${source#"$old/"}" ./test
    done
}

find "$old/tests/support" "$old/tests/threads" -name '*.c' ! -name 'test_*' |
    while read -r helper; do compile -c "$helper"; done
quietly ar rc "$old/helpers.a" ./*.o
workers=
for _ in $(seq "$(getconf _NPROCESSORS_ONLN)"); do
    work &
    workers="$workers $!"
done
result=0
for worker in $workers; do
    wait "$worker" || result=1
done
exit $result
