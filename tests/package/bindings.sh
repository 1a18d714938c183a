#!/bin/sh
# cffi reads the header, as docs/building.md says, and lays the structs out as the compiler does.
. "$(dirname "$0")/../support/common.sh"
requires cc
for python in python3 /usr/bin/python3 ''; do
    "$python" -c 'import cffi' 2>errors && break
done
[ -n "$python" ] || skip "Python's cffi is not installed"

cc -E -P -DTELRU_DECLARATIONS_ONLY "$source_dir/include/telru/telru.h" >declarations
cat >sizes.c <<'END'
#include <stdio.h>
#include <telru/telru.h>
int main(void) { printf("%zu %zu\n", sizeof(telru_options), sizeof(telru_put_options)); }
END
quietly cc -I"$source_dir/include" sizes.c -o sizes
prints "$(./sizes)" "$python" -c '
import cffi
ffi = cffi.FFI()
ffi.cdef(open("declarations").read())
print(ffi.sizeof("telru_options"), ffi.sizeof("telru_put_options"))'
