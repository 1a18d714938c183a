#!/bin/sh
# usage: released.sh SHARED_LIBRARY
# Each earlier release's unit and thread tests, built with its own headers, pass on this library.
library=$1
. "$(dirname "$0")/../support/common.sh"
requires git cc

releases='1.0.0:92e85eff22cd2703aa97c6fc7b1ceb1e6dafa848
          1.1.0:ece9bf895c6f2b4cc7d2805003e30f22d1a96c74'
export TELRU_SAMPLES="$scratch/old/tests/samples"
for release in $releases; do
    git -C "$source_dir" archive --prefix=old/ -o "$scratch/old.tar" "${release#*:}" include tests \
        2>errors || skip "release ${release%:*} is not in the git history"
    rm -rf old && tar -xf old.tar
    sed -i '/assert_string_equal(telru_version(), TELRU_VERSION);/d' old/tests/unit/*.c
    flags='-std=gnu11 -pthread -D_FILE_OFFSET_BITS=64 -Iold/include -Iold/tests/support'
    # shellcheck disable=SC2086
    quietly cc $flags -c old/tests/support/*.c
    for source in old/tests/unit/*.c old/tests/threads/*.c; do
        # shellcheck disable=SC2086
        quietly cc $flags "$source" ./*.o "$library" -Wl,-rpath,"$(dirname "$library")" -lcmocka -o test
        passes_or_skips "${release%:*} $source" ./test
    done
done
