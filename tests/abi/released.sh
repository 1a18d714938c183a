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

rm -f "$old/tests/shm/test_tls_server.c" # it tests an example, not the library

# One case demands that a full shard evict out of the policy's order, as a buffer does.
model=$old/tests/shm/test_shm_model.c
outdated=a_full_shard_answers_as_a_cache_in_a_buffer
if grep -qs "$outdated" "$model"; then
    sed -i "/cmocka_unit_test_teardown($outdated/s/.*/};/" "$model"
    echo "skipped: $outdated, since a shard now moves entries where a buffer evicts them"
fi

# A compiler may turn the library's malloc and memset into calloc, which those tests do not watch.
cat >"$old/tests/support/calloc.c" <<'END'
#include <stdlib.h>
#include <string.h>
void *__wrap_calloc(size_t count, size_t size)
{
    void *const block = malloc(count * size);
    return block ? memset(block, 0, count * size) : NULL;
}
END

# A program that replaces functions which the library calls needs the static library.
link() {
    case $1 in
    */test_shm_kills.c) wrapped='pthread_mutex_timedlock telru_create_in' ;;
    */test_shm_mapping.c) wrapped='calloc free malloc mmap mmap64 munmap pthread_mutexattr_setrobust syscall' ;;
    *) wrapped= ;;
    esac
    if [ -z "$wrapped" ]; then
        compile "$1" "$old/helpers.a" "$library" -Wl,-rpath,"$(dirname "$library")" -lcmocka -o test
    elif [ -n "$static_library" ]; then
        # shellcheck disable=SC2046,SC2086 # it is a list
        compile "$1" "$static_library" "$old/helpers.a" "$static_library" -lcmocka -lrt -o test \
            $(printf ' -Wl,--wrap=%s' $wrapped)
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
