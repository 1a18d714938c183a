/*
 * Weights and deadlines. An entry on ordinary terms, weight 1 and no deadline, has no record here,
 * so a cache that uses neither pays for neither.
 *
 * The records form a four-way heap, soonest deadline first. An entry's terms_slot is its record's
 * position plus one, or 0. Records can be parked behind the heap, to reach those that follow them.
 */
#ifndef TELRU_TERMS_H
#define TELRU_TERMS_H

#include "parts/entry.h"

typedef struct {
    uint64_t deadline; /* or TELRU_FOREVER */
    uint64_t weight;
} entry_terms;

#define ORDINARY_TERMS ((entry_terms){TELRU_FOREVER, 1})

typedef struct {
    entry_terms terms;
    entry *owner;
} terms_record;

typedef struct {
    terms_record *records;
    size_t count;
    size_t parked; /* the last of `count`; 0 between calls */
    size_t room;
    uint64_t weight; /* of all the records */
} terms_heap;

enum { LEAST_TERMS_ROOM = 8 };

/* Changes the room, which must hold the records. If that fails, nothing has changed. */
bool telru_terms_fit(terms_heap *heap, const telru_allocator *allocator, size_t room);
void telru_terms_destroy(terms_heap *heap, const telru_allocator *allocator);

/* Needs room for the record, and none parked. */
void telru_terms_add(terms_heap *heap, entry *e, entry_terms terms);

/* The record must not be parked. */
void telru_terms_remove(terms_heap *heap, entry *e);

void telru_terms_park_soonest(terms_heap *heap);
void telru_terms_unpark(terms_heap *heap);

static inline bool are_ordinary(entry_terms terms)
{
    return terms.deadline == TELRU_FOREVER && terms.weight == 1;
}

static inline entry_terms terms_of(const terms_heap *heap, const entry *e)
{
    return e->terms_slot != 0 ? heap->records[e->terms_slot - 1].terms : ORDINARY_TERMS;
}

static inline entry *terms_soonest(const terms_heap *heap)
{
    return heap->count != heap->parked ? heap->records[0].owner : NULL;
}

static inline bool terms_reserve(terms_heap *heap, const telru_allocator *allocator, size_t count)
{
    return count <= heap->room ||
           telru_terms_fit(heap, allocator, count > heap->room * 2 ? count : heap->room * 2);
}

static inline bool terms_are_oversized(const terms_heap *heap, size_t count)
{
    return count < heap->room / 8 && heap->room > LEAST_TERMS_ROOM;
}

#endif
