# What the target platform has: an operating system, threads and programs, and shared libraries.

# A toolchain file may name the system after its board, so in a cross build the compiler is asked.
function(telru_check_for_system)
    include(CheckCSourceCompiles)
    set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
    set(CMAKE_REQUIRED_INCLUDES "${PROJECT_SOURCE_DIR}/src")
    check_c_source_compiles("#include <os/config.h>
                             extern char has_system[HAS_SYSTEM ? 1 : -1];" TELRU_HAS_SYSTEM)
endfunction()

set(telru_is_firmware OFF)
if(CMAKE_SYSTEM_NAME MATCHES "^Generic")
    set(telru_is_firmware ON)
elseif(CMAKE_CROSSCOMPILING)
    telru_check_for_system()
    if(NOT TELRU_HAS_SYSTEM)
        set(telru_is_firmware ON)
    endif()
endif()

set(telru_is_hosted ON)
if(telru_is_firmware OR CMAKE_SYSTEM_NAME MATCHES "^(WASI|Emscripten)$")
    set(telru_is_hosted OFF)
endif()

get_property(telru_has_shared_libraries GLOBAL PROPERTY TARGET_SUPPORTS_SHARED_LIBS)
if(NOT telru_has_shared_libraries OR telru_is_firmware OR CMAKE_SYSTEM_NAME STREQUAL WASI)
    set(telru_has_shared_libraries OFF)
endif()
