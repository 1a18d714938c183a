/*
 * The reference: what a cache should do, on one array, with no thought for speed. An assignment
 * saves and restores it. Keys and values are small numbers.
 *
 * Where the rules leave a choice, such as the adaptive policy's victim or the shard that gives up
 * room, it takes the one that the cache was seen to take, and checks that the rules allow it.
 */
#ifndef TELRU_TEST_REFERENCE_H
#define TELRU_TEST_REFERENCE_H

#include <telru/telru.h>

enum { KEYS = 256, VALUES = 2048, DEEPEST = 4, BEGUN_LOADS = 3, LONGEST_BATCH = 80 };

typedef struct {
    unsigned key;
    unsigned spelling; /* of the key, which a custom equality ignores */
    unsigned value;
    bool is_refreshed; /* a refresh has been opened, or has failed, in this lifetime */
    uint64_t weight;
    uint64_t charge;   /* the part of the weight that count_bytes adds */
    uint64_t deadline; /* the sooner of `limit` and the idle limit */
    uint64_t limit;
    uint64_t retry; /* no refresh is due before this */
    uint64_t ripe;  /* nor before this, when refresh_after_percent of its lifetime has passed */
} ref_entry;

typedef struct {
    uint16_t size; /* in a copying cache */
    uint8_t key;
    uint8_t handles;
    uint8_t reason;
    bool left;     /* its deleter is due once it has no handles */
    bool stubborn; /* before_remove refuses it */
} ref_value;

typedef struct {
    unsigned key;
    unsigned id;
    bool is_listed;
    bool is_refresh;
    telru_reason reason;
} ref_load;

/* The cache as a call has left it. */
typedef struct {
    ref_entry entries[KEYS]; /* as a traversal would meet them, expired ones too */
    size_t size;
    unsigned value_of[KEYS]; /* or 0 */
    unsigned refuser;        /* the value that before_remove refused last */
    telru_stats stats;
} sighting;

/* What a cache in a buffer was seen to do when a call asked it for a block. */
typedef struct {
    bool is_for_timers;
    telru_status status;
    unsigned refuser; /* the value that before_remove kept; or 0 */
    size_t victims_end;
} space_event;

/* The events that the reference has yet to follow, oldest first. */
typedef struct {
    space_event events[2 * LONGEST_BATCH];
    uint8_t victims[KEYS + LONGEST_BATCH]; /* their keys */
    size_t count;
    size_t followed;
} space_log;

typedef struct {
    telru_options options; /* with today's max_weight and shards */
    size_t capacity;
    bool destroying;
    bool starved; /* whatever needs memory fails */
    uint64_t now;
    uint8_t home[KEYS];   /* a key's shard is this, modulo the shards */
    const sighting *seen; /* NULL where the rules leave no choice */
    const char *broken;   /* a rule that the cache's choice broke, or NULL */
    space_log *space;     /* NULL unless the cache is in a buffer */
    size_t largest_copy;

    ref_entry entries[KEYS]; /* most recently used first, shards mixed */
    size_t size;
    ref_value values[VALUES];
    ref_load loads[BEGUN_LOADS + DEEPEST + 1]; /* places for begun ones, then a stack of loaders */
    size_t load_count;
    telru_stats stats;
    uint64_t changes;
    uint64_t questions; /* a digest of all that before_remove has been asked, in any order */
} reference;

static inline uint64_t digest_question(unsigned value, telru_reason reason)
{
    const uint64_t mixed = ((uint64_t)value * 8 + reason) * UINT64_C(0x9e3779b97f4a7c15);
    return mixed ^ mixed >> 29U;
}

static inline bool ref_is_expired(const reference *r, const ref_entry *e)
{
    return e->deadline != TELRU_FOREVER && e->deadline <= r->now;
}

static inline uint64_t ref_time_until(const reference *r, uint64_t deadline)
{
    return deadline == TELRU_FOREVER ? TELRU_FOREVER : deadline - r->now;
}

static inline bool ref_has_exact_order(const reference *r)
{
    return r->options.policy == TELRU_POLICY_LRU && !r->options.keep_held;
}

static inline size_t ref_shard_of(const reference *r, unsigned key)
{
    return r->home[key] & (r->options.shards - 1);
}

/* Expired or not. */
static inline ref_entry *ref_find(reference *r, unsigned key)
{
    for (size_t i = 0; i < r->size; i++) {
        if (r->entries[i].key == key)
            return &r->entries[i];
    }
    return NULL;
}

static inline ref_entry *ref_peek(reference *r, unsigned key)
{
    ref_entry *const e = ref_find(r, key);
    return e && !ref_is_expired(r, e) ? e : NULL;
}

size_t ref_fit_shards(size_t shards, size_t capacity, uint64_t max_weight);
ref_entry *ref_use(reference *r, unsigned key);
uint64_t ref_weight(const reference *r);
ref_load *ref_find_load(reference *r, unsigned key); /* a listed one */
void ref_overrule(reference *r, unsigned key, telru_reason reason);
bool ref_is_due_for_refresh(reference *r, const ref_entry *e);

/* Called for a load that has ended, and has stored nothing. */
void ref_pause_refreshes(reference *r, const ref_load *load);

/* What a lookup does to the entry that it has found. Returns where the entry is then. */
ref_entry *ref_note_use(reference *r, ref_entry *e);

/* Whether a put of this weight would evict nothing. */
bool ref_has_room(const reference *r, unsigned key, uint64_t weight);

/* Lists the entries, expired ones too, as a traversal meets them. */
size_t ref_list(const reference *r, telru_order order, ref_entry *list);

/* Takes on the order that was seen. */
void ref_adopt_order(reference *r, const sighting *seen);

/* Follows the next event in the log, if it is of this kind, and returns its result. */
telru_status ref_take_space(reference *r, bool is_for_timers);

/* The weight and times of `e` come from `how`. */
telru_status ref_put(reference *r, ref_entry e, const telru_put_options *how);

/* The same for a saved record. Returns whether it was added. */
bool ref_restore(reference *r, ref_entry e, uint64_t weight, uint64_t time_left);

/* Evicts an entry, expired or not, unless before_remove keeps it. */
telru_status ref_evict_key(reference *r, unsigned key);

telru_status ref_touch(reference *r, unsigned key, uint64_t ttl);

/* Restarts the lifetime of the key's entry, expired or not, if it still has that value. */
bool ref_renew(reference *r, unsigned key, unsigned value, uint64_t ttl);
telru_status ref_remove(reference *r, unsigned key);
telru_status ref_take(reference *r, unsigned key);

/* Removes the values that are multiples of `divisor`. */
telru_status ref_remove_if(reference *r, unsigned divisor, size_t *removed);
telru_status ref_evict(reference *r);
telru_status ref_empty(reference *r, telru_reason reason);
size_t ref_purge(reference *r);

/* Removes the expired entries that were seen to go. */
size_t ref_purge_seen(reference *r);
telru_status ref_set_limits(reference *r, size_t capacity, uint64_t max_weight);

#endif
