/* An entry: its place in the index and in the order, its weight and its key, in one block. */
#ifndef TELRU_ENTRY_H
#define TELRU_ENTRY_H

#include "parts/key.h"
#include "parts/node.h"

/* The parts of an entry's `state`. */
enum {
    KIND_MASK = 0x1f,          /* where its block came from: see memory.h */
    HAS_HANDLE_TO_DROP = 0x20, /* see callback.h */
    ONE_HIT = 0x40,            /* the adaptive policy counts up to three hits */
    HITS_MASK = 0xc0,
    ONE_HOLDER = 0x100, /* for each holder but the first */
    MOST_HANDLES = 1 << 23
};

/* A shard's lists, newest first. Exact LRU has no use for the window and the small queue. */
typedef enum { QUEUE_HELD, QUEUE_WINDOW, QUEUE_SMALL, QUEUE_MAIN, QUEUES } queue_name;

/*
 * A block, with the offsets of a 64-bit machine. The payload is all that follows the header.
 *
 *   0       8       24      40       48       56      60         64
 *   +-------+-------+-------+--------+--------+-------+----------+-----+---+- - - + - - - + - +
 *   | value | order | chain | weight | key's  | state | position | key | 0 | size | copy  | 0 |
 *   |       | links | links |        | length |       |          |     |   |      |       |   |
 *   |       |       |       |        | & hash |       |          |     |   |      |       |   |
 *   +-------+-------+-------+--------+--------+-------+----------+-----+---+- - - + - - - + - +
 *   |<------- node: uthash's handle --------->|                            |<- copy_values -->|
 *
 * With keep_held the payload ends with one more pointer: see callback.h.
 *
 * A block passes through four states, and some fields have a meaning for each:
 *
 *          telru_new_entry          telru_shard_link
 *   spare ----------------> left  <==================>  resident
 *     ^                     |  ^   telru_shard_unlink
 *     +---------------------+  |
 *      the last hold ends,     +----> a load's key, while that load is open
 *      and the deleter runs
 *
 *   state       | value      | link.newer | link.older    | chain links | weight  | position
 *   ------------+------------+------------+---------------+-------------+---------+--------------
 *   resident    | the value  | its neighbours in a queue  | the index   | weight  | timer, queue
 *   left        | the value  | NULL       | next in chain | unused      | unused  | reason
 *   load's key  | the load   | NULL       | unused        | the index   | unused  | unused
 *   spare       | unused     | NULL       | next spare    | unused      | payload | spare_depth
 *
 * A new entry starts as one that has left, and becomes resident when it is linked into a shard. The
 * holders of a resident are the cache and its handles; those of an entry that has left are its
 * handles alone. The first handle is added inside the shard, but a handle may be dropped anywhere.
 * Whoever drops the last hold has the deleter run, and the block then becomes a spare or is freed.
 */
typedef struct telru_handle {
    index_node node;
    ATOMIC uint32_t state;
    union {
        uint32_t position; /* its timer's number, times QUEUES, plus its queue */
        telru_reason reason;
        uint32_t spare_depth;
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

/* The size of a spare block's payload. */
static inline READS_SEALED size_t spare_payload(const entry *spare)
{
    return (size_t)spare->node.weight;
}

/* The number of spares from this one, which may be NULL, to the bottom of its stack. */
static inline READS_SEALED uint32_t count_spares(const entry *top)
{
    return top ? top->spare_depth : 0;
}

static inline void spare_set_payload(entry *spare, size_t payload)
{
    spare->node.weight = payload;
}

/* The load whose key the entry holds. */
static inline telru_load *entry_load(const entry *key)
{
    return key->node.value;
}

static inline void entry_set_load(entry *key, telru_load *load)
{
    key->node.value = load;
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

/* The bytes that the key, the copy if there is one, and their zero bytes take. */
static inline size_t entry_payload(size_t key_len, size_t size, bool copies)
{
    return (copies ? copy_offset(key_len) + size : key_len) + 1;
}

/* With `copies` the value is `size` bytes to copy. */
static inline void entry_fill(entry *e, const hashed_key *key, const void *value, size_t size,
                              bool copies)
{
    key_copy(e->key, key->bytes, key->len);
    if (copies)
        entry_copy_value(e, key->len, value, size);
    else
        e->node.value = unconst(value);
    node_init(&e->node, key->len, key->hash);
}

static inline uint32_t entry_hits(const entry *e)
{
    return LOAD_RELAXED(&e->state) & HITS_MASK;
}

static inline uint32_t entry_other_holders(const entry *e)
{
    return LOAD_ACQUIRE(&e->state) / ONE_HOLDER;
}

/* Returns the number of other holders before. */
static inline uint32_t entry_add_holders(entry *e, uint32_t count)
{
    return FETCH_ADD(&e->state, count * ONE_HOLDER, relaxed) / ONE_HOLDER;
}

/* Returns the state before. Unless the cache `has_locks`, no other thread can be using the entry.
 */
static inline uint32_t entry_take_from_state(entry *e, uint32_t amount, bool has_locks)
{
    if (has_locks)
        return FETCH_SUB(&e->state, amount, acq_rel);
    const uint32_t state = LOAD_RELAXED(&e->state);
    STORE_RELAXED(&e->state, state - amount);
    return state;
}

/* Returns the number of holders that remain. */
static inline uint32_t entry_drop_holder(entry *e, bool has_locks)
{
    return entry_take_from_state(e, ONE_HOLDER, has_locks) / ONE_HOLDER;
}

/* The caller must be alone in the shard. Other threads can then change the state only through a
 * handle, so an entry that has none needs no atomic instruction. */
static inline void entry_add_to_state(entry *e, uint32_t amount)
{
    const uint32_t state = LOAD_ACQUIRE(&e->state);
    if (LIKELY(state < ONE_HOLDER))
        STORE_RELAXED(&e->state, state + amount);
    else
        (void)FETCH_ADD(&e->state, amount, relaxed);
}

#endif
