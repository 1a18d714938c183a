if(NOT CMAKE_CXX_COMPILER_LOADED)
    telru_skip(cxx "it needs a C++ compiler")
    return()
endif()

add_executable(test_cxx test_cxx.cpp)
target_link_libraries(test_cxx PRIVATE telru_test_support lru::lru)
telru_register(cxx cxx test_cxx)

if(TARGET lru::static AND CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_SIZEOF_VOID_P EQUAL 8)
    add_executable(test_cxx_failures test_cxx_failures.cpp)
    target_link_libraries(test_cxx_failures PRIVATE telru_test_support lru::static)
    target_link_options(test_cxx_failures PRIVATE
                        LINKER:--wrap=malloc,--wrap=_Znwm,--wrap=_ZnwmSt11align_val_t)
    telru_register(cxx_failures cxx test_cxx_failures)
else()
    telru_skip(cxx_failures "it wraps the allocation functions of 64-bit Linux")
endif()
