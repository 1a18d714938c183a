#include "buffer/layout.h"

#include "call/sizing.h"

enum { BYTES_A_GHOST = 128 }; /* the ghosts suit entries of this size or more */

static void *set_aside(cache_buffer *buffer, size_t size)
{
    if (size > (size_t)(buffer->end - buffer->first))
        return NULL;
    char *const block = buffer->first;
    buffer->first += (size + 7) / 8 * 8;
    return block;
}

/* After creation, every block comes from the buffer's `take_space`. */
static void *allocate_in_buffer(size_t size, void *context)
{
    cache_buffer *const buffer = context;
    return buffer->heap ? NULL : set_aside(buffer, size);
}

static void deallocate_in_buffer(void *block, size_t size, void *context)
{
    const cache_buffer *const buffer = context;
    (void)size;
    if (buffer->heap && (char *)block >= buffer->first)
        (void)telru_heap_free(buffer->heap, block);
}

cache_buffer *telru_buffer_open(void *bytes, size_t size, memory_source *source)
{
    const size_t lead = (0U - (uintptr_t)bytes) % 8;
    const uint64_t most = smaller(size, PTRDIFF_MAX);
    size = (size_t)(most < LARGEST_FIXED_HEAP ? most : LARGEST_FIXED_HEAP);
    if (size < lead + sizeof(cache_buffer) + 8)
        return NULL;
    char *const start = (char *)bytes + lead;
    cache_buffer *const buffer = (void *)start;
    *buffer = (cache_buffer){
        NULL, size, largest_in_buffer(size), start, start + (size - lead) / 8 * 8, NULL};
    (void)set_aside(buffer, sizeof *buffer);
    *source = (memory_source){.allocator = {allocate_in_buffer, deallocate_in_buffer, buffer}};
    return buffer;
}

/* Other processors have these fields in their caches, so they are written only if they differ. */
void telru_buffer_adopt_source(memory_source *source)
{
    telru_allocator *const theirs = &source->allocator;
    if (theirs->allocate != allocate_in_buffer || theirs->deallocate != deallocate_in_buffer)
        *theirs = (telru_allocator){allocate_in_buffer, deallocate_in_buffer, theirs->context};
}

/* The most timers that entries in this many bytes can need. */
static size_t most_timers(const expiry_set *expiry, size_t bytes)
{
    return bytes / (block_size_for(sizeof(entry) + 1) + expiry_page_size(expiry) / PAGE_TIMERS);
}

/* Three of the largest entries must fit beside all the pages that the smallest ones can need. And
 * the old and the new entry of a replace cut the heap into three pieces, of which one must hold a
 * further page. */
static bool has_room_for_timers(const expiry_set *expiry, size_t size, size_t largest)
{
    const size_t page = block_size_for(expiry_page_size(expiry) + sizeof(uint32_t));
    const size_t most_pages = most_timers(expiry, size - largest) / PAGE_TIMERS + 1;
    const size_t full_pages = (most_timers(expiry, size - 2 * largest) + 1) / PAGE_TIMERS;
    return size - 3 * largest >= most_pages * page && size - 2 * largest >= (full_pages + 3) * page;
}

/* A replace must keep the old entry, wherever that stands. So the heap must hold three of the
 * largest entries. */
bool telru_buffer_finish(telru_cache *cache)
{
    cache_buffer *const buffer = cache->buffer;
    expiry_set *const expiry = &cache->shards->expiry;
    const cache_call call = call_on(cache, CALL_READS, GENERAL_PATH);
    const bool has_timers = supports_lifetime(&cache->options, 1);
    expiry->keeps_tree = true;
    if ((has_timers && !telru_expiry_reserve(expiry, &cache->memory.source,
                                             most_timers(expiry, buffer->size) + 1, false)) ||
        (uses(&call, USES_ADAPTIVE) &&
         !telru_ghosts_set_aside(&cache->shards->ghosts, &cache->memory.source,
                                 buffer->size / BYTES_A_GHOST)))
        return false;
    block_heap *const heap = set_aside(buffer, telru_heap_footprint(buffer->size) + 8);
    const size_t size = (size_t)(buffer->end - buffer->first);
    const size_t largest =
        block_size_for(sizeof(entry) + telru_payload_needed(&call, buffer->largest, 0) + 8);
    if (!heap || size < 3 * largest)
        return false;
    if (has_timers && !has_room_for_timers(expiry, size, largest))
        return false;
    telru_heap_init_fixed(heap, buffer->first, size);
    buffer->heap = heap;
    return true;
}
