#!/bin/sh
# There is an overview, and a manual page for each public function.
. "$(dirname "$0")/steps.sh"
requires doxygen doxygen2man

build_telru -DTELRU_BUILD_MAN=ON -DTELRU_BUILD_STATIC=OFF -DTELRU_BUILD_REPLAY=OFF -DCMAKE_BUILD_TYPE=Debug
quietly cmake --install b --prefix "$scratch/prefix"
cd prefix/share/man/man3
grep -q 'Keys are copied' telru.3 || fail "the overview lacks the rules"
grep -q 'max_weight' telru_options.3 || fail "the options' page"
grep -q 'name_init_in' telru_intrusive.3 || fail "the intrusive cache's page"
for name in $(listed_symbols) telru_hash_bytes; do
    grep -q "^$name \\\\- [A-Z]" "$name.3" || fail "no summary for $name"
    sed -n '/^\.SH DESCRIPTION/,/^\.SH [^D]/p' "$name.3" | grep -q '^[^.]' || fail "no description for $name"
done
if grep -lF "$source_dir" ./*; then fail "a page records the source's path"; fi
