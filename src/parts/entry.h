/* An entry: its place in the index and in the order, its value and its key, in one block. */
#ifndef TELRU_ENTRY_H
#define TELRU_ENTRY_H

#include "parts/index.h"

#include <stdatomic.h>

/* An entry's holders are the cache, while it is in a shard, and its handles. A holder is added only
 * under the shard's lock, and dropped without it. */
enum { ONE_HOLDER = 0x100, MOST_HANDLES = 1 << 23 };

typedef struct telru_handle {
    index_node node;
    /* ONE_HOLDER for each holder but the first; below that, the pool's kind of this block. */
    _Atomic uint32_t state;
    union {
        uint32_t terms_slot; /* while it is in a shard: see terms.h */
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

/* Entries that have left are chained through the link that they no longer need. */
static inline void entry_set_next(entry *e, entry *next)
{
    e->node.link.older = (list_link *)(void *)next;
}

static inline entry *entry_next(const entry *e)
{
    return (entry *)(void *)e->node.link.older;
}

static inline telru_item entry_item(const entry *e)
{
    return (telru_item){e->key, node_key(&e->node).len, e->node.value};
}

static inline unsigned entry_kind(const entry *e)
{
    return atomic_load_explicit(&e->state, memory_order_relaxed) % ONE_HOLDER;
}

static inline uint32_t entry_other_holders(const entry *e)
{
    return atomic_load_explicit(&e->state, memory_order_acquire) / ONE_HOLDER;
}

static inline void entry_add_holders(entry *e, uint32_t count)
{
    atomic_fetch_add_explicit(&e->state, count * ONE_HOLDER, memory_order_relaxed);
}

/* Returns whether it was the last. */
static inline bool entry_drop_holder(entry *e)
{
    return atomic_fetch_sub_explicit(&e->state, ONE_HOLDER, memory_order_acq_rel) < ONE_HOLDER;
}

#endif
