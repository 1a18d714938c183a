# Installs the libraries, the headers, and the files by which CMake and pkg-config find them.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(telru_cmake_dir "${CMAKE_INSTALL_LIBDIR}/cmake/lru")
set(telru_pc_dir "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

install(DIRECTORY include/telru DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}" COMPONENT development)

# Each target has its own export file, so a packager may ship either library without the other.
foreach(kind intrusive shared static)
    if(TARGET telru_${kind})
        install(TARGETS telru_${kind} EXPORT lru-${kind}
            RUNTIME DESTINATION "${CMAKE_INSTALL_BINDIR}" COMPONENT runtime
            LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}" COMPONENT runtime
                    NAMELINK_COMPONENT development
            ARCHIVE DESTINATION "${CMAKE_INSTALL_LIBDIR}" COMPONENT development
            INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
        install(EXPORT lru-${kind} NAMESPACE lru:: FILE lru-${kind}.cmake
                DESTINATION "${telru_cmake_dir}" COMPONENT development)
        # A parent can export its own build tree only if the targets that it links are exported too.
        export(EXPORT lru-${kind} NAMESPACE lru:: FILE "${PROJECT_BINARY_DIR}/export/lru-${kind}.cmake")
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

# pkg-config leaves out the system's own directories, so that they hide no other module's, but only
# if they are spelt plainly. `cmake --install --prefix` may change the prefix, so it is read then.
# For an RPM, CPack puts a directory of its own before it. The prefix / is an empty string here.
if(NOT IS_ABSOLUTE "${CMAKE_INSTALL_LIBDIR}")
    string(CONFIGURE [[
        string(REGEX REPLACE ".*/_CPack_Packages/.*/usr$" /usr telru_prefix "${CMAKE_INSTALL_PREFIX}")
        string(REGEX REPLACE "/$" "" telru_prefix "${telru_prefix}")
        if(telru_prefix STREQUAL "/usr" OR telru_prefix STREQUAL "")
            set(telru_pc "$ENV{DESTDIR}${CMAKE_INSTALL_PREFIX}/@telru_pc_dir@/telru.pc")
            file(READ "${telru_pc}" telru_text)
            string(REGEX REPLACE "^prefix=[^\n]*" "prefix=${telru_prefix}" telru_text "${telru_text}")
            file(WRITE "${telru_pc}" "${telru_text}")
        endif()]] telru_spell_prefix @ONLY)
    install(CODE "${telru_spell_prefix}" COMPONENT development)
endif()
