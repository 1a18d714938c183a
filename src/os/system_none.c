/*
 * Stands in for the parts of the system layer that a build lacks.
 *
 * The calls that would need one are refused with TELRU_UNSUPPORTED, so most of these are never run.
 * They let the rest of the library be compiled and linked as it is, without optimisation too.
 */
#include "os/system.h"

#if !HAS_THREADS

bool telru_monitor_init(os_monitor *monitor)
{
    (void)monitor;
    return false;
}

void telru_monitor_destroy(os_monitor *monitor)
{
    (void)monitor;
}

void telru_monitor_lock(os_monitor *monitor)
{
    (void)monitor;
}

void telru_monitor_unlock(os_monitor *monitor)
{
    (void)monitor;
}

void telru_monitor_broadcast(os_monitor *monitor)
{
    (void)monitor;
}

void telru_monitor_wait(os_monitor *monitor, unsigned timeout_ms)
{
    (void)monitor, (void)timeout_ms;
}

int telru_suspend_cancellation(void)
{
    return 0;
}

void telru_resume_cancellation(int state)
{
    (void)state;
}

/* Only one thread is ever in a cache. */
uintptr_t telru_thread_id(void)
{
    return 1;
}

void telru_nap(void) {}

#endif

#if !IS_WINDOWS

uintptr_t telru_function_behind(uintptr_t address)
{
    return address;
}

#endif

#if !HAS_CLOCK

uint64_t telru_monotonic_ms(void)
{
    return 0;
}

#endif

#if !HAS_FILES

uint64_t telru_wall_clock_ms(void)
{
    return 0;
}

#endif

#if !HAS_SYSTEM

/* These words differ between objects, but anybody who has the program can work them out. */
void telru_entropy(uint64_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const uint64_t mixed = (uintptr_t)&words[i] * UINT64_C(0x9e3779b97f4a7c15);
        words[i] = (mixed ^ mixed >> 32U) * UINT64_C(0xd1342543de82ef95);
    }
}

#endif

#if !HAS_PAGES

void *telru_pages_map(size_t size)
{
    (void)size;
    return NULL;
}

void telru_pages_unmap(void *pages, size_t size)
{
    (void)pages, (void)size;
}

size_t telru_page_size(void)
{
    return 4096;
}

void telru_pages_advise(void *pages, size_t size, bool huge)
{
    (void)pages, (void)size, (void)huge;
}

size_t telru_pages_discard(void *start, size_t size)
{
    (void)start, (void)size;
    return 0;
}

void telru_pages_reuse(void *start, size_t size)
{
    (void)start, (void)size;
}

#endif
