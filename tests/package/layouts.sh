#!/bin/sh
# The ways in which packagers build and lay out the library.
. "$(dirname "$0")/steps.sh"

# DESTDIR, a multiarch libdir, and the shared library alone.
libdir=lib/$(cc -dumpmachine)
build_telru -DCMAKE_INSTALL_PREFIX="$scratch/usr" -DCMAKE_INSTALL_LIBDIR="$libdir" \
    -DTELRU_BUILD_STATIC=OFF -DCMAKE_BUILD_TYPE=None
quietly env DESTDIR="$scratch/stage" cmake --install b
[ ! -e usr ] || fail "DESTDIR was ignored"
if grep -rlF "$scratch/stage" stage; then fail "DESTDIR is recorded"; fi
staged=$scratch/stage$scratch/usr/$libdir
consume_by_cmake shared -Dlru_DIR="$staged/cmake/lru"
prints telru-replay "stage$scratch/usr/bin/telru-replay" --version
consume_by_pkg_config "$staged" telru shared

# Under /usr, telru's flags do not put the system's directories before those of another module.
quietly env DESTDIR="$scratch/root" cmake --install b --prefix /usr
printf 'Name: own\nDescription: own\nVersion: 1\nCflags: -I/own\nLibs: -L/own -lown\n' >own.pc
flags=$(PKG_CONFIG_LIBDIR="root/usr/$libdir/pkgconfig:." PKG_CONFIG_SYSTEM_LIBRARY_PATH="/usr/$libdir" \
    pkg-config --cflags --libs telru own | xargs)
[ "$flags" = '-I/own -ltelru -L/own -lown' ] || fail "under /usr the flags are $flags"

# Absolute directories outside the prefix, the static library alone as package managers ask for it,
# and no optional library.
build_telru -DCMAKE_INSTALL_PREFIX="$scratch/prefix" -DCMAKE_INSTALL_LIBDIR="$scratch/else/where" \
    -DCMAKE_INSTALL_INCLUDEDIR="$scratch/headers" -DBUILD_SHARED_LIBS=OFF -DTELRU_WITH_ZLIB=OFF \
    -DTELRU_WITH_JANSSON=OFF -DCMAKE_BUILD_TYPE=None
quietly cmake --install b
echo key | gzip >keys.gz
refuses 'lacks zlib' prefix/bin/telru-replay keys.gz
refuses 'lacks Jansson' prefix/bin/telru-replay "$source_dir/tests/samples/logs/events.jsonl"
grep -qx "libdir=$scratch/else/where" else/where/pkgconfig/telru.pc || fail "the absolute libdir"
consume_by_cmake static -Dlru_DIR="$scratch/else/where/cmake/lru"
consume_by_pkg_config "$scratch/else/where" telru static

configure() { rm -rf b && cmake -S "$source_dir" -B b -G 'Unix Makefiles' "$@"; }
hidden="-DCMAKE_FIND_ROOT_PATH=$scratch/nothing -DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY"
# shellcheck disable=SC2086
refuses uthash-dev configure $hidden
mkdir old new
echo '#define UTHASH_VERSION 2.0.2' >old/uthash.h
echo '#define UTHASH_VERSION 2.1.0' >new/uthash.h
refuses 2.0.2 configure -DTELRU_UTHASH_INCLUDE_DIR="$scratch/old"
# shellcheck disable=SC2086
prints 'cmocka was not found' configure $hidden -DTELRU_UTHASH_INCLUDE_DIR="$scratch/new"
if grep -rF "$scratch/new" b/src/CMakeFiles/*/flags.make; then fail "uthash's neighbours are in reach"; fi
refuses 'Turn on' configure -DTELRU_BUILD_SHARED=OFF -DTELRU_BUILD_STATIC=OFF
for option in -DTELRU_BUILD_SHARED=ON -DTELRU_BUILD_STATIC=OFF; do
    prints TELRU_BUILD_SHARED:BOOL=ON configure -L -DBUILD_SHARED_LIBS=OFF $option -DTELRU_BUILD_TESTS=OFF \
        -DTELRU_BUILD_REPLAY=OFF
done

mkdir tools
printf '#!/bin/sh\necho cmake version 3.17.5\n' >tools/cmake
printf '#!/bin/sh\necho install ok installed\n' >tools/dpkg-query # so that dev installs nothing
chmod +x tools/*
refuses 'needs CMake 3.21' env PATH="$scratch/tools:$PATH" "$source_dir/dev" demo
