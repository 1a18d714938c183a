# Installs the libraries, the headers, and the files by which CMake and pkg-config find them.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(telru_cmake_dir "${CMAKE_INSTALL_LIBDIR}/cmake/lru")
set(telru_pc_dir "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

install(DIRECTORY include/telru DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}" COMPONENT development)

# Each library has its own export file, so a packager may ship either without the other.
foreach(kind shared static)
    if(TARGET telru_${kind})
        install(TARGETS telru_${kind} EXPORT lru-${kind}
            RUNTIME DESTINATION "${CMAKE_INSTALL_BINDIR}" COMPONENT runtime
            LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}" COMPONENT runtime
                    NAMELINK_COMPONENT development
            ARCHIVE DESTINATION "${CMAKE_INSTALL_LIBDIR}" COMPONENT development
            INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
        install(EXPORT lru-${kind} NAMESPACE lru:: FILE lru-${kind}.cmake
                DESTINATION "${telru_cmake_dir}" COMPONENT development)
    endif()
endforeach()

# The names by which the config file sees whether each library is really there.
set(telru_static_glob "${CMAKE_STATIC_LIBRARY_PREFIX}telru*${CMAKE_STATIC_LIBRARY_SUFFIX}")
if(CMAKE_IMPORT_LIBRARY_SUFFIX)
    set(telru_shared_glob "${CMAKE_IMPORT_LIBRARY_PREFIX}telru*${CMAKE_IMPORT_LIBRARY_SUFFIX}")
else()
    set(telru_shared_glob "${CMAKE_SHARED_LIBRARY_PREFIX}telru*${CMAKE_SHARED_LIBRARY_SUFFIX}*")
endif()
file(RELATIVE_PATH telru_up_to_prefix "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_PREFIX}")
foreach(name lru telru)
    configure_file(cmake/${name}-config.cmake.in ${name}-config.cmake @ONLY)
    write_basic_package_version_file(${name}-config-version.cmake COMPATIBILITY SameMajorVersion)
    install(FILES "${PROJECT_BINARY_DIR}/${name}-config.cmake"
                  "${PROJECT_BINARY_DIR}/${name}-config-version.cmake"
            DESTINATION "${CMAKE_INSTALL_LIBDIR}/cmake/${name}" COMPONENT development)
endforeach()

# pkg-config finds the prefix from the file's own place, so the prefix can move. A directory that
# was given as an absolute path stays as given.
if(IS_ABSOLUTE "${CMAKE_INSTALL_LIBDIR}")
    set(telru_pc_prefix "${CMAKE_INSTALL_PREFIX}")
else()
    file(RELATIVE_PATH telru_pc_prefix "${PROJECT_BINARY_DIR}/${telru_pc_dir}"
         "${PROJECT_BINARY_DIR}")
    string(REGEX REPLACE "/$" "" telru_pc_prefix "\${pcfiledir}/${telru_pc_prefix}")
endif()
foreach(dir LIBDIR INCLUDEDIR)
    set(telru_pc_${dir} "${CMAKE_INSTALL_${dir}}")
    if(NOT IS_ABSOLUTE "${telru_pc_${dir}}")
        set(telru_pc_${dir} "\${prefix}/${telru_pc_${dir}}")
    endif()
endforeach()
if(WIN32)
    set(telru_pc_private -ladvapi32)
elseif(telru_uses_threads)
    string(STRIP "-pthread ${telru_atomic_library}" telru_pc_private)
endif()
if(NOT TELRU_BUILD_SHARED) # then every user links statically, with --static or without
    set(telru_pc_static_only " ${telru_pc_private}")
endif()
foreach(name telru lru)
    configure_file(cmake/${name}.pc.in ${name}.pc @ONLY)
    install(FILES "${PROJECT_BINARY_DIR}/${name}.pc" DESTINATION "${telru_pc_dir}"
            COMPONENT development)
endforeach()
