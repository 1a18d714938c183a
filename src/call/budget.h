/* Room under the limits on count and weight. */
#ifndef TELRU_BUDGET_H
#define TELRU_BUDGET_H

#include "call/call.h"

/* What not even soft limits let a cache exceed. */
#define HARD_LIMITS ((amount){TELRU_MAX_ENTRIES, UINT64_MAX})

/* Beside other threads, these three may be out of date at once. */
size_t telru_free_count(const cache_call *call);
bool telru_fits_under(const cache_call *call, amount need, amount ceiling);
bool telru_budget_fits(const cache_call *call, amount need); /* under the limits */

/* Brings the call's reservation up to a need that fitted. Fails if another thread was quicker. */
bool telru_budget_reserve(cache_call *call, amount need, amount ceiling);

/* Reserves the need if it fits under the limits. The room is then the call's until it unlocks. */
bool telru_budget_claim(cache_call *call, amount need);

/* How far the cache is over its limits, which only soft ones allow. */
amount telru_budget_excess(const cache_call *call);

/* Gives back the room that the call has reserved or freed, and not used. */
void telru_cancel_reservation(cache_call *call);

/* These count an entry into and out of the shard. The first needs a reservation. */
void telru_budget_spend(cache_call *call, cache_shard *shard, const entry *e);
void telru_budget_refund(cache_call *call, cache_shard *shard, const entry *e);

#endif
