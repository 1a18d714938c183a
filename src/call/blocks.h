/* The blocks of entries that are in no shard: new ones, those that await their deleter, and spares.
 */
#ifndef TELRU_BLOCKS_H
#define TELRU_BLOCKS_H

#include "call/call.h"

/* With any of these, an entry that leaves keeps its block until the call ends, deleter or not. */
enum { FREES_AT_END = USES_SHARDS | USES_WIPE | USES_BUFFER | USES_GENERAL_PATH };

/* Makes an entry that is in no shard yet, or returns NULL. The caller is its one holder. In a
 * copying cache it has a copy of the `size` bytes at `value`. */
entry *telru_new_entry(const cache_call *call, const hashed_key *key, const void *value,
                       size_t size);

/* The two steps of that. A cache in a buffer gets its block another way. */
entry *telru_take_block(const cache_call *call, const hashed_key *key, size_t size);
entry *telru_fill_entry(const cache_call *call, entry *e, const hashed_key *key, const void *value,
                        size_t size);

/* Takes over an entry that has no holder left, for its value to be released when the call ends. The
 * entry lasts until then wherever the call might still read an argument that was borrowed from it.
 */
void telru_dispose_entry(cache_call *call, entry *e);

/* With `wipe`, zeroes the key and the copy of an entry whose block is about to be given up. The
 * functions below do that themselves. */
void telru_wipe_entry(const cache_call *call, entry *e);

/* These free one entry, or a chain of them, without releasing the values. The call must be alone in
 * a shard. */
void telru_discard_entry(const cache_call *call, entry *e);
void telru_discard_chain(const cache_call *call, entry *first);

/* Frees a chain of entries for a caller that holds no lock. */
void telru_free_unlocked(telru_cache *cache, entry *first);

/* Frees the blocks that the shard keeps for reuse. */
void telru_drop_spare_blocks(telru_cache *cache, cache_shard *shard);

/* These use the allocator for a caller that holds no lock. They enter a shard to do so, because a
 * cache of one shard never calls its allocator from two threads at once. */
void *telru_allocate_in_shard(telru_cache *cache, size_t size);
void telru_deallocate_in_shard(telru_cache *cache, void *block, size_t size);

#endif
