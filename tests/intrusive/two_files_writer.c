#include "two_files.h"

void open_caches(struct caches *all)
{
    static telru_bucket buckets[TELRU_BUCKETS(100)];
    labels_init(&all->by_label, 2);
    paths_init(&all->by_path, TELRU_UNLIMITED);
    numbers_init_in(&all->by_number, 100, buckets, sizeof buckets / sizeof *buckets);
    smalls_init(&all->by_small, 2);
    colours_init(&all->by_colour, 2);
    owners_init(&all->by_owner, 2);
    functions_init(&all->by_function, 2);
    places_init(&all->by_place, 2);
    singles_init(&all->by_nothing, 2);
}

int put_in_all(struct caches *all, struct thing *thing)
{
    return labels_put(&all->by_label, thing, NULL) && paths_put(&all->by_path, thing, NULL) &&
           numbers_put(&all->by_number, thing, NULL) && smalls_put(&all->by_small, thing, NULL) &&
           colours_put(&all->by_colour, thing, NULL) && owners_put(&all->by_owner, thing, NULL) &&
           functions_put(&all->by_function, thing, NULL) &&
           places_put(&all->by_place, thing, NULL) && singles_put(&all->by_nothing, thing, NULL);
}
