# CPack's settings, for an RPM and a source tarball. Debian's packages come from debian/.
set(CPACK_PACKAGE_VENDOR "The telru authors")
set(CPACK_RESOURCE_FILE_LICENSE "${PROJECT_SOURCE_DIR}/LICENSE")

set(CPACK_GENERATOR RPM)
set(CPACK_RPM_FILE_NAME RPM-DEFAULT)
set(CPACK_RPM_PACKAGE_LICENSE MIT)
set(CPACK_RPM_PACKAGE_GROUP System/Libraries)
set(CPACK_RPM_PACKAGE_DESCRIPTION
    "A least-recently-used cache with byte budgets, expiry, handles, loading and shards.")
set(CPACK_RPM_EXCLUDE_FROM_AUTO_FILELIST_ADDITION
    /usr/${CMAKE_INSTALL_LIBDIR} /usr/${CMAKE_INSTALL_LIBDIR}/cmake
    /usr/${CMAKE_INSTALL_LIBDIR}/pkgconfig /usr/share/licenses /usr/share/man /usr/share/man/man1
    /usr/share/man/man3)
file(WRITE "${PROJECT_BINARY_DIR}/ldconfig.sh" "/sbin/ldconfig\n")
set(CPACK_RPM_POST_INSTALL_SCRIPT_FILE "${PROJECT_BINARY_DIR}/ldconfig.sh")
set(CPACK_RPM_POST_UNINSTALL_SCRIPT_FILE "${PROJECT_BINARY_DIR}/ldconfig.sh")
install(FILES LICENSE DESTINATION "${CMAKE_INSTALL_DATADIR}/licenses/telru" COMPONENT runtime)

# The tarball takes the project's own top-level names, and so no build directory.
set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_SOURCE_PACKAGE_FILE_NAME telru-${PROJECT_VERSION})
set(CPACK_VERBATIM_VARIABLES ON)
file(GLOB telru_strays LIST_DIRECTORIES true "${PROJECT_SOURCE_DIR}/*")
list(FILTER telru_strays EXCLUDE REGEX
     "/(CMakeLists.txt|CMakePresets.json|LICENSE|README.md|cmake|debian|dev|docs|include|src|tests|\\.ci|\\.clang-[a-z]+)$")
list(TRANSFORM telru_strays REPLACE "([][+.*()^$?|])" "\\\\\\1")
list(TRANSFORM telru_strays PREPEND "^")
list(TRANSFORM telru_strays APPEND "(/|$)" OUTPUT_VARIABLE CPACK_SOURCE_IGNORE_FILES)
include(CPack)
