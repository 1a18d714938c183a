# Threads under a seeded scheduler: see trial.h.
string(TOUPPER "${CMAKE_BUILD_TYPE}" build_type)
if(NOT CMAKE_C_COMPILER_ID STREQUAL GNU OR NOT CMAKE_SYSTEM_NAME STREQUAL Linux
   OR CMAKE_CROSSCOMPILING)
    telru_skip(schedule "it needs gcc in a native Linux build")
    return()
endif()
if("${CMAKE_C_FLAGS} ${CMAKE_C_FLAGS_${build_type}}" MATCHES "-fsanitize")
    telru_skip(schedule "it brings its own sanitizers, and this build has one already")
    return()
endif()
include(CheckSymbolExists)
check_symbol_exists(__GLIBC__ features.h TELRU_HAS_GLIBC)
if(NOT TELRU_HAS_GLIBC)
    telru_skip(schedule "it needs makecontext, and replaces functions by their names in glibc")
    return()
endif()

include(CheckCSourceRuns)
set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
list(JOIN sanitizers " " CMAKE_REQUIRED_FLAGS)
check_c_source_runs("int main(void) { return 0; }" TELRU_HAS_SANITIZERS)
if(NOT TELRU_HAS_SANITIZERS)
    message(STATUS "telru: gcc's sanitizers do not work here, so the scheduled test has none")
    set(sanitizers "")
endif()

# In this copy of the library each atomic is a call, and a shard may have a single entry.
telru_clone_library(telru_scheduled)
target_compile_definitions(telru_scheduled PRIVATE TELRU_ASSERTIONS TELRU_TEST_SMALLEST_SHARD=1)
target_compile_options(telru_scheduled PUBLIC -O1 -g1 ${sanitizers} PRIVATE -fno-inline-atomics)
target_link_options(telru_scheduled PUBLIC ${sanitizers})

add_executable(test_schedule atomics.c attempt.c buffers.c cache_calls.c callbacks.c clocks.c
               crashes.c file_calls.c handles.c history.c key_calls.c key_model.c load_calls.c
               random_calls.c scenarios.c scheduler.c setup.c system.c test_schedule.c trial.c
               values.c ../model/insides.c)
target_compile_definitions(test_schedule PRIVATE _DEFAULT_SOURCE _FILE_OFFSET_BITS=64)
target_include_directories(test_schedule PRIVATE ../model "${PROJECT_SOURCE_DIR}/src")
target_include_directories(test_schedule SYSTEM PRIVATE "${telru_uthash_dir}")
target_link_libraries(test_schedule PRIVATE telru_scheduled telru_test_support)
if(TELRU_HAS_SANITIZERS)
    target_compile_definitions(telru_scheduled PUBLIC TELRU_TEST_SEALS)
    target_sources(test_schedule PRIVATE seals.c)
endif()
telru_wrap(test_schedule clock_gettime free fsync malloc mmap64 munmap nanosleep
           pthread_cond_broadcast pthread_cond_timedwait pthread_cond_wait pthread_mutex_lock
           pthread_mutex_unlock pthread_self sched_yield syscall)
telru_register(schedule threads test_schedule)
telru_register(schedule_has_every_call threads sh "${CMAKE_CURRENT_SOURCE_DIR}/every_call.sh"
               "$<JOIN:$<TARGET_OBJECTS:test_schedule>,:>")
