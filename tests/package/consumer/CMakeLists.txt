# A user's project. It gets telru by find_package, or from TELRU_GIT or TELRU_SOURCE if one is set.
cmake_minimum_required(VERSION 3.16)
project(consumer C)
set(PACKAGE lru CACHE STRING "lru, or its other name telru")

if(TELRU_GIT)
    include(FetchContent)
    FetchContent_Declare(lru GIT_REPOSITORY "${TELRU_GIT}" GIT_TAG main)
    FetchContent_MakeAvailable(lru)
elseif(TELRU_SOURCE)
    add_subdirectory("${TELRU_SOURCE}" telru)
else()
    find_package(${PACKAGE} 1.0 CONFIG REQUIRED ${COMPONENTS})
    find_package(lru CONFIG REQUIRED) # as a second part of a large project would
endif()

foreach(kind lru shared static)
    string(REPLACE lru ${PACKAGE} name ${kind})
    if(TARGET ${PACKAGE}::${name})
        add_executable(${kind} main.c) # generic names, which telru must not have taken
        target_link_libraries(${kind} PRIVATE ${PACKAGE}::${name})
    endif()
endforeach()
install(TARGETS lru DESTINATION bin)
