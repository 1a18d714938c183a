/*
 * A cache that lives in its user's buffer, and evicts when that is full.
 *
 *   +--------------+-------+-------+--------+--------------+-----------------------------------+
 *   | cache_buffer | cache | index | tables | heap's bins  | pages of timers ->     <- entries |
 *   +--------------+-------+-------+--------+--------------+-----------------------------------+
 *   |<------------ set aside at creation ----------------->|<--------- a fixed heap ---------->|
 *
 * A table could not grow in a full buffer, so the index, the timers' tree and the ghosts have their
 * final size from the start. Pages of timers cannot be evicted, so they tend to the heap's front,
 * out of the entries' way. One that stands where a gap is being cleared slides to the gap's front.
 */
#ifndef TELRU_LAYOUT_H
#define TELRU_LAYOUT_H

#include "features/in_buffer.h"

/* Starts a cache's creation, and gives the source for what it sets aside. NULL if it is too small.
 */
cache_buffer *telru_buffer_open(void *bytes, size_t size, memory_source *source);

/* Points a buffer's source at this process's functions, in place of those of the last process that
 * used it. */
void telru_buffer_adopt_source(memory_source *source);

/* The index gets at least this many buckets, and fewer than twice as many. */
static inline size_t buffer_index_count(const cache_buffer *buffer)
{
    return buffer->size / 512;
}

/* The most that an entry's key and copy may add up to, in a buffer of this size. */
static inline size_t largest_in_buffer(size_t size)
{
    return smaller(size / 8, (size_t)16 * 1024 * 1024);
}

/* Sets the other tables aside, and makes the rest the heap. False if that is too small. */
bool telru_buffer_finish(telru_cache *cache);

#endif
