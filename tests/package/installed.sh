#!/bin/sh
# The plain build, installed and then moved, serves every kind of consumer.
. "$(dirname "$0")/steps.sh"
requires c++ nm

build_telru -DCMAKE_INSTALL_PREFIX="$scratch/first" -DCMAKE_INSTALL_LIBDIR=lib \
    -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DCMAKE_CXX_COMPILER=/nonexistent
grep '"command"' b/compile_commands.json >commands
if grep -E -- '-Werror|-flto|-fsanitize|-march' commands; then fail "a forced flag"; fi
if grep -v src/replay/ commands | grep -v -- '-O[23] -DNDEBUG.* -fPIC'; then fail "not optimised and PIC"; fi
quietly cmake --install b
cp b/CMakeFiles/*/CMakeCCompiler.cmake compiler
rm -rf b
mv first moved
lib=$scratch/moved/lib
prints 'lru,2,8,2' moved/bin/telru-replay --csv "$source_dir/tests/samples/logs/server.log" 2
[ -s moved/share/man/man1/telru-replay.1 ] || fail "the command's manual page"
if [ "$(uname -m)" = x86_64 ] && grep -q 'COMPILER_ID "GNU"' compiler; then
    sh "$source_dir/tests/package/size.sh" "$lib"
else
    echo "skipped: the limits on size, which are for gcc on x86-64"
fi

if grep -rlF -e "$scratch" -e "$source_dir" -e uthash "$lib/cmake" "$lib/pkgconfig"; then
    fail "a build path or the private dependency is installed"
fi
[ "$(cd moved/include && echo ./*/*)" = \
    './telru/collection.h ./telru/intrusive.h ./telru/shm.h ./telru/telru.h ./telru/telru.hpp ./telru/typed.h' ] ||
    fail "the headers"
if grep -E 'uthash|pthread' moved/include/telru/*; then fail "a private type shows"; fi

consume_by_cmake 'shared static' -DCMAKE_PREFIX_PATH="$scratch/moved" -DWITH_CXX=ON
works c/cxx shared
cp -R moved 'prefix[1]'
consume_by_cmake 'shared static' -DCMAKE_PREFIX_PATH="$scratch/prefix[1]" -DPACKAGE=telru -DCOMPONENTS=intrusive
for module in telru lru; do
    consume_by_pkg_config "$lib" $module shared
    consume_by_pkg_config "$lib" $module static --static
    prints -pthread env PKG_CONFIG_LIBDIR="$lib/pkgconfig" pkg-config --static --libs $module
done
(export PKG_CONFIG_PATH="$lib/pkgconfig" && consume_by_meson 1 shared)
grep -qF Threads::Threads "$lib/cmake/lru/lru-static.cmake" || fail "static users lack threads"
quietly cc -shared -Wl,--whole-archive "$lib/libtelru.a" -Wl,--no-whole-archive -o plugin.so

for compiler in 'cc -x c -std=c99' 'c++ -x c++ -std=c++11'; do
    strict="$compiler -Wall -Wextra -Wpedantic -Werror -Imoved/include"
    for header in telru collection intrusive shm; do
        echo "#include <telru/$header.h>" >alone
        # shellcheck disable=SC2086
        quietly $strict -fsyntax-only alone
    done
    # shellcheck disable=SC2086
    quietly $strict "$consumer/main.c" -L"$lib" -ltelru -Wl,-rpath,"$lib" -o strict
    works ./strict shared
done

listed_symbols >listed
nm -D --defined-only "$lib/libtelru.so" | awk '$2 != "A" { print $3 }' >versioned
sed 's/@@TELRU_[0-9.]*$//' versioned | sort | diff listed - || fail "the exported symbols"
if grep -v @@TELRU_ versioned; then fail "a symbol has no version"; fi
grep -h '^TELRU_API' moved/include/telru/* | sed 's/(.*//; s/.*[ *]//' | sort | diff listed - ||
    fail "the declared functions"
if nm -g --defined-only "$lib/libtelru.a" | awk 'NF == 3 && $3 !~ /^(telru_|__x86)/' | grep .; then
    fail "the static library takes a foreign name"
fi
if nm "$lib/libtelru.a" | grep -E ' [BbCDd] | U (exit|_exit|abort|__assert_fail|f?printf|f?puts)$'; then
    fail "the library has global state, or can exit or print"
fi
prints '[libtelru.so.1]' readelf -d "$lib/libtelru.so"
if grep NEEDED log | grep -vE 'libc\.|libpthread\.|ld-linux'; then fail "an extra dependency"; fi

# Built with this header, a program with a loader cannot start on a library that lacks room for it.
echo '#include <telru/telru.h>
int main(void) { return telru_get_or_load(0, 0, 0, 0, 0, 0); }' >loads.c
quietly cc -Imoved/include loads.c -L"$lib" -ltelru -o loads
prints 'Name: TELRU_1.1' readelf -V loads

# The README's program, linked in its two ways, and the guide's first in C++.
mkdir readme
block README.md c >readme/app.c
block docs/guide.md cpp >readme/app.cpp
quietly c++ -std=c++17 -Imoved/include readme/app.cpp -L"$lib" -ltelru -o readme/cxx
block README.md cmake >readme/CMakeLists.txt
quietly cmake -S readme -B readme/b -DCMAKE_PREFIX_PATH="$scratch/moved"
quietly cmake --build readme/b
quietly env PKG_CONFIG_PATH="$lib/pkgconfig" sh -c "cd readme && $(blocks README.md sh | grep pkg-config)"
for app in readme/b/app readme/app; do
    prints "$(block README.md text | tail -n 1)" env LD_LIBRARY_PATH="$lib" $app
done
prints 'working out 8' env LD_LIBRARY_PATH="$lib" readme/cxx

# vcpkg moves the CMake files to share/, and takes a level off the way up to the prefix.
cp -R moved port
mv port/lib/cmake/* port/share
for kind in intrusive shared static; do
    # shellcheck disable=SC2016
    sed -i '0,/^get_filename_component(_IMPORT_PREFIX "${_IMPORT_PREFIX}" PATH)/{//d}' port/share/lru/lru-$kind.cmake
done
consume_by_cmake 'shared static' -DCMAKE_PREFIX_PATH="$scratch/port" -DPACKAGE=telru

# A packager may leave either library out.
mv "$lib/libtelru.a" .
consume_by_cmake shared -DCMAKE_PREFIX_PATH="$scratch/moved"
refuses 'no static telru' cmake -S "$consumer" -B c -DCOMPONENTS=static
refuses 'no static telru' cmake -S "$consumer" -B c -DCOMPONENTS=static -DPACKAGE=telru
mv libtelru.a "$lib"
rm "$lib"/libtelru.so*
consume_by_cmake static -DCMAKE_PREFIX_PATH="$scratch/moved"
