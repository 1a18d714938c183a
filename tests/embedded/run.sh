#!/bin/sh
# usage: run.sh wasi|microbit|mps2-an385 PROGRAM
# Runs each test of a program that was built with stand_ins/cmocka.h, in a process of its own.
platform=$1
program=$2
. "$(dirname "$0")/../support/common.sh"
. "$source_dir/tests/embedded/boards.sh"
cp -R "$source_dir/tests/samples" samples

run_test() {
    case $platform in
    wasi)
        TELRU_TEST_NUMBER=$1 TELRU_SAMPLES=samples TELRU_TRACE_DIR='' \
            node --no-warnings --experimental-wasi-unstable-preview1 \
            "$source_dir/tests/embedded/wasi.mjs" "$program"
        ;;
    microbit) # with the memory that CMakeLists.txt links for
        on_board microbit "$program" "$1" -global nrf51-soc.flash-size=0x400000 \
            -global nrf51-soc.sram-size=0x2000000
        ;;
    *) on_board "$platform" "$program" "$1" ;;
    esac
}

passed=0
failed=0
for number in $(seq 0 99); do
    status=0
    run_test "$number" >log 2>&1 || status=$?
    sed -i '/warning: nic .* has no peer/d' log
    case $status in
    0) echo "[       OK ] $(cat log)" && passed=$((passed + 1)) ;;
    77) cat log && exit 77 ;;
    78) break ;;
    79) echo "[  SKIPPED ] $(cat log)" ;;
    *) echo "[  FAILED  ] with status $status: $(cat log)" && failed=$((failed + 1)) ;;
    esac
done
[ $failed = 0 ] || fail "$failed tests failed"
[ "$status" = 78 ] || fail "the program never came to the end of its tests"
[ $passed != 0 ] || skip "this platform can run none of these tests"
