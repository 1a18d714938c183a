/* What the core asks of a cache that lives in a buffer. The folder buffer/ has the rest. */
#ifndef TELRU_IN_BUFFER_H
#define TELRU_IN_BUFFER_H

#include "call/call.h"

typedef enum { SPACE_FOR_ENTRY, SPACE_FOR_TIMERS, SPACE_FOR_LOAD } space_use;

enum { MOST_BORROWED = 3 };

/* What a call still needs while space is made for it. */
typedef struct {
    const entry *spared;                  /* it is not evicted; or NULL */
    const void *arguments[MOST_BORROWED]; /* an entry that one of these points into is not freed */
} needed_entries;

typedef struct cache_buffer {
    /* Evicts until there is a block of this size. The rest of the core knows the function only by
     * this pointer, so a program that makes no such cache does not link it. A request for timers
     * gets no block if an eviction has freed a timer instead. */
    telru_status (*take_space)(cache_call *call, size_t size, space_use use,
                               const needed_entries *needed, void **block);
    size_t size;
    size_t largest; /* the most that an entry's key and copy may add up to */
    char *first;    /* the heap's first block; during creation, the next byte to set aside */
    char *end;
    block_heap *heap; /* NULL during creation */
} cache_buffer;

static inline telru_status take_buffer_space(cache_call *call, size_t size, space_use use,
                                             needed_entries needed, void **block)
{
    cache_call lent = *call; /* see cache_call */
    const telru_status status = call->cache->buffer->take_space(&lent, size, use, &needed, block);
    take_frame_back(call, &lent);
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
