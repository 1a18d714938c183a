/*
 * An entry: its place in the index and in the order, its weight and its key, in one block.
 *
 * The key is followed by a zero byte. In a copying cache the value's size, its bytes and another
 * zero byte come after that.
 */
#ifndef TELRU_ENTRY_H
#define TELRU_ENTRY_H

#include "parts/key.h"
#include "parts/node.h"

/* The parts of an entry's `state`. Its holders are the cache, while it is in a shard, and its
 * handles. A holder is added only inside the shard, and dropped anywhere. */
enum {
    KIND_MASK = 0x1f,          /* where its block came from: see memory.h */
    HAS_HANDLE_TO_DROP = 0x20, /* see held.c */
    ONE_HIT = 0x40,            /* the adaptive policy's counter */
    HITS_MASK = 0xc0,
    ONE_HOLDER = 0x100, /* for each holder but the first */
    MOST_HANDLES = 1 << 23
};

/* A shard's lists, newest first. Exact LRU has no use for the window and the small queue. */
typedef enum { QUEUE_HELD, QUEUE_WINDOW, QUEUE_SMALL, QUEUE_MAIN, QUEUES } queue_name;

typedef struct telru_handle {
    index_node node;
    _Atomic uint32_t state;
    union {
        uint32_t position;   /* while it is in a shard: its timer, times QUEUES, plus its queue */
        telru_reason reason; /* once it has left */
    };
    _Alignas(uint64_t) unsigned char key[];
} entry;

static inline entry *entry_of_node(index_node *node)
{
    return (entry *)(void *)node;
}

static inline entry *entry_of_link(list_link *link)
{
    return (entry *)(void *)((char *)link - offsetof(entry, node.link));
}

/* Fetches an entry's header and what the heap keeps before it. The address need not be valid. */
static inline void prefetch_entry(const entry *e)
{
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    PREFETCH((const void *)((uintptr_t)e - 1));
    prefetch_two_lines(e);
}

/* The queue's oldest entry other than `spared`, or NULL. */
static inline entry *queue_oldest(const list_link *queue, const entry *spared)
{
    list_link *oldest = list_oldest(queue);
    if (spared && oldest == &spared->node.link)
        oldest = oldest->newer;
    return oldest != queue ? entry_of_link(oldest) : NULL;
}

/* Entries that have left are chained through the link that they no longer need. */
static inline void entry_set_next(entry *e, entry *next)
{
    e->node.link.older = (list_link *)(void *)next;
}

static inline entry *entry_next(const entry *e)
{
    return (entry *)(void *)e->node.link.older;
}

/* Sets the reason that the deleter will be given. */
static inline void entry_mark_left(entry *e, telru_reason reason)
{
    e->node.link.newer = NULL;
    e->reason = reason;
}

static inline bool entry_has_left(const entry *e)
{
    return e->node.link.newer == NULL;
}

static inline hashed_key entry_key(const entry *e)
{
    return (hashed_key){e->key, node_key_len(&e->node), node_hash(&e->node)};
}

static inline telru_item entry_item(const entry *e)
{
    return (telru_item){e->key, node_key_len(&e->node), e->node.value};
}

static inline queue_name entry_queue(const entry *e)
{
    return (queue_name)(e->position % QUEUES);
}

/* Its number in the shard's expiry, or 0 if it never expires. */
static inline uint32_t entry_timer(const entry *e)
{
    return e->position / QUEUES;
}

static inline void entry_set_position(entry *e, uint32_t timer, queue_name queue)
{
    e->position = timer * QUEUES + (uint32_t)queue;
}

/* Where a copied value starts, from the start of the key. Its size stands just before it. */
static inline size_t copy_offset(size_t key_len)
{
    return (key_len + 1 + sizeof(uint32_t) + 7) / 8 * 8;
}

static inline size_t copy_size(const void *value)
{
    return (size_t)read32((const unsigned char *)value - sizeof(uint32_t));
}

static inline void entry_copy_value(entry *e, size_t key_len, const void *data, size_t size)
{
    unsigned char *const copy = e->key + copy_offset(key_len);
    const uint32_t stored_size = (uint32_t)size;
    memcpy(copy - sizeof stored_size, &stored_size, sizeof stored_size);
    value_copy(copy, data, size);
    copy[size] = 0;
    e->node.value = copy;
}

static inline uint32_t entry_hits(const entry *e)
{
    return LOAD_RELAXED(&e->state) & HITS_MASK;
}

static inline uint32_t entry_other_holders(const entry *e)
{
    return atomic_load_explicit(&e->state, memory_order_acquire) / ONE_HOLDER;
}

/* Returns the number of other holders before. */
static inline uint32_t entry_add_holders(entry *e, uint32_t count)
{
    return atomic_fetch_add_explicit(&e->state, count * ONE_HOLDER, memory_order_relaxed) /
           ONE_HOLDER;
}

/* Returns the number of holders that remain. */
static inline uint32_t entry_drop_holder(entry *e)
{
    return atomic_fetch_sub_explicit(&e->state, ONE_HOLDER, memory_order_acq_rel) / ONE_HOLDER;
}

/* Needs the shard's lock. Then only the release of a handle can touch the state meanwhile, so an
 * entry without one is spared the atomic instruction. */
static inline void entry_add_to_state(entry *e, uint32_t amount)
{
    const uint32_t state = atomic_load_explicit(&e->state, memory_order_acquire);
    if (LIKELY(state < ONE_HOLDER))
        STORE_RELAXED(&e->state, state + amount);
    else
        atomic_fetch_add_explicit(&e->state, amount, memory_order_relaxed);
}

#endif
