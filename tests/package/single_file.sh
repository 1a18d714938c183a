#!/bin/sh
# The generated files build with one command, and pass the unit and thread tests.
. "$(dirname "$0")/../support/common.sh"
requires cc

quietly "$source_dir/dev" single-file 'a copy'
quietly "$source_dir/dev" single-file 'a copy'
[ "$(cd 'a copy' && echo ./*)" = './telru.c ./telru.h ./telru.hpp ./typed.h' ] || fail "the files"
quietly cc -std=c11 -Wall -Wextra -Wpedantic -Werror -c 'a copy/telru.c'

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
echo '#include "a copy/telru.hpp"' >alone.cpp
if command -v c++ >/dev/null; then quietly c++ -std=c++17 -fsyntax-only alone.cpp; fi

mkdir telru
echo '#include "../a copy/typed.h"' >telru/typed.h
echo '#include "../a copy/telru.h"' | tee telru/telru.h telru/shm.h >telru/collection.h
refuses 'left alone' "$source_dir/dev" single-file telru
export TELRU_SAMPLES="$source_dir/tests/samples"
quietly cc -I. -I"$source_dir/tests/support" -c "$source_dir"/tests/support/*.c \
    "$source_dir"/tests/random/stress/[!t]*.c
for source in "$source_dir"/tests/unit/*.c "$source_dir"/tests/threads/*.c \
    "$source_dir"/tests/random/stress/test_*.c; do
    quietly cc -I. -I"$source_dir/tests/support" -pthread "$source" ./*.o -lcmocka -o test
    passes_or_skips "${source##*/}" ./test
done
