#!/bin/sh
# debian/ repeats the version and the symbols, so they are held equal to the originals.
. "$(dirname "$0")/steps.sh"

version=$(sed -n 's/^#define TELRU_VERSION "\(.*\)"$/\1/p' "$source_dir/include/telru/telru.h")
head -n 1 "$source_dir/debian/changelog" | grep -qE "^telru \\(${version}[-+~)]" ||
    fail "debian/changelog is not at $version"
listed_symbols >listed
sed -n 's/^ \(telru_[a-z_]*\)@.*/\1/p' "$source_dir/debian/libtelru${version%%.*}.symbols" | sort |
    diff listed - || fail "the symbols file differs from the version script"
