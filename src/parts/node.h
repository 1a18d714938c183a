/*
 * uthash's handle, as the index uses it. This file and the index alone know uthash.
 *
 * uthash has two layers: buckets of chained handles, and above them a list in insertion order with
 * rules for growing and freeing the table. The index uses the lower layer's macros only, because
 * the upper one is wrong for a cache. Its list costs each eviction two more cache misses, it grows
 * by chain length and can stop growing for good, and its failed growth rejects the item.
 */
#ifndef TELRU_NODE_H
#define TELRU_NODE_H

#include "parts/list.h"

#include <uthash.h>

/* The handle's first three fields belong to the upper layer. Its key pointer is not needed either,
 * because a key stands at a fixed distance from its node. The entry uses those four for its own. */
typedef union {
    UT_hash_handle hh;
    struct {
        void *value;
        list_link link;
#if UINTPTR_MAX > UINT32_MAX
        void *handles_chain[2];
#else
        void *handles_rest[5];
#endif
        uint64_t weight;
    };
} index_node;

static inline size_t node_key_len(const index_node *node)
{
    return node->hh.keylen;
}

static inline uint32_t node_hash(const index_node *node)
{
    return node->hh.hashv;
}

static inline void node_set_hash(index_node *node, uint32_t hash)
{
    node->hh.hashv = hash;
}

static inline void node_init(index_node *node, size_t key_len, uint32_t hash)
{
    node->hh.keylen = (unsigned)key_len;
    node_set_hash(node, hash);
}

#endif
