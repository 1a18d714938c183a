/*
 * This is the only file of the tests that is compiled with the library's macros. It does not ask
 * src/os/config.h, since a fault there would then skip tests instead of failing them.
 */
#include "build.h"

bool build_has(unsigned features)
{
    unsigned lacking = 0;
#ifdef TELRU_OMIT_THREADS
    lacking |= WITH_THREADS;
#endif
#ifdef TELRU_OMIT_LIFETIMES
    lacking |= WITH_LIFETIMES | WITH_CLOCK;
#endif
#ifdef TELRU_OMIT_ADAPTIVE
    lacking |= WITH_ADAPTIVE;
#endif
#ifdef TELRU_OMIT_PINNING
    lacking |= WITH_PINNING;
#endif
#ifdef TELRU_OMIT_PAGES
    lacking |= WITH_PAGES;
#endif
#ifdef TELRU_OMIT_FILES
    lacking |= WITH_FILES;
#endif
#ifdef TELRU_MINIMAL
    lacking |= WITH_EVERYTHING;
#endif
#ifdef __wasm__
    lacking |= WITH_THREADS | WITH_PAGES;
#endif
#ifdef TELRU_TEST_NO_SYSTEM
    lacking |= WITH_THREADS | WITH_PAGES | WITH_FILES | WITH_CLOCK | WITH_SPEED;
#endif
    return (features & lacking) == 0;
}
