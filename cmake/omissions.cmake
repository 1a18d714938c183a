# The options that leave things out of the library. Each defines the macro of its own name.
option(TELRU_OMIT_THREADS "Leave out locks, shards and every atomic instruction" OFF)
option(TELRU_OMIT_LIFETIMES "Leave out timers and the clock" OFF)
option(TELRU_OMIT_ADAPTIVE "Leave out the adaptive policy" OFF)
option(TELRU_OMIT_PINNING "Leave out keep_held" OFF)
option(TELRU_OMIT_PAGES "Leave out the library's own mappings: entries come from malloc" OFF)
option(TELRU_OMIT_FILES "Leave out telru_save and telru_restore" OFF)
option(TELRU_MINIMAL "Leave all of these out, and prefer size to speed" OFF)

set(telru_omissions "")
foreach(name OMIT_THREADS OMIT_LIFETIMES OMIT_ADAPTIVE OMIT_PINNING OMIT_PAGES OMIT_FILES MINIMAL)
    if(TELRU_${name})
        list(APPEND telru_omissions TELRU_${name})
    endif()
endforeach()

set(telru_optimisation -O2)
if((TELRU_MINIMAL OR telru_is_firmware) AND NOT MSVC)
    set(telru_optimisation -Os)
endif()

# src/os/config.h leaves threads out by itself on a platform that has none.
set(telru_uses_threads OFF)
if(telru_is_hosted)
    set(THREADS_PREFER_PTHREAD_FLAG ON)
    if(TELRU_OMIT_THREADS OR TELRU_MINIMAL)
        find_package(Threads) # for the tests
    else()
        find_package(Threads REQUIRED)
        set(telru_uses_threads ON)
    endif()
endif()
