include(CheckSymbolExists)
include(GNUInstallDirs)

# The log reader is a library of its own, for the fuzzer.
add_library(telru_log_reader STATIC log/bytes.c log/columns.c log/fields.c log/formats.c log/headers.c
            log/http.c log/json.c log/keys.c log/lines.c log/lists.c log/log.c log/names.c log/preview.c
            log/rows.c log/server.c log/table.c log/text.c log/wrappers.c)
target_include_directories(telru_log_reader PUBLIC log)
target_compile_definitions(telru_log_reader PUBLIC _DEFAULT_SOURCE _FILE_OFFSET_BITS=64)

# Without one of these the command still builds, and names it when a file needs it.
function(telru_use_if_found name header symbol library)
    find_path(TELRU_${name}_INCLUDE_DIR ${header})
    find_library(TELRU_${name}_LIBRARY NAMES ${library} ${ARGN})
    set(works FALSE)
    if(TELRU_${name}_INCLUDE_DIR AND TELRU_${name}_LIBRARY AND TELRU_WITH_${name})
        # In a cross build they may be the host's.
        set(CMAKE_REQUIRED_INCLUDES "${TELRU_${name}_INCLUDE_DIR}")
        set(CMAKE_REQUIRED_LIBRARIES "${TELRU_${name}_LIBRARY}")
        check_symbol_exists(${symbol} ${header} TELRU_${name}_WORKS)
        set(works ${TELRU_${name}_WORKS})
    endif()
    if(works)
        target_compile_definitions(telru_log_reader PUBLIC HAVE_${name})
        target_include_directories(telru_log_reader SYSTEM PUBLIC "${TELRU_${name}_INCLUDE_DIR}")
        target_link_libraries(telru_log_reader PUBLIC "${TELRU_${name}_LIBRARY}")
    else()
        message(STATUS "telru: telru-replay is built without ${library}")
    endif()
endfunction()
telru_use_if_found(ZLIB zlib.h inflate zlib z)
telru_use_if_found(JANSSON jansson.h json_loadb jansson)

add_executable(telru-replay arguments.c chart.c main.c simulation.c)
# Linked statically where it can be, it runs from any prefix.
if(TARGET lru::static)
    target_link_libraries(telru-replay PRIVATE telru_log_reader lru::static)
else()
    target_link_libraries(telru-replay PRIVATE telru_log_reader lru::shared)
    file(RELATIVE_PATH to_libraries "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
    if(NOT APPLE AND NOT CMAKE_INSTALL_PREFIX STREQUAL /usr)
        set_target_properties(telru-replay PROPERTIES INSTALL_RPATH "$ORIGIN/${to_libraries}")
    endif()
endif()
if(UNIX)
    target_link_libraries(telru-replay PRIVATE m)
endif()
telru_warn_strictly(telru_log_reader)
telru_warn_strictly(telru-replay)

if(TELRU_INSTALL)
    install(TARGETS telru-replay DESTINATION "${CMAKE_INSTALL_BINDIR}" COMPONENT replay)
    install(FILES ../../docs/telru-replay.1 DESTINATION "${CMAKE_INSTALL_MANDIR}/man1" COMPONENT replay)
endif()
