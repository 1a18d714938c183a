#!/bin/sh
# usage: instructions.sh BUILD_DIR [REVISION]
# Counts the instructions in a purge and in a bare cache's request, and those of a git revision.
build=$(cd "$1" && pwd)
. "$(dirname "$0")/../support/common.sh"

# count LIBRARY_DIR PROGRAM [ARGUMENT]: instructions inside the library, for each unit of work
count() {
    LD_LIBRARY_PATH=$1 valgrind --tool=callgrind --callgrind-out-file=counts --quiet \
        --toggle-collect=telru_ref --toggle-collect=telru_put --toggle-collect=telru_purge_expired \
        "$build/tests/bench/$2" ${3:+"$3"} >units
    awk -v units="$(cat units)" '$1 == "totals:" { printf "%.1f", $2 / units }' counts
}

small=$(count "$build/src" count_purge 100000)
large=$(count "$build/src" count_purge 1000000)
printf '\nA purge takes %s instructions an entry among 100,000 live, and %s among 1,000,000.\n' \
    "$small" "$large"

now=$(count "$build/src" count_requests)
printf 'A bare cache takes %s instructions a request.\n' "$now"

[ $# = 2 ] || exit 0
sh "$source_dir/tests/bench/build_revision.sh" "$2" "$scratch/b"
[ -d b ] || exit 0
awk -v now="$now" -v before="$(count b/src count_requests)" -v name="$2" \
    'BEGIN { printf "That is %.3f times the %s of %s.\n", now / before, before, name }'
