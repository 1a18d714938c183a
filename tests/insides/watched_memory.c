#include "watched_memory.h"

#include "support.h"
#include "wrap.h"

#include <sys/mman.h>
#include <unistd.h>

typedef struct {
    char *start;
    size_t size;
    bool is_mapped;
} range;

static range ranges[8192];
static size_t range_count;
static memory_traffic traffic;
static const char *wanted;
static size_t markers_returned;

void watch_memory(const char *marker)
{
    wanted = marker;
    range_count = markers_returned = 0;
    traffic = (memory_traffic){.alignment = SIZE_MAX / 2 + 1};
}

memory_traffic watched_traffic(void)
{
    return traffic;
}

size_t watched_resident(void)
{
    const size_t page = (size_t)getpagesize();
    size_t bytes = 0;
    for (const range *r = ranges; r != ranges + range_count; r++) {
        for (size_t at = 0; r->is_mapped && at < r->size; at += page) {
            unsigned char flags = 0;
            assert_int_equal(mincore(r->start + at, page, &flags), 0);
            bytes += flags % 2 * page;
        }
    }
    return bytes;
}

static size_t search(const void *start, size_t size)
{
    return wanted ? count_copies(start, size, wanted, strlen(wanted)) : 0;
}

size_t markers_seen(void)
{
    size_t count = markers_returned;
    for (size_t i = 0; i < range_count; i++)
        count += search(ranges[i].start, ranges[i].size);
    return count;
}

static void add_range(void *start, size_t size, bool is_mapped)
{
    if (range_count == COUNT_OF(ranges))
        abort();
    ranges[range_count++] = (range){start, size, is_mapped};
}

/* The range that has this address in it, or NULL. */
static range *find_range(const void *address)
{
    for (range *r = ranges + range_count; r != ranges; r--) {
        if ((uintptr_t)address - (uintptr_t)r[-1].start < r[-1].size)
            return r - 1;
    }
    return NULL;
}

/* Gives back a whole range, or either end of it. */
static void cut_range(range *r, const char *start, size_t size)
{
    markers_returned += search(start, size);
    if (start == r->start)
        r->start += size;
    r->size -= size;
    if (r->size == 0)
        *r = ranges[--range_count];
}

static void *note_mapping(void *start, size_t size)
{
    if (start != MAP_FAILED) {
        add_range(start, size, true);
        traffic.mapped += size;
    }
    return start;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
WRAP(void *, malloc, size_t size)
{
    void *const block = __real_malloc(size);
    if (!block || size == 0)
        return block;
    add_range(block, size, false);
    traffic.allocated += size;
    return wanted ? memset(block, 0xa5, size) : block; /* it may still have an earlier marker */
}

WRAP(void, free, void *block)
{
    range *const r = find_range(block);
    if (r) {
        traffic.allocated -= r->size;
        cut_range(r, block, r->size);
    }
    __real_free(block);
}

WRAP(void *, mmap, void *at, size_t size, int protection, int flags, int file, off_t offset)
{
    return note_mapping(__real_mmap(at, size, protection, flags, file, offset), size);
}

#ifdef __GLIBC__ /* where large-file support renames it */
WRAP(void *, mmap64, void *at, size_t size, int protection, int flags, int file, int64_t offset)
{
    return note_mapping(__real_mmap64(at, size, protection, flags, file, offset), size);
}
#endif

WRAP(int, munmap, void *start, size_t size)
{
    range *const r = find_range(start);
    if (r) {
        traffic.mapped -= size;
        traffic.returned += size;
        cut_range(r, start, size);
    }
    return __real_munmap(start, size);
}

WRAP(int, madvise, void *start, size_t size, int advice)
{
    if (advice == MADV_DONTNEED) {
        markers_returned += search(start, size);
        traffic.returned += size;
        while (((uintptr_t)start | size) & (traffic.alignment - 1))
            traffic.alignment /= 2;
    }
    return __real_madvise(start, size, advice);
}
/* NOLINTEND(bugprone-reserved-identifier) */
