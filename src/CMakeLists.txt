# fast/hot.c includes the other files, so that it can inline them.
set(sources
    api/batch.c
    api/create.c
    api/free_value.c
    api/get.c
    api/handle.c
    api/iterate.c
    api/library.c
    api/purge.c
    api/put.c
    api/remove.c
    api/resize.c
    api/stats.c
    api/traverse.c
    api/update.c
    buffer/gaps.c
    buffer/layout.c
    buffer/moving.c
    buffer/space.c
    call/tables.c
    collection/collection.c
    core/flush.c
    core/merge.c
    fast/hot.c
    features/compact.c
    features/load_table.c
    file/restore.c
    file/save.c
    file/snapshot.c
    load/load.c
    load/waiters.c
    memory/heap.c
    memory/memory.c
    os/file.c
    os/file_none.c
    os/file_posix.c
    os/file_windows.c
    os/lock.c
    os/sharing.c
    os/system_none.c
    os/system_posix.c
    os/system_windows.c
    os/tmpfs.c
    parts/allocator.c
    parts/expiry.c
    parts/ghosts.c
    parts/index.c
    parts/key.c
    shm/create.c
    shm/files.c
    shm/keys.c
    shm/loads.c
    shm/open.c
    shm/shards.c
    shm/slots.c
    shm/sweeps.c)

# These calls are rare, or spend their time in other files, so they are compiled for size.
if(CMAKE_BUILD_TYPE STREQUAL Release AND NOT MSVC AND CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
    set_property(SOURCE api/create.c api/iterate.c api/library.c api/remove.c api/resize.c api/stats.c
                        buffer/layout.c collection/collection.c core/merge.c features/load_table.c
                        file/restore.c file/save.c load/waiters.c os/file.c os/file_posix.c
                        os/sharing.c os/system_posix.c os/tmpfs.c shm/create.c shm/files.c shm/keys.c
                        shm/loads.c shm/open.c shm/slots.c shm/sweeps.c
                 PROPERTY COMPILE_OPTIONS -Os)
endif()

# -O3 makes this code a sixth larger and no quicker, so it is built with -O2, and gcc is tuned further.
set(gcc_tuning
    # Pairing two fields in a vector register stalls the next read of them.
    -fno-tree-slp-vectorize
    # Computing values early leaves the lean variants short of registers.
    -fno-tree-pre -fno-code-hoisting
    # Padding, split functions and repeated blocks take 12 KB, and gain nothing.
    -fno-align-jumps -fno-align-functions -fno-align-loops -fno-partial-inlining
    -fno-shrink-wrap-separate --param=max-grow-copy-bb-insns=2)

function(telru_add_library kind)
    string(TOUPPER ${kind} type)
    set(target telru_${kind})
    add_library(${target} ${type} ${sources})
    add_library(lru::${kind} ALIAS ${target})
    add_library(telru::${kind} ALIAS ${target})
    set_target_properties(${target} PROPERTIES
        OUTPUT_NAME telru
        EXPORT_NAME ${kind}
        C_VISIBILITY_PRESET hidden)
    # Unless the user says otherwise, the static library can be linked into a shared one.
    if(telru_has_shared_libraries AND NOT DEFINED CMAKE_POSITION_INDEPENDENT_CODE)
        set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
    endif()
    target_include_directories(${target} PUBLIC "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
    target_include_directories(${target} PRIVATE .)
    target_include_directories(${target} SYSTEM PRIVATE "${telru_uthash_dir}")
    target_compile_definitions(${target} PRIVATE _DEFAULT_SOURCE _FILE_OFFSET_BITS=64
                               ${telru_omissions})
    if(TELRU_ASSERTIONS)
        target_compile_definitions(${target} PRIVATE TELRU_ASSERTIONS)
    endif()
    target_compile_options(${target} PRIVATE
        $<$<AND:$<CONFIG:Release>,$<C_COMPILER_ID:GNU,Clang,AppleClang>>:${telru_optimisation}>
        "$<$<C_COMPILER_ID:GNU>:${gcc_tuning}>")
    # So that a static program linked with --gc-sections takes only the calls that it makes.
    if(NOT MSVC) # clang-cl has this compiler ID too, but takes other flags
        target_compile_options(${target} PRIVATE
            "$<$<C_COMPILER_ID:GNU,Clang>:-ffunction-sections;-fdata-sections>")
    endif()
    if(WIN32)
        target_link_libraries(${target} PRIVATE advapi32)
    elseif(telru_uses_threads)
        target_link_libraries(${target} PRIVATE Threads::Threads ${telru_atomic_library})
    endif()
    if(MSVC)
        target_compile_options(${target} PRIVATE $<$<C_COMPILER_ID:MSVC>:/experimental:c11atomics>)
    endif()
    telru_warn_strictly(${target})
endfunction()

if(TELRU_BUILD_STATIC)
    telru_add_library(static)
    if(MSVC) # where the DLL's import library is telru.lib
        set_target_properties(telru_static PROPERTIES OUTPUT_NAME telru_static)
    endif()
endif()

if(TELRU_BUILD_SHARED)
    telru_add_library(shared)
    set_target_properties(telru_shared PROPERTIES
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}
        DEFINE_SYMBOL TELRU_BUILDING_SHARED)
    if(UNIX AND NOT APPLE AND NOT CYGWIN)
        # The library's calls to its own public functions are direct. Of a function that is
        # inlined wherever it is called, the linker drops the plain copy.
        target_compile_options(telru_shared PRIVATE
            "$<$<C_COMPILER_ID:GNU>:-fno-semantic-interposition;-fno-plt>")
        target_link_options(telru_shared PRIVATE
            "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/telru.map"
            "LINKER:--dynamic-list=${CMAKE_CURRENT_SOURCE_DIR}/preemptible.list"
            LINKER:--gc-sections)
        set_property(TARGET telru_shared PROPERTY
            LINK_DEPENDS "${CMAKE_CURRENT_SOURCE_DIR}/telru.map"
                         "${CMAKE_CURRENT_SOURCE_DIR}/preemptible.list")
    endif()
endif()

# An application that installs itself does not install its subprojects' shared libraries.
if(TELRU_BUILD_SHARED AND (telru_is_top_level OR BUILD_SHARED_LIBS OR NOT TELRU_BUILD_STATIC))
    set(default telru_shared)
else()
    set(default telru_static)
endif()
add_library(lru::lru ALIAS ${default})
add_library(telru::telru ALIAS ${default})

# <telru/intrusive.h> has nothing to link.
add_library(telru_intrusive INTERFACE)
add_library(lru::intrusive ALIAS telru_intrusive)
add_library(telru::intrusive ALIAS telru_intrusive)
set_target_properties(telru_intrusive PROPERTIES EXPORT_NAME intrusive)
target_include_directories(telru_intrusive INTERFACE "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>")
