#!/bin/sh
# usage: single-file.sh DIR
# Writes the whole library as DIR/telru.h and DIR/telru.c, with the other headers and uthash.h beside
# them. DIR/telru/ has a header of each installed name, so that -IDIR serves <telru/telru.h> too.
set -eu
if [ $# != 1 ] || [ -z "$1" ]; then
    echo "usage: ./dev single-file DIR" >&2
    exit 2
fi
mkdir -p -- "$1"
out=$(CDPATH='' cd -- "$1" && pwd)
uthash=$(CDPATH='' cd -- "${TELRU_UTHASH_INCLUDE_DIR:-$out}" && pwd)
cd "$(dirname "$0")/../src"
mark='This file is generated from the telru source; change that instead.'
headers=$(cd ../include/telru && echo *.h *.hpp)

# The file in DIR that has the text of a public header.
home_of() {
    case $1 in
    collection.h | shm.h) echo telru.h ;;
    *) echo "$1" ;;
    esac
}

for header in $headers; do
    for file in "$out/telru.c" "$out/$(home_of "$header")" "$out/telru/$header"; do
        if [ -s "$file" ] && ! grep -qF "$mark" "$file"; then
            echo "single-file: $file was not generated, so it is left alone" >&2
            exit 1
        fi
    done
done
mkdir -p "$out/telru"

banner() {
    printf '/*\n * %s\n *\n' "$mark"
    sed 's/^/ * /; s/ $//' ../LICENSE
    echo ' */'
}

# Prints the files, with each of the library's own headers in place of its first #include.
# Among the files, a word that starts with # is printed as a line.
join_files() {
    awk 'function emit(path,    line, parts) {
             if (seen[path]++) return
             printf "\n/* ---- %s ---- */\n", path
             while ((getline line <path) > 0) {
                 if (line ~ /^#include "/ && split(line, parts, "\"")) emit(parts[2])
                 else if (line !~ /^#include <telru\//) print line
             }
             close(path)
         }
         BEGIN { for (i = 1; i < ARGC; i++) if (ARGV[i] ~ /^#/) print ARGV[i]; else emit(ARGV[i]) }' "$@"
}

{
    banner
    (cd ../include/telru && join_files telru.h collection.h shm.h)
} >"$out/telru.h"

for header in $headers; do
    home=$(home_of "$header")
    printf '/* %s */\n#include "../%s"\n' "$mark" "$home" >"$out/telru/$header"
    [ "$home" != telru.h ] || continue
    {
        banner
        sed 's|^#include <telru/telru.h>|#include "telru.h"|' "../include/telru/$header"
    } >"$out/$header"
done

# The systems' own files come last, so that the macros of windows.h reach no other. The public calls
# come just before them, since their files have types whose names are variables elsewhere.
portable=$(printf '%s\n' */*.c | grep -Ev '^(api|replay)/|_(none|posix|windows)\.c$')
# shellcheck disable=SC2086
{
    banner
    join_files '#define TELRU_SINGLE_FILE' '#ifndef _DEFAULT_SOURCE' '#define _DEFAULT_SOURCE' '#endif' \
        '#ifndef _FILE_OFFSET_BITS' '#define _FILE_OFFSET_BITS 64' '#endif' \
        '#ifndef _CRT_RAND_S' '#define _CRT_RAND_S' '#endif' os/config.h '#include "telru.h"' \
        fast/hot.c $portable api/*.c os/*_none.c os/*_posix.c os/*_windows.c |
        sed 's/^#include <uthash.h>/#include "uthash.h"/' | awk -f ../cmake/private-names.awk
} >"$out/telru.c"

for directory in "$out" "$uthash" /usr/include /usr/local/include /opt/homebrew/include; do
    [ -f "$directory/uthash.h" ] || continue
    [ "$directory" = "$out" ] || cp "$directory/uthash.h" "$out"
    echo "wrote telru.c and its headers in $out"
    exit
done
echo "wrote telru.c and its headers in $out. No uthash.h was found, so put one there."
