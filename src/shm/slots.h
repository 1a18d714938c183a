/*
 * The loads that run in one shard of a shared cache.
 *
 * A loader holds a slot's lock while it runs. Waiters sleep on that lock, and the loader's death
 * releases it. A slot knows its key by a fingerprint of 64 bits. If two keys ever had the same,
 * their loads would take turns, and neither would get the other's value.
 *
 * The shard's lock guards the slots. They are not reset with the shard: a worker writes to a slot
 * only while it holds that slot's lock, so what a dead one has left is found as a dead load.
 */
#ifndef TELRU_SLOTS_H
#define TELRU_SLOTS_H

#include "os/sharing.h"
#include "parts/helpers.h"

enum { LOAD_SLOTS = 32, NO_LOAD_SLOT = LOAD_SLOTS };

/* The atomic fields are read from other shards, to find loads that wait for each other. */
typedef struct {
    robust_lock lock;
    uint64_t fingerprint;
    ATOMIC uint64_t worker;  /* that runs the load, or 0 */
    ATOMIC uint32_t number;  /* of the load in its shard; modulo LOAD_SLOTS it is the slot */
    ATOMIC uint32_t awaited; /* the load that its worker waits for: see loads.c */
} load_slot;

typedef struct {
    uint32_t listed;      /* a bit for each slot whose load may still store its value */
    ATOMIC uint32_t open; /* those, and the ones that have been overruled */
    uint64_t changes;     /* the calls that have overruled a load, or would have */
    uint32_t last_number;
    load_slot slots[LOAD_SLOTS];
} load_slots;

/* No other process may be using them. */
bool telru_slots_init(load_slots *loads);

/* Frees the slots of loaders that have died. */
void telru_slots_drop_dead(load_slots *loads);

/* The first of these slots that has the fingerprint, or NO_LOAD_SLOT. */
unsigned telru_slots_find(const load_slots *loads, uint32_t among, uint64_t fingerprint);

/* Opens and lists a load, and returns its slot; or NO_LOAD_SLOT if none is free. */
unsigned telru_slots_open(load_slots *loads, uint64_t fingerprint, uint64_t worker);
void telru_slots_close(load_slots *loads, unsigned slot);

/* Sleeps until the slot's load ends, or for that long. It needs no lock. */
void telru_slots_await(load_slot *slot, unsigned ms);

static inline uint32_t slot_bit(unsigned slot)
{
    return slot < LOAD_SLOTS ? UINT32_C(1) << slot : 0;
}

static inline void overrule_every_slot(load_slots *loads)
{
    loads->changes++;
    loads->listed = 0;
}

#endif
