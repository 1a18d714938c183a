# The same calls through the lean copies in fast/hot.c, and through a library that has none.
if(NOT CMAKE_BUILD_TYPE STREQUAL Release OR CMAKE_C_FLAGS MATCHES "-fsanitize"
   OR CMAKE_CROSSCOMPILING OR NOT UNIX)
    telru_skip(lean_copies "it needs a native Unix Release build without sanitizers")
    return()
endif()

get_target_property(original lru::lru ALIASED_TARGET)
get_target_property(library_sources ${original} SOURCES)
list(TRANSFORM library_sources PREPEND "${PROJECT_SOURCE_DIR}/src/" REGEX "^[^/]")
add_library(telru_general STATIC ${library_sources})
target_include_directories(telru_general SYSTEM PRIVATE "${telru_uthash_dir}")
target_include_directories(telru_general PRIVATE $<TARGET_PROPERTY:${original},INCLUDE_DIRECTORIES>)
target_compile_definitions(telru_general PRIVATE $<TARGET_PROPERTY:${original},COMPILE_DEFINITIONS>
                           TELRU_TEST_NO_LEAN_COPIES)
target_compile_options(telru_general PRIVATE -O1)
get_property(libraries TARGET ${original} PROPERTY LINK_LIBRARIES)
target_link_libraries(telru_general PRIVATE ${libraries})

add_library(telru_transcript OBJECT calls.c setups.c)
target_include_directories(telru_transcript PRIVATE ../../support "${PROJECT_SOURCE_DIR}/include")
add_executable(transcribe_general)
target_link_libraries(transcribe_general PRIVATE telru_transcript telru_general)
add_executable(transcribe_lean)
if(TARGET telru_optimised) # otherwise the library itself has no assertions
    target_link_libraries(transcribe_lean PRIVATE telru_transcript telru_optimised)
else()
    target_link_libraries(transcribe_lean PRIVATE telru_transcript lru::lru)
endif()
telru_register(lean_copies lean sh "${CMAKE_CURRENT_SOURCE_DIR}/compare.sh"
               $<TARGET_FILE:transcribe_general> $<TARGET_FILE:transcribe_lean>)
