/*
 * The collection: a recency list, and a table of slots by which nodes find their elements.
 *
 * A node holds a slot and an id. Slots are reused and ids are not, so a stale node is recognised
 * without touching freed memory. Ids start at random, which makes another collection's nodes stale
 * too. A change is complete before any deleter runs.
 */
#include <telru/collection.h>

#include "os/compiler.h"
#include "os/system.h"
#include "parts/allocator.h"
#include "parts/growable.h"
#include "parts/list.h"

typedef struct {
    list_link link;
    void *data;
    uint64_t id;
    size_t slot;
} element;

typedef struct {
    element *holder;  /* or NULL */
    size_t next_free; /* while there is no holder */
} node_slot;

struct telru_collection {
    telru_collection_options options;
    memory_source source;
    size_t capacity;
    size_t length;
    list_link order;
    node_slot *slots;
    size_t slot_count;
    size_t first_free; /* slot_count if there is none */
    uint64_t last_id;
    size_t folds; /* that are running */
    bool destroying;
};

static element *element_of(list_link *link)
{
    return (element *)(void *)link;
}

static telru_node node_of(const element *e)
{
    return (telru_node){e->id, e->slot};
}

static element *find(const telru_collection *c, telru_node node)
{
    element *const e =
        node.private_slot < c->slot_count ? c->slots[node.private_slot].holder : NULL;
    return e && e->id == node.private_id ? e : NULL;
}

static telru_status may_change(const telru_collection *c)
{
    if (!c)
        return TELRU_INVALID;
    return c->folds != 0 || c->destroying ? TELRU_BUSY : TELRU_OK;
}

static void set_slots(telru_collection *c, node_slot *slots, size_t count)
{
    telru_deallocate(&c->source, c->slots, c->slot_count * sizeof *slots);
    c->slots = slots;
    c->slot_count = count;
}

static bool reserve_slots(telru_collection *c, size_t needed)
{
    if (needed <= c->slot_count)
        return true;
    const size_t count = needed > c->slot_count * 2 ? needed : c->slot_count * 2;
    node_slot *const slots = telru_allocate_array(&c->source, count, sizeof *slots);
    if (!slots)
        return false;
    /* The chain of free slots ends at the old count, so it runs on into the new ones. */
    for (size_t i = 0; i < count; i++)
        slots[i] = i < c->slot_count ? c->slots[i] : (node_slot){NULL, i + 1};
    set_slots(c, slots, count);
    return true;
}

/* The way in. A slot must be free. */
static void link_element(telru_collection *c, element *e, void *data, telru_node *node)
{
    *e = (element){.data = data, .id = ++c->last_id, .slot = c->first_free};
    c->first_free = c->slots[e->slot].next_free;
    c->slots[e->slot].holder = e;
    list_insert(&c->order, &e->link);
    c->length++;
    if (node)
        *node = node_of(e);
}

/* The way out. The caller then owns the element. */
static element *unlink_element(telru_collection *c, list_link *link)
{
    element *const e = element_of(link);
    c->slots[e->slot] = (node_slot){NULL, c->first_free};
    c->first_free = e->slot;
    list_remove(&e->link);
    c->length--;
    return e;
}

static void release_data(const telru_collection *c, void *data, telru_reason reason)
{
    if (c->options.deleter)
        c->options.deleter(data, reason, c->options.context);
}

static void free_elements(telru_collection *c, const list_link *list)
{
    for (list_link *link = list_oldest(list); link != list;) {
        element *const e = element_of(link);
        link = link->newer;
        telru_deallocate(&c->source, e, sizeof *e);
    }
}

static void release_elements(telru_collection *c, const list_link *gone, telru_reason reason)
{
    for (list_link *link = list_oldest(gone); link != gone; link = link->newer)
        release_data(c, element_of(link)->data, reason);
    free_elements(c, gone);
}

telru_status telru_collection_create(telru_collection **out, size_t capacity,
                                     const telru_collection_options *options)
{
    if (!out)
        return TELRU_INVALID;
    *out = NULL;
    telru_collection_options chosen = TELRU_COLLECTION_OPTIONS_INIT;
    if (capacity == 0 || !growable_read(&chosen, COLLECTION_OPTIONS_SIZES, options) ||
        !allocator_is_valid(&chosen.allocator))
        return TELRU_INVALID;
    memory_source source = telru_source_for(&chosen.allocator);
    telru_collection *const c = telru_allocate(&source, sizeof *c);
    if (!c)
        return TELRU_NO_MEMORY;
    *c = (telru_collection){.options = chosen, .source = source, .capacity = capacity};
    list_init(&c->order);
    telru_entropy(&c->last_id, 1);
    c->last_id /= 2; /* so that no id wraps round to a zeroed node's */
    *out = c;
    return TELRU_OK;
}

static void empty(telru_collection *c, telru_reason reason)
{
    list_link gone;
    list_init(&gone);
    while (c->length != 0)
        list_insert(&gone, &unlink_element(c, list_newest(&c->order))->link);
    set_slots(c, NULL, 0);
    c->first_free = 0;
    release_elements(c, &gone, reason);
}

void telru_collection_destroy(telru_collection *collection)
{
    if (may_change(collection) != TELRU_OK)
        return;
    collection->destroying = true;
    empty(collection, TELRU_DESTROYED);
    telru_deallocate(&collection->source, collection, sizeof *collection);
}

telru_status telru_collection_clear(telru_collection *collection)
{
    const telru_status status = may_change(collection);
    if (status == TELRU_OK)
        empty(collection, TELRU_FLUSHED);
    return status;
}

size_t telru_collection_capacity(const telru_collection *collection)
{
    return collection ? collection->capacity : 0;
}

