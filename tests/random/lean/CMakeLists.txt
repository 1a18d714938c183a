# The same calls through the lean variants in fast/hot.c, and through a library that has none.
if(NOT CMAKE_BUILD_TYPE STREQUAL Release OR CMAKE_C_FLAGS MATCHES "-fsanitize"
   OR CMAKE_CROSSCOMPILING OR NOT UNIX)
    telru_skip(lean_variants "it needs a native Unix Release build without sanitizers")
    return()
endif()

telru_clone_library(telru_general)
target_compile_definitions(telru_general PRIVATE TELRU_TEST_NO_LEAN_VARIANTS
                           $<$<BOOL:${TELRU_ASSERTIONS}>:TELRU_ASSERTIONS>)
target_compile_options(telru_general PRIVATE -O1)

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
telru_register(lean_variants lean sh "${CMAKE_CURRENT_SOURCE_DIR}/compare.sh"
               $<TARGET_FILE:transcribe_general> $<TARGET_FILE:transcribe_lean>)
