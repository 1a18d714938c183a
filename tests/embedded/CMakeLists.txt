# The unit tests for WASI and Cortex-M. This is a project of its own, which .ci/portability builds.
cmake_minimum_required(VERSION 3.16...3.28)
project(telru_embedded_tests LANGUAGES C)
set(PLATFORM "" CACHE STRING "What runs the tests: wasi, microbit or mps2-an385")
set_property(CACHE PLATFORM PROPERTY STRINGS wasi microbit mps2-an385)

add_subdirectory(../.. telru)
enable_testing()

add_library(support OBJECT stand_ins/cmocka.c ../support/build.c ../support/image.c
            ../support/ledger.c ../support/support.c)
target_include_directories(support PUBLIC stand_ins ../support)
target_link_libraries(support PUBLIC telru::static)
target_compile_options(support PUBLIC -Werror=implicit-function-declaration)
get_directory_property(omissions DIRECTORY ../.. DEFINITION telru_omissions)
target_compile_definitions(support PRIVATE ${omissions})
if(PLATFORM STREQUAL wasi)
    target_compile_definitions(support PUBLIC _WASI_EMULATED_GETPID)
    target_link_libraries(support PUBLIC wasi-emulated-getpid)
    target_link_options(support PUBLIC LINKER:--stack-first,-z,stack-size=1048576)
else()
    target_sources(support PRIVATE stand_ins/malloc.c)
    set_source_files_properties(stand_ins/malloc.c PROPERTIES COMPILE_OPTIONS -fno-builtin)
    target_compile_definitions(support PRIVATE TELRU_TEST_NO_SYSTEM)
    # mps2-an385 has 16 MiB at this address, and run.sh enlarges the micro:bit to match.
    target_link_options(support PUBLIC --oslib=semihost --crt0=semihost
        LINKER:--defsym=__flash=0,--defsym=__flash_size=0x400000,--defsym=__stack_size=0x40000
        LINKER:--defsym=__ram=0x21000000,--defsym=__ram_size=0x1000000)
endif()

function(add_topic topic)
    add_executable(test_${topic} ${ARGN})
    target_link_libraries(test_${topic} PRIVATE support)
    add_test(NAME ${topic}
             COMMAND sh "${CMAKE_CURRENT_SOURCE_DIR}/run.sh" ${PLATFORM} $<TARGET_FILE:test_${topic}>)
    set_tests_properties(${topic} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
endfunction()

file(GLOB sources CONFIGURE_DEPENDS ../unit/test_*.c)
list(FILTER sources EXCLUDE REGEX "test_crashes\\.c$") # it needs fork
foreach(source ${sources})
    string(REGEX REPLACE ".*/test_(.*)\\.c$" "\\1" topic "${source}")
    add_topic(${topic} "${source}")
endforeach()
add_topic(intrusive_index ../intrusive/test_index.c)
add_topic(intrusive_model ../intrusive/test_model.c ../intrusive/kinds.c ../intrusive/model.c)