size_t telru_collection_length(const telru_collection *collection)
{
    return collection ? collection->length : 0;
}

telru_status telru_collection_add_return_erased(telru_collection *collection, void *data,
                                                telru_node *node, void **erased, bool *was_erased)
{
    const telru_status status = may_change(collection);
    if (status != TELRU_OK)
        return status;
    const bool full = collection->length == collection->capacity;
    element *e = NULL;
    if (full)
        e = unlink_element(collection, list_oldest(&collection->order));
    else if (reserve_slots(collection, collection->length + 1))
        e = telru_allocate(&collection->source, sizeof *e);
    if (!e)
        return TELRU_NO_MEMORY;
    if (erased)
        *erased = full ? e->data : NULL;
    if (was_erased)
        *was_erased = full;
    link_element(collection, e, data, node);
    return TELRU_OK;
}

telru_status telru_collection_add(telru_collection *collection, void *data, telru_node *node)
{
    void *erased = NULL;
    bool was_erased = false;
    const telru_status status =
        telru_collection_add_return_erased(collection, data, node, &erased, &was_erased);
    if (was_erased)
        release_data(collection, erased, TELRU_EVICTED);
    return status;
}

static bool allocate_elements(telru_collection *c, list_link *list, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        element *const e = telru_allocate(&c->source, sizeof *e);
        if (!e) {
            free_elements(c, list);
            return false;
        }
        list_insert(list, &e->link);
    }
    return true;
}

telru_status telru_collection_add_array(telru_collection *collection, void *const *data,
                                        size_t count, telru_node *nodes)
{
    const telru_status status = data || count == 0 ? may_change(collection) : TELRU_INVALID;
    if (status != TELRU_OK)
        return status;
    const size_t kept = count < collection->capacity ? count : collection->capacity;
    const size_t room = collection->capacity - collection->length;
    list_link fresh;
    list_link gone;
    list_init(&fresh);
    list_init(&gone);
    if (!reserve_slots(collection,
                       kept < room ? collection->length + kept : collection->capacity) ||
        !allocate_elements(collection, &fresh, kept))
        return TELRU_NO_MEMORY;
    for (size_t i = 0; i < kept; i++) {
        if (collection->length == collection->capacity)
            list_insert(&gone, &unlink_element(collection, list_oldest(&collection->order))->link);
        element *const e = element_of(list_oldest(&fresh));
        list_remove(&e->link);
        link_element(collection, e, data[count - kept + i], nodes ? &nodes[i] : NULL);
    }
    release_elements(collection, &gone, TELRU_EVICTED);
    for (size_t i = 0; i < count - kept; i++)
        release_data(collection, data[i], TELRU_EVICTED);
    return TELRU_OK;
}

telru_status telru_collection_data(const telru_collection *collection, telru_node node, void **data)
{
    if (!collection)
        return TELRU_INVALID;
    const element *const e = find(collection, node);
    if (e && data)
        *data = e->data;
    return e ? TELRU_OK : TELRU_STALE;
}

static telru_status find_to_change(const telru_collection *c, telru_node node, element **out)
{
    const telru_status status = may_change(c);
    if (status != TELRU_OK)
        return status;
    *out = find(c, node);
    return *out ? TELRU_OK : TELRU_STALE;
}

telru_status telru_collection_remove(telru_collection *collection, telru_node node)
{
    element *e = NULL;
    const telru_status status = find_to_change(collection, node, &e);
    if (status == TELRU_OK) {
        release_data(collection, unlink_element(collection, &e->link)->data, TELRU_REMOVED);
        telru_deallocate(&collection->source, e, sizeof *e);
    }
    return status;
}

telru_status telru_collection_promote(telru_collection *collection, telru_node node)
{
    element *e = NULL;
    const telru_status status = find_to_change(collection, node, &e);
    if (status == TELRU_OK)
        (void)list_promote(&collection->order, &e->link);
    return status;
}

telru_status telru_collection_promote_read(telru_collection *collection, telru_node node)
{
    return telru_collection_promote(collection, node);
}

telru_status telru_collection_promote_write(telru_collection *collection, telru_node node)
{
    return telru_collection_promote(collection, node);
}

typedef void *(*fold_step)(telru_node node, void *data, void *state);

static void *fold_in_order(const telru_collection *collection, telru_order order, fold_step step,
                           void *state)
{
    if (!collection || !step)
        return state;
    telru_collection *const c = unconst(collection);
    c->folds++;
    for (list_link *link = list_step(&c->order, order); link != &c->order;
         link = list_step(link, order))
        state = step(node_of(element_of(link)), element_of(link)->data, state);
    c->folds--;
    return state;
}

void *telru_collection_fold(const telru_collection *collection, fold_step step, void *state)
{
    return fold_in_order(collection, TELRU_MRU_FIRST, step, state);
}

void *telru_collection_fold_oldest_first(const telru_collection *collection, fold_step step,
                                         void *state)
{
    return fold_in_order(collection, TELRU_LRU_FIRST, step, state);
}

static size_t list_elements(const telru_collection *c, telru_node *nodes, void **data, size_t room)
{
    if (!c || (!nodes && !data))
        return 0;
    size_t written = 0;
    for (list_link *link = list_oldest(&c->order); link != &c->order && written < room;
         link = link->newer, written++) {
        if (nodes)
            nodes[written] = node_of(element_of(link));
        else
            data[written] = element_of(link)->data;
    }
    return written;
}

size_t telru_collection_elements(const telru_collection *collection, telru_node *nodes, size_t room)
{
    return list_elements(collection, nodes, NULL, room);
}

size_t telru_collection_elements_data(const telru_collection *collection, void **data, size_t room)
{
    return list_elements(collection, NULL, data, room);
}
