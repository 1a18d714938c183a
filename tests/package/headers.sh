#!/bin/sh
# typed.h and telru.hpp draw no warning, and each misuse fails to compile for the right reason.
# intrusive.h may come before or after any other header.
. "$(dirname "$0")/../support/common.sh"
requires gcc g++ clang clang++
strict="-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror -fsyntax-only -I$source_dir/include"

# The names are ones that the macro could hide, and no function is used.
cat >typed <<'END'
#include <telru/typed.h>
enum colour { RED };
struct tile { int x; };
typedef void (*handler)(void);
TELRU_DEFINE(cache, char, float)
TELRU_DEFINE(value, enum colour, struct tile)
TELRU_DEFINE(key, const char *, char *)
TELRU_DEFINE(load, handler, bool)
TELRU_DEFINE_STR(options, const void *)
TELRU_DEFINE_STRUCT(tile_cache, struct tile, long double)
END
for compiler in 'gcc -x c -std=c99' 'gcc -x c -std=c11' 'g++ -x c++ -std=c++17' \
    'clang -x c -std=c99' 'clang -x c -std=c11' 'clang++ -x c++ -std=c++17'; do
    # shellcheck disable=SC2086
    quietly $compiler $strict typed
done

# beside_intrusive COMPILER HEADER
# shellcheck disable=SC2086
beside_intrusive() {
    program=$source_dir/tests/package/consumer/intrusive.c
    quietly $1 $strict -include "telru/$2" "$program"
    quietly $1 $strict -include telru/intrusive.h -include "telru/$2" "$program"
}
for header in collection.h shm.h telru.h typed.h; do
    beside_intrusive 'gcc -std=c99' $header
    beside_intrusive 'clang -std=c11' $header
done
beside_intrusive 'g++ -x c++ -std=c++17' telru.hpp

# These two tests use every call of telru.hpp between them. The strict builds of CI compile them as
# C++17, with the same warnings and both compilers, and with and without exceptions.
printf '#define main main_%s\n#include "%s.cpp"\n#undef main\n' 1 test_cxx 2 test_cxx_ownership >calls.cpp
for compiler in 'g++ -std=c++20' 'clang++ -std=c++20'; do
    for flags in '' '-fno-exceptions -fno-rtti'; do
        # shellcheck disable=SC2086
        quietly $compiler $flags $strict -isystem "$source_dir/tests/support" \
            -I"$source_dir/tests/cxx" calls.cpp
    done
done

# in_c REASON CODE
in_c() {
    printf '#include <telru/typed.h>\nstruct s { int x; };\n%s\n' "$2" >misuse.c
    # shellcheck disable=SC2086
    refuses "$1" gcc -std=c99 $strict misuse.c
}
in_c key_must_be_an_integer 'TELRU_DEFINE(c, double, int)'
in_c key_must_be_an_integer 'TELRU_DEFINE(c, struct s, int)'
in_c must_not_be_an_array 'typedef int four[4]; TELRU_DEFINE(c, int, four)'
in_c 'incompatible type' 'TELRU_DEFINE(c, int, int) void f(c *p, struct s v) { c_put(p, 1, v); }'
in_c 'incompatible pointer' 'TELRU_DEFINE(c, int, int) void f(c *p, float *v) { c_get(p, 1, v); }'
in_c 'incompatible pointer' 'TELRU_DEFINE(c, int, int) TELRU_DEFINE(d, int, int) void f(d *p) { c_remove(p, 1); }'

# The misuses are compiled together, since the header takes a while. Each line names its reason.
cat >misuse.cpp <<'END'
#include <telru/telru.hpp>
using owner = std::unique_ptr<int>;
struct plain { bool operator==(const plain &) const; };
telru::cache<int, owner> c(1);
size_t a = sizeof(telru::cache<owner, int>);                          // Key must be copyable
size_t b = sizeof(telru::cache<plain, int>);                          // Key needs a std::hash
size_t d = sizeof(telru::cache<int, std::mutex>);                     // Value must be an object that can be moved
void e() { c.get(1); }                                                // use acquire
void f() { c.get_or_load(1, [](int) { return owner(); }); }           // the loader must take nothing
void g() { c.update(1, [](owner *) { return owner(); }); }            // the step must take a const Value *
void h() { c.for_each([](int, owner &) {}); }                         // for_each: the function must take
void i() { c.remove_if([](int) { return true; }); }                   // remove_if: the test must take
void n() { telru::cache<int, int>(1, {}, [](int, int) {}); }          // on_remove must take the key
void j() { auto copy = c; }                                           // deleted copy constructor of 'telru::cache<int, owner>'
void k(telru::handle<int> &x) { auto copy = x; }                      // deleted copy constructor of 'telru::handle<int>'
void l(telru::handle<int> &x) { *x = 1; }                             // returns a const value
void m(telru::options &o) { o.ttl = 5; }                              // no viable overloaded '='
END
sed -n 's|.*// ||p' misuse.cpp >reasons
sed -i 's|//.*||' misuse.cpp
refuses error clang++ -std=c++17 -fsyntax-only -ferror-limit=0 -fno-caret-diagnostics \
    -I"$source_dir/include" misuse.cpp
while read -r reason; do
    grep error: log | grep -qF -- "$reason" || fail "no error says '$reason': $(grep error: log)"
done <reasons
