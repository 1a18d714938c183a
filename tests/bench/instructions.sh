#!/bin/sh
# usage: instructions.sh BUILD_DIR [REVISION]
# Counts the instructions in a purge, and in a request to each kind of cache. It compares the
# requests with those of a git revision, by default release 1.3.
build=$(cd "$1" && pwd)
revision=${2:-cb5891b}
. "$(dirname "$0")/../support/common.sh"

# count LIBRARY_DIR PROGRAM ARGUMENT: the instructions for each unit of work
count() {
    LD_LIBRARY_PATH=$1 valgrind --tool=callgrind --callgrind-out-file=counts --quiet \
        --toggle-collect=counted_requests --toggle-collect=telru_purge_expired \
        "$build/tests/bench/$2" "$3" >units
    awk -v units="$(cat units)" '$1 == "totals:" { printf "%.1f", $2 / units }' counts
}

small=$(count "$build/src" count_purge 100000)
large=$(count "$build/src" count_purge 1000000)
printf '\nA purge takes %s instructions an entry among 100,000 live, and %s among 1,000,000.\n' \
    "$small" "$large"

sh "$source_dir/tests/bench/build_revision.sh" "$revision" "$scratch/b"
printf '\n| cache | instructions a request | over %s |\n| --- | --: | --: |\n' "$revision"
LD_LIBRARY_PATH=$build/src "$build/tests/bench/count_requests" >rows
while read -r number name; do
    now=$(count "$build/src" count_requests "$number")
    before=0
    [ ! -d b ] || before=$(count b/src count_requests "$number")
    awk -v name="$name" -v now="$now" -v before="$before" \
        'BEGIN { printf "| %s | %.0f | %s |\n", name, now, before ? sprintf("%.2f", now / before) : "-" }'
done <rows
