/*
 * The frame of one public call: its locks, its clock, and the entries that leave during it.
 *
 * A call begins, locks shards, works, unlocks, and only then runs the deleter for whatever left.
 * So the deleter finds the cache unlocked and consistent. The one exception is in buffer/gaps.c.
 *
 * A call from a callback that runs inside a shard is nested. It may only read, and it never waits
 * for a lock, so it cannot deadlock.
 */
#ifndef TELRU_CALL_H
#define TELRU_CALL_H

#include "call/cache.h"

/* A path is the set of features that a call is prepared to meet. The general path meets them all,
 * and only the lean variants in fast/hot.c take any other. */
#define GENERAL_PATH ((feature_set)UINT32_MAX)

enum {
    /* A path with this serves only caches that have all its features, so it need not test them. */
    IS_EXACT_PATH = FIRST_PATH_FLAG,
    /* Only a call on the general path has this. */
    USES_GENERAL_PATH = FIRST_PATH_FLAG << 1,
    /* Another thread can begin these at any moment, so a path that can meet them expects them. */
    MAY_BEGIN_ANY_TIME = USES_DEADLINES | USES_PENDING
};

typedef enum {
    CALL_LOOKS_UP, /* beside other readers, where the policy allows */
    CALL_READS,    /* alone in the shard */
    CALL_CHANGES
} call_intent;

/* The clocks as the call has read them since it last unlocked. */
typedef struct {
    uint64_t coarse;
    uint64_t precise;
    bool has_coarse;
    bool has_precise;
} call_time;

typedef uint64_t lock_set; /* a bit for each shard's position, and one for the wide lock */
#define WIDE_LOCK ((lock_set)1 << TELRU_MAX_SHARDS)

/* A lean variant keeps its frame in registers, and drops the branches for features that it lacks.
 * The compiler can do that only if the frame's address is never passed out of line, not even in
 * such a branch. So where the steps of a put call a function that is not inlined, they lend it a
 * duplicate of the frame. */
typedef struct {
    telru_cache *cache;
    cache_shard *shard; /* the one being worked on */
    cache_shard *outer; /* where the callback that made a nested call runs; else NULL */
    reader_slot *slot;  /* if it is in `shard` as a reader */
    feature_set features;
    call_intent intent;
    lock_set group;  /* the locks that it has taken as a group */
    bool in_shard;   /* it has entered `shard` singly */
    bool is_putting; /* it needs its reservation, so that is kept while a callback runs */
    bool is_sweeping;
    bool sweeps_backwards;
    bool busy; /* it is nested, and met a shard that was locked */
    call_time time;
    amount reservation;     /* see budget.c */
    uint64_t refund;        /* with soft limits, the weight that a replace is about to give back */
    size_t effort;          /* the compaction that is due from it: see effort_for() */
    entry *handles_to_drop; /* see callback.h */
    entry *first_to_delete; /* a chain of the entries that await the deleter */
    entry *last_to_delete;
} cache_call;

/* Takes over what an out-of-line step has done with a lent frame. It leaves the fields that
 * no such step changes, so that the compiler still knows them. */
static inline void take_frame_back(cache_call *call, const cache_call *lent)
{
    if (call->group != 0) /* only the holder of the wide lock takes more locks */
        call->group = lent->group;
    if (call->features & USES_SHARDS)
        call->reservation = lent->reservation;
    if (call->features & USES_KEEP_HELD)
        call->handles_to_drop = lent->handles_to_drop;
    call->time = lent->time;
    call->effort = lent->effort;
    call->first_to_delete = lent->first_to_delete;
    call->last_to_delete = lent->last_to_delete;
}

static inline void forget_time(cache_call *call)
{
    call->time.has_coarse = call->time.has_precise = false;
}

static inline feature_set features_of(const telru_cache *cache)
{
    return LIKELY(cache) ? LOAD_RELAXED(&cache->features) : GENERAL_PATH;
}

static inline bool has_feature(feature_set features, feature_set feature)
{
    return (features & feature & ~(feature_set)OMITTED_FEATURES) != 0;
}

static inline bool uses(const cache_call *call, feature_set feature)
{
    return has_feature(call->features, feature);
}

static inline cache_call call_on(const telru_cache *cache, call_intent intent, feature_set path)
{
    const feature_set expected = MAY_BEGIN_ANY_TIME | USES_GENERAL_PATH;
    const feature_set features = path == GENERAL_PATH ? features_of(cache) | expected
                                 : path & IS_EXACT_PATH
                                     ? path
                                     : (LOAD_RELAXED(&cache->features) | expected) & path;
    return (cache_call){.cache = unconst(cache), .features = features, .intent = intent};
}

/* The answer stands while the call is in a shard, since a merge needs every shard's lock. */
static inline bool has_other_shards(const cache_call *call)
{
    return uses(call, USES_SHARDS) && shard_count(call->cache) > 1;
}

/* Whether the call is in its shard beside other readers. */
static inline bool is_reader(const cache_call *call)
{
    return uses(call, USES_READERS) && call->slot;
}

static inline bool holds_wide_lock(const cache_call *call)
{
    return uses(call, USES_SHARDS) && (call->group & WIDE_LOCK) != 0;
}

/* The options if they have an `equal`, else NULL. */
static inline const telru_options *custom_equality(const cache_call *call)
{
    return uses(call, USES_CUSTOM_KEYS) ? &call->cache->options : NULL;
}

/* The compaction that is due for an entry that is stored or removed. At this rate a pass is over
 * before a tenth of the heap has changed. */
enum { BYTES_AN_EFFORT = 2, LEAST_EFFORT = 64, MOST_EFFORT = 1 << 15 };

static inline size_t effort_for(const entry *e)
{
    const size_t effort = LEAST_EFFORT + block_payload(e) / BYTES_AN_EFFORT;
    return effort < MOST_EFFORT ? effort : MOST_EFFORT;
}

/* For a call after which the caller still relies on where the entries are. */
static inline void forbid_compaction(cache_call *call)
{
    call->features &= ~(feature_set)USES_COMPACT;
}

static inline bool wants_compaction(const cache_call *call)
{
    return uses(call, USES_COMPACT) && LOAD_RELAXED(&call->cache->memory.is_fragmented);
}

/* For assertions: whether the call may write to its shard. */
static inline bool is_alone(const cache_call *call, const cache_shard *shard)
{
    return !call->slot && (!uses(call, USES_LOCKS) || LOAD_RELAXED(&shard->lock.taken));
}

/* The shard in which this thread is running a callback, or NULL. */
cache_shard *telru_find_outer(const telru_cache *cache);

/* With shards, a bit for each in which a thread of that thread's group is running a callback. */
static inline ATOMIC uint32_t *group_callbacks(const telru_cache *cache, uintptr_t thread)
{
    const uint64_t mixed = (uint64_t)thread * UINT64_C(0x9e3779b97f4a7c15);
    callback_group *const groups = unconst(&cache->shards[cache->options.shards]);
    return &groups[(mixed >> 56U) & (cache->options.shards - 1)].shards;
}

/* Fails for a NULL cache, or a nested call that would change it. */
telru_status telru_begin_call(cache_call *call, const telru_cache *cache, call_intent intent,
                              feature_set path);

hashed_key telru_hash_key(const cache_call *call, const void *key, size_t key_len);

#endif
