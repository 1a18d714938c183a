/* The model's one look inside a cache. */
#ifndef TELRU_TEST_INSIDES_H
#define TELRU_TEST_INSIDES_H

#include <telru/telru.h>

typedef struct {
    telru_item item;
    uint64_t weight;
    uint64_t deadline;
    uint64_t limit;
} raw_entry;

size_t shard_of_key(const telru_cache *cache, const void *key, size_t key_len);

/* Lists the entries as a traversal would, but with the expired ones. */
size_t list_raw(telru_cache *cache, raw_entry *list);

/* The key's entry, expired or not; or NULL. It is not held. */
telru_handle *find_raw(telru_cache *cache, const void *key, size_t key_len);

const void *raw_key(const telru_handle *e);

/* Gives an entry another pointer as its value. */
void overwrite_value(telru_handle *e, void *value);

/* What count_bytes adds to the weight of such an entry. */
uint64_t charge_for(const telru_cache *cache, size_t key_len, size_t value_size);

/* Makes a compact cache move its entries as often as it may, from now on. */
void make_restless(telru_cache *cache);

/* One request for a block from a cache's buffer. */
typedef struct space_request {
    size_t size; /* of the block, with the heap's header */
    bool is_for_timers;
    const telru_handle *spared; /* the entry that it may not evict; or NULL */
    struct space_arguments *arguments;
} space_request;

/* From now on each such request goes to `watcher`, which must pass it to grant_space() and return
 * that result. Only one cache at a time can be watched. */
void watch_space(telru_cache *cache, telru_status (*watcher)(const space_request *request));
telru_status grant_space(const space_request *request);

/* Whether the block would fit once every entry had gone whose memory nothing else needs. */
bool could_have_space(const space_request *request);

/* The size of a resident entry's block in a buffer, from its key. */
size_t block_size_of_key(const void *key);

/* The blocks of a buffer that are neither resident entries nor timers; 0 for any other cache. */
size_t count_stray_blocks(const telru_cache *cache);

/* Describes the first invariant that does not hold, or returns NULL. */
const char *broken_invariant(telru_cache *cache);

/* The same for a cache that only one thread has used. No readers have raced in it, so its timers'
 * tree must be exact. */
const char *broken_serial_invariant(telru_cache *cache);

#endif
