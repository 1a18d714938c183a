/*
 * The reference: what a cache should do, on one array, with no thought for speed. It holds no
 * pointers, so an assignment saves and restores it. Keys and values are small numbers.
 */
#ifndef TELRU_TEST_REFERENCE_H
#define TELRU_TEST_REFERENCE_H

#include <telru/telru.h>

enum { KEYS = 256, VALUES = 2048, DEEPEST = 4 };

typedef struct {
    unsigned key;
    unsigned spelling; /* of the key, which a custom equality ignores */
    unsigned value;
    uint64_t weight;
    uint64_t deadline;
} ref_entry;

typedef struct {
    uint8_t handles;
    uint8_t reason;
    bool left;     /* its deleter is due once it has no handles */
    bool stubborn; /* before_remove refuses it */
} ref_value;

typedef struct {
    unsigned key;
    bool overruled;
    telru_reason reason;
} ref_load;

typedef struct {
    size_t capacity;
    uint64_t max_weight;
    uint64_t default_ttl;
    size_t shards;
    bool asks; /* there is a before_remove */
    bool destroying;
    uint64_t now;
    uint8_t home[KEYS]; /* a key's shard is this, modulo `shards` */

    ref_entry entries[KEYS]; /* most recently used first, shards mixed */
    size_t size;
    ref_value values[VALUES];
    ref_load loads[DEEPEST + 1];
    size_t load_count;
    telru_stats stats;
    uint64_t changes;
    uint64_t questions; /* a digest of all that before_remove has been asked */
} reference;

static inline uint64_t digest_question(uint64_t digest, unsigned value, telru_reason reason)
{
    return digest * 1000003 + (uint64_t)value * 8 + reason;
}

static inline bool ref_is_expired(const reference *r, const ref_entry *e)
{
    return e->deadline != TELRU_FOREVER && e->deadline <= r->now;
}

size_t ref_fit_shards(size_t shards, size_t capacity, uint64_t max_weight);
ref_entry *ref_find(reference *r, unsigned key); /* expired or not */
ref_entry *ref_peek(reference *r, unsigned key);
ref_entry *ref_use(reference *r, unsigned key);
uint64_t ref_deadline(const reference *r, uint64_t ttl);
uint64_t ref_weight(const reference *r);

/* Lists the entries, expired ones too, as a traversal meets them. */
size_t ref_list(const reference *r, telru_order order, ref_entry *list);

/* The weight and deadline of `e` come from `how`. */
telru_status ref_put(reference *r, ref_entry e, const telru_put_options *how);
telru_status ref_remove(reference *r, unsigned key);
telru_status ref_take(reference *r, unsigned key);
telru_status ref_evict(reference *r);
telru_status ref_empty(reference *r, telru_reason reason);
size_t ref_purge(reference *r);
telru_status ref_set_limits(reference *r, size_t capacity, uint64_t max_weight);

#endif
