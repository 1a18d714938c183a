#include "shm/slots.h"

bool telru_slots_init(load_slots *loads)
{
    memset(loads, 0, sizeof *loads);
    bool made = true;
    for (size_t i = 0; made && i < LOAD_SLOTS; i++)
        made = telru_robust_init(&loads->slots[i].lock);
    return made;
}

/* The lock only shows that its holder lives, so there is nothing to mend. */
static bool take_slot_lock(load_slot *slot, unsigned ms)
{
    const robust_result result = telru_robust_take_within(&slot->lock, ms);
    if (result == ROBUST_HOLDER_DIED)
        telru_robust_mended(&slot->lock);
    return result != ROBUST_HELD;
}

void telru_slots_close(load_slots *loads, unsigned slot)
{
    loads->slots[slot].worker = 0;
    loads->slots[slot].fingerprint =
        0; /* for wipe, since a short key could be worked out from it */
    loads->listed &= ~slot_bit(slot);
    loads->open = loads->open & ~slot_bit(slot);
    telru_robust_release(&loads->slots[slot].lock);
}

void telru_slots_drop_dead(load_slots *loads)
{
    for (uint32_t bits = loads->open; bits != 0; bits &= bits - 1) {
        if (take_slot_lock(&loads->slots[lowest_bit(bits)], 0))
            telru_slots_close(loads, lowest_bit(bits));
    }
}

unsigned telru_slots_find(const load_slots *loads, uint32_t among, uint64_t fingerprint)
{
    for (; among != 0; among &= among - 1) {
        if (loads->slots[lowest_bit(among)].fingerprint == fingerprint)
            return lowest_bit(among);
    }
    return NO_LOAD_SLOT;
}

/* The slots are used in turn, so that a load's waiters wake before its slot is taken again. */
unsigned telru_slots_open(load_slots *loads, uint64_t fingerprint, uint64_t worker)
{
    for (int tries = 0; tries < LOAD_SLOTS; tries++) {
        const unsigned position = ++loads->last_number % LOAD_SLOTS;
        load_slot *const slot = &loads->slots[position];
        if ((loads->open & slot_bit(position)) != 0 || !take_slot_lock(slot, 0))
            continue;
        slot->fingerprint = fingerprint;
        slot->awaited = 0;
        slot->number = loads->last_number;
        slot->worker = worker;
        loads->open = loads->open | slot_bit(position);
        KEEP_WRITES_IN_ORDER();
        loads->listed |= slot_bit(position);
        return position;
    }
    return NO_LOAD_SLOT;
}

void telru_slots_await(load_slot *slot, unsigned ms)
{
    if (take_slot_lock(slot, ms))
        telru_robust_release(&slot->lock);
}
