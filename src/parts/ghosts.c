#include "parts/ghosts.h"

enum { CLEARED_A_STEP = 128 };

void telru_ghosts_destroy(ghost_table *ghosts, memory_source *source)
{
    telru_deallocate(source, ghosts->buckets, ghosts->count * sizeof *ghosts->buckets);
    *ghosts = (ghost_table){0};
}

NEVER_INLINE void telru_ghosts_resize(ghost_table *ghosts, memory_source *source, size_t entries)
{
    if (entries < ghosts->fewest || entries > ghosts->most) {
        telru_ghosts_destroy(ghosts, source);
        const size_t count = entries / ENTRIES_A_BUCKET + 1;
        ghosts->buckets = telru_allocate_array(source, count, sizeof *ghosts->buckets);
        if (!ghosts->buckets)
            return;
        ghosts->count = (uint32_t)count;
        ghosts->fewest = entries > ENTRIES_A_BUCKET ? entries - entries / 3 : 0;
        ghosts->most = entries + entries / 2 + ENTRIES_A_BUCKET;
    }
    for (int step = 0; step < CLEARED_A_STEP && ghosts->cleared < ghosts->count; step++)
        ghosts->buckets[ghosts->cleared++] = (ghost_bucket){{0}};
}
