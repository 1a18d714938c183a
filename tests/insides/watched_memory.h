/* A record of the memory that a program takes from the system and gives back. The program is linked
 * with --wrap for malloc, free, mmap, mmap64, munmap and madvise. It serves one thread at a time.
 */
#ifndef TELRU_TEST_WATCHED_MEMORY_H
#define TELRU_TEST_WATCHED_MEMORY_H

#include <stddef.h>

typedef struct {
    size_t allocated; /* bytes from malloc that are outstanding */
    size_t mapped;    /* the same for mmap */
    size_t returned;  /* bytes that munmap and madvise have given back so far */
    size_t alignment; /* the largest power of two that divides each range discarded by madvise */
} memory_traffic;

/* Forgets all that came before. With a marker, which must last, memory is searched as it goes back.
 */
void watch_memory(const char *marker);

memory_traffic watched_traffic(void);

/* The bytes of the outstanding mappings that the system has in memory. */
size_t watched_resident(void);

/* The copies of the marker in the memory that is outstanding, and in all that has gone back. */
size_t markers_seen(void);

#endif
