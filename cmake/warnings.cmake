# TELRU_STRICT, in each compiler's own terms. The product's source gets more than the tests do.
if(MSVC)
    set(telru_warnings /W4 /WX /wd4200 /wd4324) # flexible arrays and alignment are meant
    add_compile_definitions(_CRT_SECURE_NO_WARNINGS _CRT_NONSTDC_NO_WARNINGS)
else()
    set(telru_warnings -Wall -Wextra -Wpedantic -Wshadow -Werror)
    set(telru_product_warnings -Wconversion -Wsign-conversion -Wcast-qual -Wcast-align -Wundef -Wvla
        -Wwrite-strings -Wstrict-prototypes -Wmissing-prototypes -Wswitch-enum -Wformat=2)
endif()
if(TELRU_STRICT)
    add_compile_options(${telru_warnings})
endif()

function(telru_warn_strictly target)
    if(TELRU_STRICT)
        target_compile_options(${target} PRIVATE ${telru_product_warnings})
    endif()
endfunction()
