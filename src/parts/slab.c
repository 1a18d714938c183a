#include "parts/slab.h"

#include "os/compiler.h"

enum { HEADER_SIZE = (sizeof(slab) + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE };

enum { WORTH_A_SCAN = 32 * 1024 }; /* bytes freed, so that a size that hovers sets off none */

static char *block_at(slab *s, size_t position)
{
    return (char *)s + HEADER_SIZE + position * s->block_size;
}

static uint64_t bit_of(size_t position)
{
    return UINT64_C(1) << position % 64;
}

slab *telru_slab_create(size_t block_size)
{
    slab *const s = telru_pages_map(HUGE_PAGE);
    if (!s)
        return NULL;
    s->block_size = block_size;
    s->capacity = (HUGE_PAGE - HEADER_SIZE) / block_size;
    POISON(block_at(s, 0), HUGE_PAGE - HEADER_SIZE);
    return s;
}

void telru_slab_destroy(slab *s)
{
    UNPOISON(s, HUGE_PAGE);
    telru_pages_unmap(s, HUGE_PAGE);
}

void *telru_slab_take(slab *s)
{
    while (s->in_use[s->first_open_word] == UINT64_MAX)
        s->first_open_word++;
    uint64_t *const word = &s->in_use[s->first_open_word];
    const size_t position = s->first_open_word * 64 + lowest_bit(~*word);
    *word |= bit_of(position);
    if (++s->used > s->most_used)
        s->most_used = s->used;
    if (s->has_holes && s->used > s->capacity - s->capacity / 4) {
        s->has_holes = false;
        telru_pages_rejoin(s);
    }
    return block_at(s, position);
}

static void discard_free_pages(slab *s)
{
    size_t run = 0; /* where the present run of free blocks began */
    for (size_t position = 0; position <= s->capacity; position++) {
        if (position < s->capacity && !(s->in_use[position / 64] & bit_of(position)))
            continue;
        telru_pages_discard(block_at(s, run), (position - run) * s->block_size);
        run = position + 1;
    }
    s->most_used = s->used;
    s->has_holes = true;
}

void telru_slab_give(slab *s, void *block)
{
    const size_t position = (size_t)((char *)block - block_at(s, 0)) / s->block_size;
    s->in_use[position / 64] &= ~bit_of(position);
    if (position / 64 < s->first_open_word)
        s->first_open_word = position / 64;
    s->used--;
    POISON(block, s->block_size);
    if (s->used < s->most_used / 3 && (s->most_used - s->used) * s->block_size >= WORTH_A_SCAN)
        discard_free_pages(s);
}
