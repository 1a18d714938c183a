#!/bin/sh
# As a subproject, telru offers the same targets and leaves the rest of the build alone.
. "$(dirname "$0")/steps.sh"
requires git

mkdir repository
(cd "$source_dir" && cp -R CMakeLists.txt LICENSE cmake docs include src tests "$scratch/repository")
in_repository() {
    quietly git -C repository -c user.name=test -c user.email=test@example.invalid \
        -c commit.gpgsign=false "$@"
}
in_repository init
in_repository checkout -b main
in_repository add .
in_repository commit -m 'The source under test'

# consume_as_subproject 'KIND...' OPTION...
consume_as_subproject() {
    consume_by_cmake "$@"
    cmake --build c --target help | awk '/^\.\.\./ { print $2 }' >targets
    if grep -vE '^(all|clean|depend|.*_cache|.*install.*|cxx|lru|shared|static|intrusive|(main|intrusive)\..|telru_(shared|static))$' targets; then
        fail "the subproject added targets"
    fi
    grep -qx 'CMAKE_BUILD_TYPE:STRING=' c/CMakeCache.txt || fail "the subproject set the build type"
}

static_flags() {
    find c -path '*/telru_static.dir/flags.make' -exec cat {} +
}

consume_as_subproject 'shared static' -DTELRU_SOURCE="$source_dir" -DBUILD_SHARED_LIBS=ON -DPACKAGE=telru \
    -DTELRU_INSTALL=ON
prints lru::static cat c/wrapper.cmake
prints -fPIC static_flags

consume_as_subproject 'static shared' -DTELRU_GIT="file://$scratch/repository" -DWITH_CXX=ON \
    -DBUILD_SHARED_LIBS=OFF -DCMAKE_POSITION_INDEPENDENT_CODE=OFF
prints C_FLAGS static_flags
if grep -F -- -fPIC log; then fail "CMAKE_POSITION_INDEPENDENT_CODE is ignored"; fi
works c/cxx static
quietly cmake --install c --prefix application
rm -rf c
works application/bin/lru static

mkdir -p meson/subprojects
mv repository meson/subprojects/telru
consume_by_meson 2 static
