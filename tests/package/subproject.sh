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
    consume_by_cmake "$@" -G 'Unix Makefiles'
    cmake --build c --target help | awk '/^\.\.\./ { print $2 }' >targets
    if grep -vE '^(all|clean|depend|.*_cache|.*install.*|cxx|lru|shared|static|main\..|telru_(shared|static))$' targets; then
        fail "the subproject added targets"
    fi
    grep -qx 'CMAKE_BUILD_TYPE:STRING=' c/CMakeCache.txt || fail "the subproject set the build type"
}

consume_as_subproject 'shared static' -DTELRU_SOURCE="$source_dir" -DBUILD_SHARED_LIBS=ON -DPACKAGE=telru
consume_as_subproject 'static shared' -DTELRU_GIT="file://$scratch/repository" -DWITH_CXX=ON
works c/cxx static
quietly cmake --install c --prefix application
rm -rf c
works application/bin/lru static
