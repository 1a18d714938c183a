/* A buffer for a cache, between bytes that nothing may change. */
#ifndef TELRU_TEST_GUARDS_H
#define TELRU_TEST_GUARDS_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

enum { GUARD_SIZE = 64, GUARD_BYTE = 0xa5, SHIFTS = 16 };

/* The space that guard_buffer() needs. */
#define GUARDED_SIZE(size) ((size_t)(size) + GUARD_SIZE + GUARD_SIZE + SHIFTS)

typedef struct {
    unsigned char *bytes;
    size_t size;
} guarded_buffer;

/* `shift`, which is below SHIFTS, varies the alignment. The buffer itself starts out dirty. */
static inline guarded_buffer guard_buffer(unsigned char *space, size_t size, size_t shift)
{
    memset(space, GUARD_BYTE, GUARDED_SIZE(size));
    return (guarded_buffer){space + GUARD_SIZE + shift, size};
}

static inline bool guards_are_whole(guarded_buffer buffer)
{
    const unsigned char *const before = buffer.bytes - GUARD_SIZE;
    bool are_whole = true;
    for (size_t i = 0; i < GUARD_SIZE; i++)
        are_whole &= before[i] == GUARD_BYTE && buffer.bytes[buffer.size + i] == GUARD_BYTE;
    return are_whole;
}

#endif
