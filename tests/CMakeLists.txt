add_library(telru_test_support STATIC support/image.c support/ledger.c support/support.c)
target_include_directories(telru_test_support PUBLIC support "${PROJECT_SOURCE_DIR}/include")
target_include_directories(telru_test_support SYSTEM PUBLIC "${TELRU_CMOCKA_INCLUDE_DIR}")
target_link_libraries(telru_test_support PUBLIC "${TELRU_CMOCKA_LIBRARY}" Threads::Threads)

function(telru_register name label)
    add_test(NAME ${name} COMMAND ${ARGN})
    set_tests_properties(${name} PROPERTIES LABELS ${label} SKIP_RETURN_CODE 77 TIMEOUT 300)
endfunction()

# Stands in for a test that cannot be built here, so that ctest lists it as skipped.
function(telru_skip name reason)
    add_test(NAME ${name} COMMAND "${CMAKE_COMMAND}" -E echo "skipped: ${reason}")
    set_tests_properties(${name} PROPERTIES SKIP_REGULAR_EXPRESSION skipped)
endfunction()

# One cmocka program a topic.
function(telru_add_test directory topic library)
    add_executable(test_${topic} ${directory}/test_${topic}.c)
    target_link_libraries(test_${topic} PRIVATE telru_test_support ${library})
    telru_register(${topic} ${directory} test_${topic})
endfunction()

foreach(topic adaptive arguments batches callbacks collection copies expiry files handles iterators
              keys lifetimes memory origins ownership pinning shards traces updates weights)
    telru_add_test(unit ${topic} lru::lru)
endforeach()
set_tests_properties(files PROPERTIES ENVIRONMENT "TELRU_SAMPLES=${CMAKE_CURRENT_SOURCE_DIR}/samples")
if(UNIX)
    telru_add_test(unit crashes lru::lru)
    target_compile_definitions(test_crashes PRIVATE _FILE_OFFSET_BITS=64)
else()
    telru_skip(crashes "it needs fork and setrlimit")
endif()
foreach(topic meetings readers stress)
    telru_add_test(threads ${topic} lru::lru)
endforeach()
if(TARGET lru::shared AND CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT CMAKE_CROSSCOMPILING)
    telru_register(released package sh "${CMAKE_CURRENT_SOURCE_DIR}/abi/released.sh"
                   $<TARGET_FILE:telru_shared>)
else()
    telru_skip(released "it needs the shared library in a native Linux build")
endif()

# Tests of the library's insides need its hidden symbols, which the shared library does not offer.
if(TARGET lru::static)
    add_library(telru_insides INTERFACE)
    target_include_directories(telru_insides INTERFACE "${PROJECT_SOURCE_DIR}/src")
    target_include_directories(telru_insides SYSTEM INTERFACE "${telru_uthash_dir}")
    target_link_libraries(telru_insides INTERFACE lru::static)
    telru_add_test(insides hash telru_insides)
    if(CMAKE_SYSTEM_NAME STREQUAL Linux)
        telru_add_test(insides platform telru_insides)
        foreach(name clock_gettime madvise mmap mmap64 pthread_cond_init pthread_mutex_destroy
                     pthread_mutex_init read syscall)
            target_link_options(test_platform PRIVATE LINKER:--wrap=${name})
        endforeach()
    else()
        telru_skip(platform "it wraps Linux's calls")
    endif()

    add_library(telru_model STATIC model/calls.c model/checks.c model/collection_trial.c
                model/files.c model/insides.c model/items.c model/reference.c model/stores.c
                model/traversals.c model/trial.c)
    target_link_libraries(telru_model PUBLIC telru_test_support telru_insides)
    telru_add_test(model model telru_model)
else()
    telru_skip(insides "the model test and its kind need TELRU_BUILD_STATIC")
endif()

add_subdirectory(examples)
add_subdirectory(fuzz)
add_subdirectory(replay)
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT CMAKE_CROSSCOMPILING)
    # Each of these builds and installs its own copy of the library.
    foreach(script installed layouts manual single_file subproject versions)
        telru_register(${script} package sh "${CMAKE_CURRENT_SOURCE_DIR}/package/${script}.sh")
    endforeach()
else()
    telru_skip(package "the package tests need a native Linux build")
endif()
