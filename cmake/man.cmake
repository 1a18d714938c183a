# Builds and installs the manual pages.
find_program(TELRU_DOXYGEN doxygen)
find_program(TELRU_DOXYGEN2MAN doxygen2man)
if(NOT TELRU_DOXYGEN OR NOT TELRU_DOXYGEN2MAN)
    message(FATAL_ERROR "TELRU_BUILD_MAN needs doxygen and doxygen2man; install both.")
endif()

file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/man")
add_custom_command(OUTPUT man/man3/telru.3
    COMMAND "${CMAKE_COMMAND}" "-DINCLUDE=${PROJECT_SOURCE_DIR}/include" -DVERSION=${PROJECT_VERSION}
            "-DDOXYGEN=${TELRU_DOXYGEN}" "-DDOXYGEN2MAN=${TELRU_DOXYGEN2MAN}"
            -P "${PROJECT_SOURCE_DIR}/cmake/make-man-pages.cmake"
    DEPENDS include/telru/telru.h include/telru/collection.h include/telru/typed.h
            include/telru/intrusive.h include/telru/shm.h cmake/make-man-pages.cmake
    WORKING_DIRECTORY "${PROJECT_BINARY_DIR}/man"
    VERBATIM)
add_custom_target(telru_man ALL DEPENDS man/man3/telru.3)

if(TELRU_INSTALL)
    install(DIRECTORY "${PROJECT_BINARY_DIR}/man/man3" DESTINATION "${CMAKE_INSTALL_MANDIR}"
            COMPONENT development)
endif()
