/*
 * Those who wait for a load: the threads that are blocked in a get-or-load, and the telru_waiters.
 *
 * The cache's monitor guards both kinds, so a waiter can be stopped without its shard's lock.
 */
#ifndef TELRU_WAITERS_H
#define TELRU_WAITERS_H

#include "features/load_table.h"

typedef struct {
    telru_status status;
    int error;   /* of the loader */
    entry *held; /* for whoever gets this result; NULL on failure */
} load_result;

/* Unlocks the shard, and blocks until the load ends. TELRU_BUSY if that would be never. */
load_result telru_block_on_load(cache_call *call, telru_load *load);

/* The call must be in the load's shard, which may then end it at once. */
void telru_add_waiter(const cache_call *call, telru_load *load, telru_waiter *waiter);
bool telru_is_waiting(const telru_waiter *waiter);

/* Tells all of them the result of a load that is no longer listed. No lock may be held. The caller
 * holds the result's entry; if it `gives_its_hold`, this lets go of that. */
void telru_tell_waiters(telru_load *load, load_result result, bool gives_its_hold);

#endif
