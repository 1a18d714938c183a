/* An entry: its place in the index and in the order, its value and its key, in one block. */
#ifndef TELRU_ENTRY_H
#define TELRU_ENTRY_H

#include "index.h"

typedef struct telru_handle {
    index_node node; /* once the entry has left, link.older chains it to the next to be released */
    uint32_t kind;   /* the pool's description of this block */
    telru_reason reason; /* set when it leaves */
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

static inline telru_item entry_item(const entry *e)
{
    return (telru_item){e->key, node_key(&e->node).len, e->node.value};
}

static inline unsigned entry_kind(const entry *e)
{
    return e->kind;
}

#endif
