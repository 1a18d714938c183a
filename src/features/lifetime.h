/* When entries expire. A function that takes no shard works on the one that its call has entered.
 */
#ifndef TELRU_LIFETIME_H
#define TELRU_LIFETIME_H

#include "call/call.h"

/* A shorter lifetime is started by the precise clock, and judged by it once the coarse one is
 * within a margin of many ticks. */
enum { SHORT_LIFETIME_MS = 1000, COARSE_MARGIN_MS = 100 };

typedef enum { TIME_COARSE, TIME_PRECISE } time_quality;

/* The time, of at least that quality. A clock is read only if a deadline is involved, and then once
 * until the call unlocks. */
uint64_t telru_time_now(cache_call *call, time_quality quality);

/* Makes the precise clock judge every deadline, until the call unlocks. Other calls may not agree
 * yet, so this is only for a call that removes what it finds expired. */
void telru_judge_precisely(cache_call *call);

bool telru_is_expired(cache_call *call, const cache_shard *shard, const entry *e);

/* The entry that expired first, other than those parked; or NULL. */
entry *telru_first_expired(cache_call *call, cache_shard *shard);

/* The latest deadline that counts as past in this shard. */
uint64_t telru_expired_until(cache_call *call, const cache_shard *shard);

uint64_t telru_time_until(cache_call *call, uint64_t deadline);
uint64_t telru_deadline_for_ttl(cache_call *call, uint64_t ttl_ms);

/* The times of an entry that is used now, and that uses cannot keep beyond `limit`. */
expiry_times telru_times_from_now(cache_call *call, uint64_t limit);

/* The times of an entry that is used now, and keeps the deadline of `e`. */
expiry_times telru_times_kept(cache_call *call, const entry *e);

/* Whether these times need a timer and none is free. `e` may be NULL, or have one to give up. */
bool telru_lacks_timer(const cache_call *call, const entry *e, expiry_times times);

/* Allocates timers if one is lacking, and returns whether that worked. */
bool telru_reserve_timer(const cache_call *call, const entry *e, expiry_times times);

/* A timer must be reserved. */
void telru_set_times(cache_call *call, cache_shard *shard, entry *e, expiry_times times);

/* A renewal may restart the lifetime of an expired entry, but not once a removal has met it. */
void telru_forbid_renewal(const cache_call *call, cache_shard *shard, const entry *e);
bool telru_may_renew(const cache_call *call, const entry *e);

/* Called for a use. A reader may do it. */
void telru_restart_idle_time(cache_call *call, const entry *e);

#endif
