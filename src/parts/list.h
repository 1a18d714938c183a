/*
 * The recency list, shared by the cache and the collection.
 *
 * It is a ring through one link that belongs to no element, so no operation has a special case.
 * From that link, `older` leads to the most recently used element and `newer` to the least.
 */
#ifndef TELRU_LIST_H
#define TELRU_LIST_H

#include "parts/helpers.h"

#include <telru/telru.h>

typedef struct list_link {
    struct list_link *newer;
    struct list_link *older;
} list_link;

static inline void list_init(list_link *list)
{
    list->newer = list;
    list->older = list;
}

static inline list_link *list_newest(const list_link *list)
{
    return list->older;
}

static inline list_link *list_oldest(const list_link *list)
{
    return list->newer;
}

/* A traversal starts from the list's own link, and is over when it comes back to it. */
static inline list_link *list_step(const list_link *from, telru_order order)
{
    return order == TELRU_MRU_FIRST ? from->older : from->newer;
}

/* Makes `link` the next older than `place`: the newest of all, if `place` is the list. */
static inline void list_insert(list_link *place, list_link *link)
{
    list_link *const older = place->older;
    link->newer = place;
    link->older = older;
    older->newer = link;
    place->older = link;
}

static inline void list_remove(const list_link *link)
{
    list_link *const newer = link->newer;
    list_link *const older = link->older;
    ASSERT(newer->older == link && older->newer == link);
    newer->older = older;
    older->newer = newer;
}

/* Returns whether the order changed. */
static inline bool list_promote(list_link *list, list_link *link)
{
    const bool moves = list_newest(list) != link; /* too unpredictable to branch on */
    list_remove(link);
    list_insert(list, link);
    return moves;
}

#endif
