/*
 * A malloc for the tests on a microcontroller. picolibc's walks a list on each call, which takes
 * minutes in a large cache. This one keeps a list for each size, and joins blocks only by starting
 * afresh once all of them are free.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

extern char __heap_start[], __heap_end[]; /* from picolibc's linker script */

typedef struct header {
    _Alignas(8) size_t size;
    struct header *next_free;
} header;

enum { STEPS = 8 }; /* the sizes between one power of two and the next */

static header *free_lists[32 * STEPS];
static char *unused = __heap_start;
static size_t blocks_in_use;

/* Rounds the size up to that of its list. */
static header **list_for(size_t *size)
{
    size_t step = sizeof(header);
    size_t first = 0;
    for (; *size > 2 * STEPS * step; step *= 2)
        first += STEPS;
    const size_t steps = (*size + step - 1) / step;
    *size = steps * step;
    return &free_lists[first + steps];
}

void *malloc(size_t size)
{
    if (size > PTRDIFF_MAX)
        return NULL;
    header **const list = list_for(&size);
    header *block = *list;
    if (block) {
        *list = block->next_free;
    } else if (sizeof *block + size <= (size_t)(__heap_end - unused)) {
        block = (void *)unused;
        unused += sizeof *block + size;
        block->size = size;
    } else {
        return NULL;
    }
    blocks_in_use++;
    return block + 1;
}

void free(void *memory)
{
    if (!memory)
        return;
    header *const block = (header *)memory - 1;
    header **const list = list_for(&block->size);
    block->next_free = *list;
    *list = block;
    if (--blocks_in_use == 0) {
        memset(free_lists, 0, sizeof free_lists);
        unused = __heap_start;
    }
}

void *calloc(size_t count, size_t size)
{
    void *const memory = size == 0 || count <= SIZE_MAX / size ? malloc(count * size) : NULL;
    return memory ? memset(memory, 0, count * size) : NULL;
}

void *realloc(void *memory, size_t size)
{
    const size_t old_size = memory ? ((header *)memory - 1)->size : 0;
    if (memory && size <= old_size)
        return memory;
    void *const larger = malloc(size);
    if (larger && memory) {
        memcpy(larger, memory, old_size);
        free(memory);
    }
    return larger;
}
