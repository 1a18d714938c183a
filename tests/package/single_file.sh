#!/bin/sh
# The generated files build with one command, and pass the unit and thread tests.
. "$(dirname "$0")/steps.sh"

quietly "$source_dir/dev" single-file 'a copy'
quietly "$source_dir/dev" single-file 'a copy'
for file in telru.c telru.h telru.hpp intrusive.h typed.h uthash.h; do
    [ -s "a copy/$file" ] || fail "there is no $file"
done
quietly cc -std=c11 -Os -Wall -Wextra -Wpedantic -Werror -c 'a copy/telru.c'

# That directory is enough for a program that was written for the installed headers.
quietly cc -M 'a copy/telru.c'
if grep include/uthash.h log; then fail "the system's uthash.h is needed"; fi
block README.md c >app.c
quietly cc -I'a copy' -pthread app.c telru.o -o app
prints "$(block README.md text | tail -n 1)" ./app
quietly cc -I'a copy' -pthread "$consumer/main.c" telru.o -o app
prints works ./app
quietly cc -Wall -Wextra -Werror -I'a copy' -include 'a copy/telru.c' -fsyntax-only "$consumer/intrusive.c"
quietly cc -Wall -Wextra -Werror -I'a copy' -include 'a copy/intrusive.h' -include 'a copy/telru.c' -pthread \
    "$consumer/intrusive.c" -o app
prints works ./app

# A user's own files are left alone.
mkdir -p own/telru
echo '/* mine */' | tee own/uthash.h >own/telru/shm.h
refuses 'left alone' "$source_dir/dev" single-file own
rm own/telru/shm.h
quietly "$source_dir/dev" single-file own
grep -q mine own/uthash.h || fail "a user's uthash.h was replaced"
mkdir other
echo '/* mine */' >other/telru.h
refuses 'left alone' "$source_dir/dev" single-file other

# A program may include the source, among headers and names of its own, and then use uthash itself.
cat >unity.c <<'END'
#include "a copy/telru.c"
#include "a copy/typed.h"
#include <search.h>
#include <uthash.h>
typedef struct { int key; UT_hash_handle hh; } WINDOW, entry, amount, hole;
enum { LIKELY, ASSERT, QUEUES, CACHE_LINE, uses, smaller };
int main(void)
{
    static entry items[1000];
    entry *table = NULL, *found = NULL;
    for (int i = 0; i < 1000; i++) {
        items[i].key = i;
        HASH_ADD_INT(table, key, &items[i]);
    }
    HASH_FIND_INT(table, &items[7].key, found);
    return found != &items[7] || table->hh.tbl->num_buckets == HASH_INITIAL_NUM_BUCKETS;
}
END
quietly cc -Wall -Wextra -Werror -pthread unity.c -o unity
quietly ./unity
if nm telru.o | awk 'NF == 3 && $3 !~ /^(telru|TELRU)_|\./' | grep .; then fail "a private name shows"; fi
printf '#include "a copy/%s"\n' telru.hpp telru/telru.hpp >alone.cpp
if command -v c++ >/dev/null; then quietly c++ -std=c++17 -fsyntax-only alone.cpp; fi

if [ "$(uname -m)" = x86_64 ]; then
    grep -q prefetchw 'a copy/telru.c' || fail "there is no assembly left to check"
    quietly cc -masm=intel -c 'a copy/telru.c' -o intel
fi

if command -v clang >/dev/null; then
    refuses 'an int of at least 32 bits' clang --target=msp430 -ffreestanding -fsyntax-only 'a copy/telru.c'
    refuses 'needs C11' clang -std=gnu89 -fsyntax-only 'a copy/telru.c'
    # These headers make glibc's look like those of another system: as on a BSD, asking for POSIX hides
    # all else, and as on Cygwin, there is no MADV_FREE.
    mkdir -p foreign/sys
    printf '%s\n' '#if defined _POSIX_C_SOURCE && !defined _FEATURES_H' '#undef _DEFAULT_SOURCE' '#endif' \
        '#include_next <features.h>' >foreign/features.h
    printf '%s\n' '#include_next <sys/mman.h>' '#undef MADV_FREE' >foreign/sys/mman.h
    for file in 'a copy/telru.c' "$source_dir"/src/os/*.c; do
        quietly clang -std=c11 -fsyntax-only -isystem foreign -I"$source_dir/src" -I"$source_dir/include" \
            -U__linux__ -D__FreeBSD__=14 -D_DEFAULT_SOURCE -D_POSIX_C_SOURCE=200809L "$file"
    done
else
    echo "skipped: the checks for other systems need clang"
fi

export TELRU_SAMPLES="$source_dir/tests/samples"
quietly cc -I'a copy' -I"$source_dir/tests/support" -c "$source_dir"/tests/support/*.c \
    "$source_dir"/tests/random/stress/[!t]*.c
for source in "$source_dir"/tests/unit/*.c "$source_dir"/tests/threads/*.c \
    "$source_dir"/tests/random/stress/test_*.c; do
    quietly cc -I'a copy' -I"$source_dir/tests/support" -pthread "$source" ./*.o -lcmocka -o test
    passes_or_skips "${source##*/}" ./test
done
