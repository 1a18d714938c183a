# shellcheck shell=sh disable=SC2154
# Checks on what a program links. They follow support/common.sh, and use the tools whose names start
# with $tool_prefix.

# link_small OUTPUT ARGUMENT...: builds a program as firmware is built.
link_small() {
    quietly "${tool_prefix-}gcc" -Os -ffunction-sections -fdata-sections -Wl,--gc-sections \
        -I"$source_dir/include" -o "$@"
}

# code_above EMPTY PROGRAM: the bytes of code and constants that the program has beyond the first.
code_above() {
    "${tool_prefix-}size" "$1" "$2" | awk 'NR == 2 { empty = $1 } NR == 3 { print $1 - empty }'
}

# at_most LIMIT BYTES WHAT
at_most() {
    echo "figure: $3: $2 bytes, and may be $1"
    [ "$2" -le "$1" ] || fail "$3 is too large"
}

# lacks_symbols PATTERN FILE: no symbol that the file defines or imports matches.
lacks_symbols() {
    "${tool_prefix-}nm" "$2" >symbols
    grep -q telru_create symbols || fail "$2 does not list its symbols"
    if grep -E " ($1)(@.*)?\$" symbols; then fail "$2 refers to these"; fi
}

# free may stay, since telru_create_in() compares the deleter with telru_free_value().
lacks_malloc() {
    lacks_symbols '_*(malloc|calloc|realloc|memalign|aligned_alloc|posix_memalign|sbrk|mmap(64)?)(_r)?' "$1"
}
