enable_language(CXX)

# UnifiedSource.cpp is the one list of the sources, so none escapes the linter.
set(sources UnifiedSource.cpp)
if(NOT TELRU_STRICT)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS UnifiedSource.cpp)
    file(STRINGS UnifiedSource.cpp sources REGEX "^#include")
    list(TRANSFORM sources REPLACE "#include \"(.*)\"" "\\1")
endif()
add_executable(bench ${sources})
set_target_properties(bench PROPERTIES CXX_STANDARD 17 CXX_STANDARD_REQUIRED ON)
target_include_directories(bench SYSTEM PRIVATE "${telru_uthash_dir}")
target_link_libraries(bench PRIVATE lru::shared Threads::Threads ${CMAKE_DL_LIBS})

# For instructions.sh, which chooses their library with LD_LIBRARY_PATH.
foreach(name count_purge count_requests)
    add_executable(${name} ${name}.c)
    target_link_libraries(${name} PRIVATE lru::shared m)
    set_target_properties(${name} PROPERTIES SKIP_BUILD_RPATH ON)
endforeach()

# A peer that is not found is left out, and the benchmark says so.
find_package(absl CONFIG QUIET)
if(absl_FOUND)
    target_compile_definitions(bench PRIVATE HAVE_ABSL)
    target_link_libraries(bench PRIVATE absl::flat_hash_map)
endif()

foreach(database leveldb rocksdb)
    string(TOUPPER ${database} upper)
    find_path(TELRU_${upper}_INCLUDE_DIR ${database}/cache.h)
    find_library(TELRU_${upper}_LIBRARY ${database})
    if(TELRU_${upper}_INCLUDE_DIR AND TELRU_${upper}_LIBRARY)
        target_compile_definitions(bench PRIVATE HAVE_${upper})
        target_include_directories(bench SYSTEM PRIVATE "${TELRU_${upper}_INCLUDE_DIR}")
        target_link_libraries(bench PRIVATE "${TELRU_${upper}_LIBRARY}")
    endif()
endforeach()

foreach(client leveldb sqlite)
    string(TOUPPER ${client} upper)
    if(TARGET ${client}_cache)
        target_compile_definitions(bench PRIVATE HAVE_${upper}_EXAMPLE)
        target_link_libraries(bench PRIVATE ${client}_cache)
    endif()
endforeach()

# The crates are built offline from the distribution's packages, in a copy that takes the lock file.
set(registry /usr/share/cargo/registry)
find_program(TELRU_CARGO cargo)
file(GLOB lru_crate ${registry}/lru-[0-9]*)
file(GLOB hashlink_crate ${registry}/hashlink-[0-9]*)
if(TELRU_CARGO AND lru_crate AND hashlink_crate)
    set(peers "${CMAKE_CURRENT_BINARY_DIR}/rust/target/release/librust_peers.so")
    add_custom_command(OUTPUT "${peers}"
        COMMAND "${CMAKE_COMMAND}" -E copy_directory "${CMAKE_CURRENT_SOURCE_DIR}/rust" rust
        COMMAND "${TELRU_CARGO}" build --quiet --release --offline --manifest-path rust/Cargo.toml
                --target-dir rust/target --config "source.crates-io.replace-with=\"system\""
                --config "source.system.directory=\"${registry}\""
        DEPENDS rust/Cargo.toml rust/src/lib.rs
        VERBATIM)
    target_sources(bench PRIVATE "${peers}")
    target_compile_definitions(bench PRIVATE HAVE_RUST)
    target_link_libraries(bench PRIVATE "${peers}")
endif()
