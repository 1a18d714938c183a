#!/bin/sh
# usage: build_revision.sh REVISION DIR
# Builds a git revision's shared library as DIR/src/libtelru.so. Without that revision there is no DIR.
. "$(dirname "$0")/../support/common.sh"

rm -rf "$2"
if ! git -C "$source_dir" archive --prefix=then/ -o "$scratch/then.tar" "$1" 2>errors; then
    echo "skipped: there is no revision $1 to compare with"
    exit 0
fi
tar -xf then.tar
quietly cmake -S "then" -B "$2" -DTELRU_BUILD_TESTS=OFF -DTELRU_BUILD_STATIC=OFF -DTELRU_BUILD_REPLAY=OFF
quietly cmake --build "$2" -j 2
