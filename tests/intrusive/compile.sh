#!/bin/sh
# usage: compile.sh C_COMPILER C++_COMPILER
# What must build without a warning in each dialect, and what must not build.
. "$(dirname "$0")/../support/common.sh"
here=$source_dir/tests/intrusive
requires "$1" "$2"
c="$1 -Wstrict-prototypes -Wmissing-prototypes -Wdeclaration-after-statement -I$source_dir/include"
cxx="$2 -x c++ -I$source_dir/include"
strict="-Wall -Wextra -pedantic-errors -Wshadow -Wconversion -Wsign-conversion -Wcast-qual
    -Wcast-align -Wundef -Wvla -Wwrite-strings -Werror"

# shellcheck disable=SC2086
for compiler in "$c -std=c89 -O2" "$c -std=c89 -DTELRU_PORTABLE_" "$c -std=c99 -Os" "$c -std=c11 -O3" \
    "$cxx -std=c++98" "$cxx -std=c++20 -O2"; do
    quietly $compiler $strict "$here/two_files_writer.c" "$here/two_files_reader.c" -o two_files
    quietly ./two_files
done

# with_key FIELD K [CODE]: writes a source file.
with_key() {
    cat >key.c <<END
#include <telru/intrusive.h>
struct pair { int32_t a, b; };
struct item { telru_link link; $1; };
TELRU_INTRUSIVE(items, struct item, link, $2, key)
${3-}
END
}

# shellcheck disable=SC2086
for compiler in "$c -c key.c" "$cxx -c key.c"; do
    with_key 'const long key' long && quietly $compiler $strict
    with_key 'char *const key' 'const char *' && quietly $compiler $strict
    with_key 'uint32_t key' uint64_t && refuses size_of_its_field $compiler
    with_key 'uint64_t key' uint32_t && refuses size_of_its_field $compiler
    with_key 'double key' double && refuses integers_or_addresses $compiler
    with_key 'double key' uint64_t && refuses integers_or_addresses $compiler
    with_key 'void *key' uintptr_t && refuses integers_or_addresses $compiler
    with_key 'uintptr_t key' 'void *' && refuses integers_or_addresses $compiler
    with_key 'struct pair key' 'struct pair' && refuses error $compiler
    with_key 'int key' int 'void f(items *c, struct item *i) { items_put(c, i, NULL); }'
    prints unused-result $compiler
done
# shellcheck disable=SC2086
with_key 'char key[sizeof(char *)]' 'const char *' && refuses error $c -c key.c

# clang can pass for a compiler that has none of gcc's extensions.
if [ "$1" = clang ]; then
    # shellcheck disable=SC2086
    quietly $c -std=c99 -fgnuc-version=0 -U__clang__ -DTELRU_PORTABLE_ -Wall -Werror -Wno-unused-function \
        "$here/two_files_writer.c" "$here/two_files_reader.c" -o two_files
    quietly ./two_files
fi
