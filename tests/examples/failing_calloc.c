/* Stands in for calloc in a build of the proxy. The environment variable FAILING_CALLS has a
 * character for each of the first calls, and an x makes that call fail. */
#undef calloc

#include <stdlib.h>
#include <string.h>

void *failing_calloc(size_t count, size_t size);

void *failing_calloc(size_t count, size_t size)
{
    static size_t calls;
    const char *const plan = getenv("FAILING_CALLS");
    const size_t call = calls++;
    return plan && call < strlen(plan) && plan[call] == 'x' ? NULL : calloc(count, size);
}
