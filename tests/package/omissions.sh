#!/bin/sh
# usage: omissions.sh
# Builds the library with each macro that leaves something out, and runs the unit tests on it. It
# also holds a minimal build to its size, and to what it may link.
#
# The tests are compiled once. Each build is a directory with its own libtelru.so, and with a
# libbuild.so that tells the tests what to expect of it.
. "$(dirname "$0")/../support/common.sh"
. "$source_dir/tests/embedded/sizes.sh"
tests=$source_dir/tests
top=$scratch
macros='OMIT_FILES OMIT_PINNING OMIT_ADAPTIVE OMIT_PAGES OMIT_LIFETIMES OMIT_THREADS MINIMAL'
strict="-std=c11 $(sed -n '/^else/,/^endif/p' "$source_dir/cmake/warnings.cmake" |
    grep -o -- '-W[a-z0-9=-]*' | xargs)"
case $strict in *-Werror*-Wconversion*) ;; *) fail "the strict warnings could not be read" ;; esac
export TELRU_SAMPLES="$tests/samples"
unset TELRU_TRACE_DIR

# side_by_side JOB...: each job is a function and its arguments, and runs in a directory of its own.
# A job belongs to the first processor that makes that directory.
side_by_side() {
    workers=
    for _ in $(seq "$(getconf _NPROCESSORS_ONLN)"); do
        for job in "$@"; do
            mkdir "$job" 2>/dev/null || continue
            (cd "$job" && scratch=$PWD && $job)
        done &
        workers="$workers $!"
    done
    result=0
    for worker in $workers; do wait "$worker" || result=1; done
    return $result
}

# shellcheck disable=SC2086
compile_strictly() { # COMPILER OPTION...
    compiler=$1
    shift
    quietly "$compiler" $strict "$@" -c "$top/single/telru.c"
}

build_library() {
    compile_strictly gcc -O0 "-DTELRU_$1" -fshort-enums
    compile_strictly clang -O0 "-DTELRU_$1"
    compile_strictly clang -O2 "-DTELRU_$1" -DTELRU_ASSERTIONS -fshort-enums -fsyntax-only
    compile_strictly gcc -O2 "-DTELRU_$1" -DTELRU_ASSERTIONS -DTELRU_BUILDING_SHARED -fPIC \
        -fvisibility=hidden
    mkdir "$top/$1"
    quietly gcc -shared -pthread -Wl,-z,defs telru.o -o "$top/$1/libtelru.so"
    quietly gcc -shared -fPIC "-DTELRU_$1" "$tests/support/build.c" -o "$top/$1/libbuild.so"
    quietly sh "$tests/package/exports.sh" "$top/$1/libtelru.so"
}

compile_tests() {
    quietly gcc -O1 -I"$source_dir/include" -I"$tests/support" -c "$tests"/support/*.c
    rm build.o
    mkdir "$top/programs"
    for source in "$tests"/unit/test_*.c; do
        quietly gcc -I"$source_dir/include" -I"$tests/support" "$source" ./*.o -L"$top/MINIMAL" \
            -pthread -ltelru -lbuild -lcmocka -o "$top/programs/$(basename "$source" .c)"
    done
}

run_tests() {
    for program in "$top"/programs/*; do
        passes_or_skips "TELRU_$1, ${program##*/}" env LD_LIBRARY_PATH="$top/$1" "$program" >/dev/null
        cat log >>logs
    done
    echo "TELRU_$1: $(grep -c '^\[ *OK \]' logs) tests passed, and $(grep -c '^skipped' logs) were skipped"
}

has_no_threads_or_pages() { # OBJECT
    lacks_symbols 'pthread_.*|m(un)?map(64)?|madvise|__(atomic|sync|aarch64)_.*' "$1"
    objdump -d --no-show-raw-insn "$1" >code
    grep -q '<telru_create>:' code || fail "$1 could not be disassembled"
    # On x86, an exchange with memory is atomic without a prefix.
    if grep -E ':\s+(lock|[lms]fence|xchg.*\(|ld(a?x|ar|add)|stl?xr|cas|swp|dmb)' code; then
        fail "$1 has these atomic instructions"
    fi
}

needs_no_malloc() { # OBJECT
    link_small buffer_only "$tests/embedded/buffer_only.c" "$1" -pthread
    quietly ./buffer_only
    lacks_malloc buffer_only
}

check_minimal() {
    for level in -O0 -O2 -Os; do
        compile_strictly gcc $level -DTELRU_MINIMAL -ffunction-sections -fdata-sections
        has_no_threads_or_pages telru.o
        needs_no_malloc telru.o
    done
    link_small empty "$tests/embedded/malloc_once.c"
    link_small small "$tests/embedded/copy_once.c" "$tests/embedded/small_telru.c" telru.o
    quietly ./small
    if [ "$(uname -m)" = x86_64 ]; then
        at_most 16000 "$(code_above empty small)" "x86-64 code with TELRU_MINIMAL"
    else
        echo "skipped: the limit on size is for x86-64"
    fi
}

check_full() {
    compile_strictly gcc -O2 -fshort-enums -fsyntax-only
    compile_strictly gcc -O2 -ffunction-sections -fdata-sections
    needs_no_malloc telru.o
}

# The other builds are of the single file. This one has a user's CMake option and separate files.
check_cmake() {
    quietly env -u CFLAGS CC=gcc cmake -S "$source_dir" -B . -DTELRU_MINIMAL=ON -DTELRU_STRICT=ON \
        -DTELRU_BUILD_SHARED=OFF -DTELRU_BUILD_TESTS=OFF -DTELRU_BUILD_REPLAY=OFF
    quietly cmake --build .
    has_no_threads_or_pages src/libtelru.a
    needs_no_malloc src/libtelru.a
}

quietly sh "$source_dir/cmake/single-file.sh" single
set --
for macro in $macros; do set -- "$@" "build_library $macro"; done
side_by_side "$@"
side_by_side compile_tests check_full check_cmake check_minimal
set --
for macro in $macros; do set -- "$@" "run_tests $macro"; done
side_by_side "$@"
