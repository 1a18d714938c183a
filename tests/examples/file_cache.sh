#!/bin/sh
# The file cache reads a file once for all its threads, and serves one that is over its budget.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"

printf '1\n2\n' >two
printf '1\n' >one
head -c 9000000 /dev/zero | tr '\0' '\n' >huge
prints '2 reads from disk, 2 files cached' run two one two
[ "$(grep -cx '5 lines' log)" = 4 ] || fail "the threads' counts: $(cat log)"
prints ', 1 files cached' run one huge
[ "$(grep -cx '9000001 lines' log)" = 4 ] || fail "the threads' counts: $(cat log)"
refuses 'absent: No such file' run one absent
