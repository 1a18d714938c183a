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
#ifndef TELRU_BUFFER_H
#define TELRU_BUFFER_H

#include "core/call.h"

typedef enum { SPACE_FOR_ENTRY, SPACE_FOR_TIMERS, SPACE_FOR_LOAD } space_use;

enum { MOST_BORROWED = 3 };

/* What a call still needs while space is made for it. */
typedef struct {
    const entry *spared;                  /* it is not evicted; or NULL */
    const void *arguments[MOST_BORROWED]; /* an entry that one of these points into is not freed */
} needed_entries;

typedef struct cache_buffer {
    /* Evicts until there is a block of this size. The rest of the core knows the function only by
     * this pointer, so a program that makes no such cache does not link it. */
    telru_status (*take_space)(cache_call *call, size_t size, space_use use,
                               const needed_entries *needed, void **block);
    size_t size;
    size_t largest; /* the most that an entry's key and copy may add up to */
    char *first;    /* the heap's first block; during creation, the next byte to set aside */
    char *end;
    block_heap *heap; /* NULL during creation */
} cache_buffer;

/* Starts a cache's creation, and gives the source for what it sets aside. NULL if it is too small.
 */
cache_buffer *telru_buffer_open(void *bytes, size_t size, memory_source *source);

/* The index gets at least this many buckets, and fewer than twice as many. */
static inline size_t buffer_index_count(const cache_buffer *buffer)
{
    return buffer->size / 512;
}

/* Sets the other tables aside, and makes the rest the heap. False if that is too small. */
bool telru_buffer_finish(telru_cache *cache);

static inline telru_status take_buffer_space(cache_call *call, size_t size, space_use use,
                                             needed_entries needed, void **block)
{
    cache_call frame = *call; /* see cache_call */
    const telru_status status = call->cache->buffer->take_space(&frame, size, use, &needed, block);
    take_frame_back(call, &frame);
    return status;
}

static inline bool is_too_large_for_buffer(const cache_call *call, size_t key_len,
                                           size_t value_size)
{
    return uses(call, USES_BUFFER) &&
           key_len + (uses(call, USES_COPIES) ? value_size : 0) > call->cache->buffer->largest;
}

/* A buffer is never quite full, so the adaptive policy takes three quarters for that. */
static inline bool is_buffer_full(const cache_call *call)
{
    return uses(call, USES_BUFFER) &&
           call->cache->buffer->heap->used > call->cache->buffer->heap->mapped / 4 * 3;
}

static inline size_t buffer_occupied(const cache_buffer *buffer)
{
    return buffer->size - buffer->heap->mapped + buffer->heap->used;
}

#endif
