#!/bin/sh
# usage: released.sh COMMIT SHARED_LIBRARY [STATIC_LIBRARY]
# The unit, thread and shared-cache tests of the release at that commit, built with its own headers,
# pass on this library.
library=$2
static_library=${3-}
. "$(dirname "$0")/../support/common.sh"
requires cc

from_history "$1" old include tests
old=$scratch/old
export TELRU_SAMPLES="$old/tests/samples"
sed -i '/assert_string_equal(telru_version(), TELRU_VERSION);/d' "$old"/tests/unit/*.c

compile() {
    quietly cc -std=gnu11 -pipe -pthread -D_FILE_OFFSET_BITS=64 -I"$old/include" \
        -I"$old/tests/support" "$@"
}

# Two of the shared cache's programs are left out. One tests an example, and the other counts the
# library's own calls of malloc and mmap, which no program may rely on.
rm -f "$old/tests/shm/test_tls_server.c" "$old/tests/shm/test_shm_mapping.c"

link() {
    if [ "${1##*/}" != test_shm_kills.c ]; then
        compile "$1" "$old/helpers.a" "$library" -Wl,-rpath,"$(dirname "$library")" -lcmocka -o test
    elif [ -n "$static_library" ]; then
        compile "$1" "$old/helpers.a" "$static_library" -lcmocka -lrt -o test \
            -Wl,--wrap=pthread_mutex_timedlock,--wrap=telru_create_in
    else
        echo "${1#"$old/"}: skipped, since it needs the static library"
        return 1
    fi
}

# Runs each program that no other worker has claimed, by making a directory for its files and its
# log. The unit tests are the quickest, so they go last.
work() {
    for source in "$old"/tests/threads/test_*.c "$old"/tests/shm/test_*.c "$old"/tests/unit/test_*.c; do
        scratch=${source%.c}
        { [ -f "$source" ] && mkdir "$scratch" 2>/dev/null; } || continue
        cd "$scratch" || exit
        link "$source" || continue
        passes_or_skips "${source#"$old/"}" ./test
    done
}

find "$old/tests" '(' -path '*/tests/support/*' -o -path '*/tests/threads/*' -o -path '*/tests/shm/*' ')' \
    -name '*.c' ! -name 'test_*' | while read -r helper; do compile -c "$helper"; done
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
