# Finds uthash, a single header that only the library's own source includes.
set(telru_uthash_advice
    "Install uthash-dev (Debian, Ubuntu), uthash-devel (Fedora) or uthash (Homebrew, vcpkg, "
    "FreeBSD), or set TELRU_UTHASH_INCLUDE_DIR to the directory that holds uthash.h.")

find_path(TELRU_UTHASH_INCLUDE_DIR uthash.h PATH_SUFFIXES uthash
          DOC "The directory that holds uthash.h")
if(NOT EXISTS "${TELRU_UTHASH_INCLUDE_DIR}/uthash.h")
    message(FATAL_ERROR "telru needs uthash 2.1 or later, and found none. " ${telru_uthash_advice})
endif()

file(STRINGS "${TELRU_UTHASH_INCLUDE_DIR}/uthash.h" telru_uthash_version
     REGEX "^#define UTHASH_VERSION ")
string(REGEX MATCH "[0-9]+(\\.[0-9]+)+" telru_uthash_version "${telru_uthash_version}")
if(telru_uthash_version VERSION_LESS 2.1)
    message(FATAL_ERROR "telru needs uthash 2.1 or later, and found ${telru_uthash_version}. "
                        ${telru_uthash_advice})
endif()

# Its own directory may be the host's /usr/include, whose other headers break a cross build.
set(telru_uthash_dir "${PROJECT_BINARY_DIR}/uthash")
configure_file("${TELRU_UTHASH_INCLUDE_DIR}/uthash.h" "${telru_uthash_dir}/uthash.h" COPYONLY)
