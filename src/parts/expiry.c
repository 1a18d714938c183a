#include "parts/expiry.h"

enum { CHILDREN = 4 };

bool telru_terms_fit(terms_heap *heap, const telru_allocator *allocator, size_t room)
{
    if (room < LEAST_TERMS_ROOM)
        room = LEAST_TERMS_ROOM;
    terms_record *const records = telru_allocate_array(allocator, room, sizeof *records);
    if (!records)
        return false;
    if (heap->count != 0)
        memcpy(records, heap->records, heap->count * sizeof *records);
    telru_terms_destroy(heap, allocator);
    heap->records = records;
    heap->room = room;
    return true;
}

void telru_terms_destroy(terms_heap *heap, const telru_allocator *allocator)
{
    telru_deallocate(allocator, heap->records, heap->room * sizeof *heap->records);
    heap->records = NULL;
    heap->room = 0;
}

static void place(const terms_heap *heap, size_t position, terms_record record)
{
    heap->records[position] = record;
    record.owner->terms_slot = (uint32_t)position + 1;
}

static uint64_t deadline_at(const terms_heap *heap, size_t position)
{
    return heap->records[position].terms.deadline;
}

/* Puts a record where it belongs, given a gap among the heap's positions. */
static void settle(const terms_heap *heap, size_t gap, terms_record record)
{
    while (gap != 0 && deadline_at(heap, (gap - 1) / CHILDREN) > record.terms.deadline) {
        place(heap, gap, heap->records[(gap - 1) / CHILDREN]);
        gap = (gap - 1) / CHILDREN;
    }
    const size_t end = heap->count - heap->parked;
    for (size_t first = gap * CHILDREN + 1; first < end; first = gap * CHILDREN + 1) {
        /* The next level is fetched while this one is compared. */
        for (size_t child = first; child < first + CHILDREN && child * CHILDREN + 1 < end; child++)
            prefetch_two_lines(&heap->records[child * CHILDREN + 1]);
        size_t soonest = first;
        for (size_t child = first + 1; child < first + CHILDREN && child < end; child++)
            soonest = deadline_at(heap, child) < deadline_at(heap, soonest) ? child : soonest;
        if (deadline_at(heap, soonest) >= record.terms.deadline)
            break;
        place(heap, gap, heap->records[soonest]);
        gap = soonest;
    }
    place(heap, gap, record);
}

void telru_terms_add(terms_heap *heap, entry *e, entry_terms terms)
{
    heap->weight += terms.weight;
    heap->count++;
    settle(heap, heap->count - 1, (terms_record){terms, e});
}

/* Takes a record out of the heap, and returns the position that this frees behind the heap. */
static size_t extract(terms_heap *heap, size_t position)
{
    const size_t freed = heap->count - ++heap->parked;
    if (position != freed)
        settle(heap, position, heap->records[freed]);
    return freed;
}

void telru_terms_remove(terms_heap *heap, entry *e)
{
    heap->weight -= terms_of(heap, e).weight;
    const size_t freed = extract(heap, e->terms_slot - 1);
    heap->parked--;
    if (freed != --heap->count)
        place(heap, freed, heap->records[heap->count]);
    e->terms_slot = 0;
}

void telru_terms_park_soonest(terms_heap *heap)
{
    const terms_record record = heap->records[0];
    place(heap, extract(heap, 0), record);
}

void telru_terms_unpark(terms_heap *heap)
{
    while (heap->parked != 0) {
        const size_t position = heap->count - heap->parked--;
        settle(heap, position, heap->records[position]);
    }
}
