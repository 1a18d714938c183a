# shellcheck shell=sh
# What the test scripts share. Each runs in an empty directory that is removed afterwards.
set -eu
export LC_ALL=C
source_dir=$(cd "$(dirname "$0")/../.." && pwd)
source_dir=${source_dir%/tests} # for a script that lies one folder deeper
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

skip() {
    echo "skipped: $*"
    exit 77
}

requires() {
    for tool in "$@"; do
        command -v "$tool" >/dev/null || skip "$tool is not installed"
    done
}

# from_history COMMIT DIRECTORY [PATH...]: unpacks those paths as they were in that commit. A source
# tarball has no history, so the test is skipped there. CI must have it, so there the test fails.
from_history() {
    commit=$1
    directory=$2
    shift 2
    if ! git -C "$source_dir" archive -o "$scratch/history.tar" "$commit" "$@" 2>"$scratch/log"; then
        reason="commit $commit cannot be read from the git history: $(cat "$scratch/log")"
        [ -z "${CI-}" ] || fail "$reason"
        skip "$reason"
    fi
    mkdir -p "$directory"
    tar -xf "$scratch/history.tar" -C "$directory"
}

# Runs a command, and shows its output only if it fails.
quietly() {
    "$@" >"$scratch/log" 2>&1 || fail "$* $(echo && cat "$scratch/log")"
}

# prints TEXT COMMAND...: the command succeeds, and its output contains the text.
prints() {
    text=$1
    shift
    quietly "$@"
    grep -qF -- "$text" "$scratch/log" || fail "no '$text' from $*: $(cat "$scratch/log")"
}

# refuses TEXT COMMAND...: the command fails, and its output contains the text.
refuses() {
    text=$1
    shift
    if "$@" >"$scratch/log" 2>&1; then fail "$* succeeded"; fi
    grep -qF -- "$text" "$scratch/log" || fail "no '$text' from $*: $(cat "$scratch/log")"
}

# passes_or_skips NAME COMMAND...: runs a cmocka program, and says which it did.
passes_or_skips() {
    name=$1
    shift
    status=0
    "$@" >"$scratch/log" 2>&1 || status=$?
    case $status in
    0) echo "$name: $(grep PASSED "$scratch/log")" ;;
    77) echo "$name: $(cat "$scratch/log")" ;;
    *) fail "$name: $(grep -v -e RUN -e ' OK ' "$scratch/log")" ;;
    esac
}

# use_program PROGRAM [EMULATOR...]: makes `run` start it.
use_program() {
    program=$1
    shift
    emulator=$*
}

run() {
    $emulator "$program" "$@"
}
