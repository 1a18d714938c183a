#!/bin/sh
# usage: check.sh [update]
# Fails if the library breaks the ABI in the baseline. Additions pass, and `update` records them.
# Then shows, on altered copies of the source, that the check tells the two apart.
. "$(dirname "$0")/../support/common.sh"
baseline=$source_dir/tests/abi/libtelru.abi
[ "$(uname -m)" = x86_64 ] || { echo "skipped: the ABI baseline is for x86-64" && exit 0; }

# build_copy [SED_SCRIPT]: builds a copy of the source, altered by the script
build_copy() {
    rm -rf copy && mkdir copy
    (cd "$source_dir" && cp -R CMakeLists.txt cmake include src "$scratch/copy")
    sed -i -e "${1-}" copy/include/telru/* copy/src/telru.map copy/src/*/*.[ch]
    quietly cmake -S copy -B copy/b -DCMAKE_BUILD_TYPE=Debug -DCMAKE_C_COMPILER=gcc -DCMAKE_RULE_MESSAGES=OFF \
        -DTELRU_BUILD_STATIC=OFF -DTELRU_BUILD_TESTS=OFF -DTELRU_BUILD_REPLAY=OFF -DTELRU_INSTALL=OFF
    cmake --build copy/b -j 2
}

# describe [SED_SCRIPT]: writes that copy's ABI to current.abi
describe() {
    (build_copy "$@") >built 2>&1 || fail "$(cat built)"
    abidw --no-corpus-path --no-comp-dir-path --no-show-locs --short-locs --no-elf-needed \
        --drop-undefined-syms --drop-private-types --exported-interfaces-only --type-id-style hash \
        --headers-dir copy/include/telru copy/b/src/libtelru.so >current.abi
}

# A struct that begins with its own size may gain fields at the end or in its reserved bytes, so those
# are cut out first. abidiff's own rule for this would hide every other change to the struct too.
cut_growth() { awk -F "'" -f "$source_dir/tests/abi/cut-growth.awk" "$baseline" "$1"; }
is_compatible() {
    cut_growth "$baseline" >old.abi
    cut_growth current.abi >new.abi
    abidiff --no-added-syms old.abi new.abi
}

describe
is_compatible || fail "the ABI is broken"
[ "${1-}" != update ] || cp current.abi "$baseline"

passes() { describe "$2" && { is_compatible || fail "$1 was taken for a break"; }; }
breaks() { describe "$2" && if is_compatible >log; then fail "$1 was not noticed"; fi; }

new_field='s/^} telru_options;/uint64_t extra; &/; s/5 \* sizeof(uint64_t) +/8 + &/'
passes "an addition" "$new_field"'
    s/^    uint8_t reserved_too\[3\];/bool extra_flag; uint8_t reserved_too[2];/
    s/7 \* sizeof(bool) +/1 + &/
    s/^    TELRU_BAD_FILE = 12/TELRU_EXTRA = 99, &/
    s/^    telru_version;/& telru_extra;/
    s/^const char \*telru_version(void)$/TELRU_API int telru_extra(void) { return 0; } &/
    s/^    telru_status put_refusal;/& int extra;/'
breaks "a removed function" '/^    telru_evict;/d'
breaks "a changed result" 's/uint64_t telru_weight(/uint32_t telru_weight(/'
breaks "a renumbered status" 's/TELRU_STALE = 7/TELRU_STALE = 17/'
breaks "a larger iterator" 's/private_numbers\[6\]/private_numbers[7]/'
breaks "a field in the middle" 's/^    bool thread_safe;/uint64_t extra; &/'
breaks "a changed field beside an addition" "$new_field"'; s/^    uint64_t default_ttl_ms;/uint32_t default_ttl_ms;/'
refuses 'telru_options has padding' build_copy 's/^} telru_options;/bool extra; &/'
echo "abi: compatible with the baseline"
