/* Stand-ins for the C library's locks, sleeps, entropy and memory. The linker's --wrap sends
 * the library's calls to them. */
#ifndef TELRU_TEST_SYSTEM_H
#define TELRU_TEST_SYSTEM_H

#include <telru/telru.h>

/* Begins a schedule: nothing counts as allocated, and nothing fails. */
void reset_system(void);

/* From now on one allocation in so many fails; 0 for none. */
void fail_allocations(unsigned odds);

/* Unwatched memory is the test's own, and is neither counted nor refused. No switch point may come
 * before it is watched again. */
void watch_memory(bool watches);

/* How many have failed so far. */
unsigned failed_allocations(unsigned thread);

/* Counts a failure that did not come from the stand-ins, but from a cache's buffer. */
void count_failed_allocation(void);

/* What the custom allocator has handed out and not got back. */
size_t bytes_from_allocator(void);

/* It fails as malloc does. Unless it is shared, only one thread at a time may be in it. */
telru_allocator custom_allocator(bool is_shared);

bool is_all_memory_back(void);

#endif
