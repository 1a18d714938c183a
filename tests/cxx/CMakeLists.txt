if(NOT CMAKE_CXX_COMPILER_LOADED)
    telru_skip(cxx "it needs a C++ compiler")
    return()
endif()

function(telru_add_cxx_test name library)
    add_executable(test_${name} ${ARGN})
    target_link_libraries(test_${name} PRIVATE telru_test_support ${library})
    if(TELRU_STRICT AND NOT MSVC) # for the sake of telru.hpp, whose templates they instantiate
        target_compile_options(test_${name} PRIVATE -Wconversion)
    endif()
    telru_register(${name} cxx test_${name})
endfunction()

foreach(topic cxx cxx_ownership)
    telru_add_cxx_test(${topic} lru::lru test_${topic}.cpp)
    if(UNIX)
        telru_add_cxx_test(${topic}_without_exceptions lru::lru test_${topic}.cpp)
        target_compile_options(test_${topic}_without_exceptions PRIVATE -fno-exceptions -fno-rtti
                               $<$<NOT:$<BOOL:${TELRU_STRICT}>>:-O0>) # which compiles far sooner
    else()
        telru_skip(${topic}_without_exceptions "it needs fork, to see a call abort")
    endif()
endforeach()

if(NOT MSVC)
    telru_add_cxx_test(cxx_mixed lru::lru mixed_without_exceptions.cpp test_cxx_mixed.cpp)
    target_compile_options(test_cxx_mixed PRIVATE -O0)
    set_source_files_properties(mixed_without_exceptions.cpp PROPERTIES COMPILE_OPTIONS -fno-exceptions)
else()
    telru_skip(cxx_mixed "it needs g++ or clang++")
endif()

if(TARGET lru::static AND CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_SIZEOF_VOID_P EQUAL 8)
    telru_add_cxx_test(cxx_failures lru::static test_cxx_failures.cpp)
    telru_wrap(test_cxx_failures malloc _Znwm _ZnwmSt11align_val_t)
else()
    telru_skip(cxx_failures "it wraps the allocation functions of 64-bit Linux")
endif()

# These run the system's compiler themselves.
if(TARGET test_cxx_failures AND NOT CMAKE_CROSSCOMPILING AND NOT CMAKE_C_FLAGS MATCHES "sanitize|coverage")
    telru_register(cxx_released_1.2.0 package sh "${CMAKE_CURRENT_SOURCE_DIR}/released.sh"
                   $<TARGET_FILE:lru::static> bc36567ed43e63c0ed71dbe13d882ddfc04ae535)
    telru_register(cxx_minimal package sh "${CMAKE_CURRENT_SOURCE_DIR}/minimal.sh" "${telru_uthash_dir}")
    telru_register(cxx_libcxx package sh "${CMAKE_CURRENT_SOURCE_DIR}/libcxx.sh" $<TARGET_FILE:lru::static>)
else()
    telru_skip(cxx_released_1.2.0 "it needs the static library in a plain native build for 64-bit Linux")
    telru_skip(cxx_libcxx "it needs the static library in a plain native build for 64-bit Linux")
    telru_skip(cxx_minimal "it needs a plain native build for 64-bit Linux")
endif()
