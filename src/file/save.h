/* The two halves of a save, for the shared cache: listing the entries, and writing the file. */
#ifndef TELRU_SAVE_H
#define TELRU_SAVE_H

#include "call/cache.h"

typedef struct {
    entry *e;
    uint64_t weight;
    uint64_t time_left;
    unsigned rank; /* lower ones are written first, so a smaller cache restores those */
} listed_entry;

/* It starts as zeros. */
typedef struct {
    listed_entry *entries; /* newest first */
    size_t size;           /* of that allocation */
    char *next_copy;       /* within it, if the entries are copied there; or NULL */
    size_t count;
    size_t written;
    size_t next;   /* the next entry to look at */
    unsigned rank; /* that is being written */
} shard_listing;

/* Lists copies of the live entries of a cache in a buffer, in memory that the caller is to give
 * back to `source`. It writes nothing to the cache. False if there is no memory. */
bool telru_list_copies(const telru_cache *cache, memory_source *source, shard_listing *listing);

/* If it fails, errno tells why. */
bool telru_write_listings(const char *path, shard_listing *listings, size_t shards,
                          uint64_t saved_at, bool wipes);

#endif
