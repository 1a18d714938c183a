# Threads under a seeded scheduler: see trial.h.
string(TOUPPER "${CMAKE_BUILD_TYPE}" build_type)
if(NOT CMAKE_C_COMPILER_ID STREQUAL GNU OR NOT CMAKE_SYSTEM_NAME STREQUAL Linux
   OR CMAKE_CROSSCOMPILING OR NOT TARGET telru_static)
    telru_skip(schedule "it needs gcc and the static library in a native Linux build")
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

# A copy of the library in which each atomic is a call, and a shard may have a single entry.
get_target_property(library_directory telru_static SOURCE_DIR)
get_target_property(library_sources telru_static SOURCES)
list(TRANSFORM library_sources PREPEND "${library_directory}/" REGEX "^[^/]")
add_library(telru_scheduled OBJECT ${library_sources} ../model/insides.c)
target_include_directories(telru_scheduled SYSTEM PRIVATE "${telru_uthash_dir}")
target_include_directories(telru_scheduled PRIVATE
    $<TARGET_PROPERTY:telru_static,INCLUDE_DIRECTORIES>)
target_compile_definitions(telru_scheduled
    PUBLIC $<TARGET_PROPERTY:telru_static,COMPILE_DEFINITIONS>
    PRIVATE TELRU_ASSERTIONS TELRU_TEST_SMALLEST_SHARD=1)
target_compile_options(telru_scheduled PUBLIC -O1 -g1 ${sanitizers} PRIVATE -fno-inline-atomics)
target_link_options(telru_scheduled PUBLIC ${sanitizers})

add_library(telru_schedule STATIC atomics.c attempt.c buffers.c cache_calls.c callbacks.c clocks.c
            crashes.c file_calls.c handles.c history.c key_calls.c key_model.c load_calls.c
            random_calls.c scenarios.c scheduler.c setup.c system.c trial.c values.c)
target_include_directories(telru_schedule PRIVATE ../model)
target_link_libraries(telru_schedule PRIVATE telru_scheduled telru_test_support)

add_executable(test_schedule test_schedule.c)
target_link_libraries(test_schedule PRIVATE telru_schedule telru_scheduled telru_test_support)
if(TELRU_HAS_SANITIZERS)
    target_compile_definitions(telru_scheduled PUBLIC TELRU_TEST_SEALS)
    target_sources(test_schedule PRIVATE seals.c)
    target_include_directories(test_schedule PRIVATE "${library_directory}")
    target_include_directories(test_schedule SYSTEM PRIVATE "${telru_uthash_dir}")
endif()
foreach(name clock_gettime free fsync malloc mmap64 munmap nanosleep pthread_cond_broadcast
             pthread_cond_timedwait pthread_cond_wait pthread_mutex_lock pthread_mutex_unlock
             pthread_self sched_yield syscall)
    target_link_options(test_schedule PRIVATE LINKER:--wrap=${name})
endforeach()
telru_register(schedule threads test_schedule)
telru_register(schedule_has_every_call threads sh "${CMAKE_CURRENT_SOURCE_DIR}/every_call.sh"
               $<TARGET_FILE:telru_schedule>)
