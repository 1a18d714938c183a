#include "parts/ghosts.h"

enum { CLEARED_A_STEP = 128 };

bool telru_ghosts_set_aside(ghost_table *ghosts, memory_source *source, size_t entries)
{
    ghosts->set_aside = (uint32_t)(entries / ENTRIES_A_BUCKET + 1);
    ghosts->buckets = telru_allocate_array(source, ghosts->set_aside, sizeof *ghosts->buckets);
    return ghosts->buckets != NULL;
}

void telru_ghosts_destroy(ghost_table *ghosts, memory_source *source)
{
    if (ghosts->set_aside == 0) {
        telru_deallocate(source, ghosts->buckets, ghosts->count * sizeof *ghosts->buckets);
        ghosts->buckets = NULL;
    }
    *ghosts = (ghost_table){.buckets = ghosts->buckets, .set_aside = ghosts->set_aside};
}

NEVER_INLINE void telru_ghosts_resize(ghost_table *ghosts, memory_source *source, size_t entries)
{
    if (entries < ghosts->fewest || entries > ghosts->most) {
        telru_ghosts_destroy(ghosts, source);
        size_t count = entries / ENTRIES_A_BUCKET + 1;
        if (ghosts->set_aside == 0)
            ghosts->buckets = telru_allocate_array(source, count, sizeof *ghosts->buckets);
        else if (count > ghosts->set_aside)
            count = ghosts->set_aside;
        if (!ghosts->buckets)
            return;
        ghosts->count = (uint32_t)count;
        ghosts->fewest = entries > ENTRIES_A_BUCKET ? (uint32_t)(entries - entries / 3) : 0;
        ghosts->most = (uint32_t)(entries + entries / 2 + ENTRIES_A_BUCKET);
    }
    for (int step = 0; step < CLEARED_A_STEP && ghosts->cleared < ghosts->count; step++)
        ghosts->buckets[ghosts->cleared++] = (ghost_bucket){{0}};
}
