# Some 32-bit processors have their 64-bit atomics in the compiler's libatomic.
if(telru_uses_threads AND CMAKE_SIZEOF_VOID_P LESS 8 AND NOT MSVC)
    include(CheckCSourceCompiles)
    check_c_source_compiles("_Atomic long long n; int main(void) { return (int)++n; }"
                            TELRU_HAS_WIDE_ATOMICS)
    if(NOT TELRU_HAS_WIDE_ATOMICS)
        set(telru_atomic_library -latomic)
    endif()
endif()
