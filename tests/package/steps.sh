# shellcheck shell=sh
# Building, installing and consuming the library, for the package tests.
. "$(dirname "$0")/../support/common.sh"
requires cmake cc pkg-config readelf
unset CFLAGS LDFLAGS DESTDIR CMAKE_BUILD_TYPE MAKEFLAGS
consumer=$source_dir/tests/package/consumer

# build_telru OPTION...: into ./b
build_telru() {
    rm -rf b
    quietly cmake -S "$source_dir" -B b -DTELRU_BUILD_TESTS=OFF -DCMAKE_RULE_MESSAGES=OFF "$@"
    quietly cmake --build b -j 2
}

# works PROGRAM shared|static
works() {
    prints 'works' "$1"
    linked=static
    if readelf -d "$1" | grep -qF '[libtelru.so.1]'; then linked=shared; fi
    [ $linked = "$2" ] || fail "$1 is $linked, not $2"
}

# consume_by_cmake 'KIND...' OPTION...: those kinds exist, and lru::lru is the first.
consume_by_cmake() {
    kinds=$1
    shift
    rm -rf c
    quietly cmake -S "$consumer" -B c -G 'Unix Makefiles' -DCMAKE_RULE_MESSAGES=OFF "$@"
    quietly cmake --build c -j 2
    works c/lru "${kinds%% *}"
    prints works c/intrusive
    quietly cat c/CMakeFiles/intrusive.dir/link.txt
    if grep -E 'libtelru|pthread' log; then fail "the target intrusive links these"; fi
    for kind in shared static; do
        case $kinds in
        *$kind*) works c/$kind $kind ;;
        *) [ ! -e c/$kind ] || fail "lru::$kind should not exist" ;;
        esac
    done
}

# consume_by_pkg_config LIBDIR MODULE shared|static [--static]
consume_by_pkg_config() {
    flags=$(PKG_CONFIG_LIBDIR=$1/pkgconfig pkg-config --cflags --libs "$2" ${4:+"$4"})
    # shellcheck disable=SC2086
    quietly cc "$consumer/main.c" $flags ${4:+-static} -Wl,-rpath,"$1" -o by-pkg-config
    works ./by-pkg-config "$3"
}

# consume_by_meson NUMBER shared|static: builds ./meson with that block of Meson from the manual.
consume_by_meson() {
    if ! command -v meson >/dev/null; then
        echo "skipped: the part that needs meson"
        return
    fi
    mkdir -p meson
    block docs/building.md meson "$1" >meson/meson.build
    cp "$consumer/main.c" meson/app.c
    quietly meson setup meson/b meson
    quietly meson compile -C meson/b -j 2
    works meson/b/app "$2"
}

# blocks DOCUMENT LANGUAGE: the document's blocks of code in that language, with their fences.
blocks() {
    sed -n "/^\`\`\`$2\$/,/^\`\`\`\$/p" "$source_dir/$1"
}

# block DOCUMENT LANGUAGE [NUMBER]: the text of one of those, by default the first.
block() {
    blocks "$1" "$2" | awk -v wanted="${3:-1}" '/^```/ { fences++; next } fences == 2 * wanted - 1'
}

# The functions that the version script lists, sorted.
listed_symbols() {
    sed -n 's/^ *\(telru_[a-z_]*\);$/\1/p' "$source_dir/src/telru.map" | sort
}
