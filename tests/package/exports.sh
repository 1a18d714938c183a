#!/bin/sh
# usage: exports.sh SHARED_LIBRARY
# Whatever a build leaves out, it exports exactly the functions that src/telru.map lists.
library=$1
. "$(dirname "$0")/../support/common.sh"
requires nm

sed -n 's/^ *\(telru_[a-z0-9_]*\);$/\1/p' "$source_dir/src/telru.map" | sort >listed
nm -D --defined-only "$library" | awk '$2 == "T" { sub(/@.*/, "", $3); print $3 }' | sort >exported
grep -q telru_create listed || fail "the list of functions could not be read"
quietly diff listed exported
