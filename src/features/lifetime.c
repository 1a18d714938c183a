#include "features/lifetime.h"

static NEVER_INLINE uint64_t read_clock(const telru_options *options, time_quality quality)
{
    if (options->clock)
        return options->clock(options->context);
    return quality == TIME_PRECISE ? telru_monotonic_ms() : coarse_monotonic_ms();
}

/* A user's clock is both the coarse and the precise one. */
static uint64_t time_by(cache_call *call, time_quality quality)
{
    const telru_options *const options = &call->cache->options;
    call_time *const time = &call->time;
    if (quality == TIME_PRECISE ? !time->has_precise : !time->has_coarse) {
        const uint64_t now = read_clock(options, quality);
        if (quality == TIME_PRECISE || options->clock) {
            time->precise = now;
            time->has_precise = true;
        }
        if (quality == TIME_COARSE || options->clock) {
            time->coarse = now;
            time->has_coarse = true;
        }
    }
    return quality == TIME_PRECISE ? time->precise : time->coarse;
}

uint64_t telru_time_now(cache_call *call, time_quality quality)
{
    return call->time.has_precise ? call->time.precise : time_by(call, quality);
}

void telru_judge_precisely(cache_call *call)
{
    call->time.coarse = time_by(call, TIME_PRECISE);
    call->time.has_coarse = true;
}

/* The deadline picks the clock, whichever the call happens to have read. Each term here only grows
 * with time, so a deadline that one call has found due is due for every later call. */
static bool is_due(cache_call *call, const cache_shard *shard, uint64_t deadline)
{
    const uint64_t now = time_by(call, TIME_COARSE);
    if (deadline <= now)
        return deadline != TELRU_FOREVER;
    return UNLIKELY(deadline <= shard->last_short_deadline) && deadline - now <= COARSE_MARGIN_MS &&
           deadline <= time_by(call, TIME_PRECISE);
}

static bool has_timer(const cache_call *call, const entry *e)
{
    return uses(call, USES_DEADLINES) && entry_timer(e) != 0;
}

/* The entry's own timer is fetched only while some deadline is near or past. */
bool telru_is_expired(cache_call *call, const cache_shard *shard, const entry *e)
{
    if (!has_timer(call, e))
        return false;
    const expiry_set *const expiry = &shard->expiry;
    const uint64_t now = time_by(call, TIME_COARSE);
    const uint64_t soonest = LOAD_RELAXED(&expiry->soonest);
    if (LIKELY(soonest > now && soonest - now > COARSE_MARGIN_MS))
        return false;
    return is_due(call, shard, timer_deadline(expiry, entry_timer(e)));
}

entry *telru_first_expired(cache_call *call, cache_shard *shard)
{
    expiry_set *const expiry = &shard->expiry;
    entry *e = NULL;
    while (uses(call, USES_DEADLINES) && !e && expiry->count != 0 &&
           UNLIKELY(is_due(call, shard, expiry_first_deadline(expiry))))
        e = telru_expiry_first(expiry);
    return e;
}

uint64_t telru_expired_until(cache_call *call, const cache_shard *shard)
{
    uint64_t until = time_by(call, TIME_COARSE);
    if (shard->last_short_deadline > until) {
        const uint64_t precise = sooner(time_by(call, TIME_PRECISE), shard->last_short_deadline);
        until += precise > until ? sooner(precise - until, COARSE_MARGIN_MS) : 0;
    }
    return until - (until == TELRU_FOREVER);
}

/* It reads the precise clock if the lifetime could be a short one. */
uint64_t telru_time_until(cache_call *call, uint64_t deadline)
{
    if (deadline == TELRU_FOREVER)
        return TELRU_FOREVER;
    const bool may_be_short = deadline <= call->shard->last_short_deadline;
    const uint64_t now = telru_time_now(call, may_be_short ? TIME_PRECISE : TIME_COARSE);
    return deadline > now ? deadline - now : 0;
}

/* A span of 0 never ends. */
static uint64_t deadline_after(cache_call *call, uint64_t span)
{
    if (span == 0 || span == TELRU_FOREVER)
        return TELRU_FOREVER;
    const uint64_t now =
        telru_time_now(call, span < SHORT_LIFETIME_MS ? TIME_PRECISE : TIME_COARSE);
    return span < TELRU_FOREVER - now ? now + span : TELRU_FOREVER;
}

uint64_t telru_deadline_for_ttl(cache_call *call, uint64_t ttl_ms)
{
    if (!uses(call, USES_DEADLINES))
        return TELRU_FOREVER;
    return deadline_after(call, ttl_ms != 0 ? ttl_ms : call->cache->options.default_ttl_ms);
}

static NEVER_INLINE uint64_t percent_of(uint64_t span, unsigned percent)
{
    return span / 100 * percent + span % 100 * percent / 100;
}

/* The last part of a lifetime that starts now, in which the entry is due for a refresh. */
static uint64_t refresh_window(cache_call *call, uint64_t limit)
{
    if (!uses(call, USES_REFRESH_PERCENT) || limit == TELRU_FOREVER)
        return TELRU_FOREVER;
    const uint64_t now = telru_time_now(call, TIME_COARSE);
    const uint64_t span = limit > now ? limit - now : 0;
    return percent_of(span, 100U - call->cache->options.refresh_after_percent);
}

expiry_times telru_times_from_now(cache_call *call, uint64_t limit)
{
    const uint64_t window = refresh_window(call, limit);
    const uint64_t idle =
        uses(call, USES_IDLE) ? deadline_after(call, call->cache->options.idle_ms) : limit;
    return (expiry_times){idle < limit ? idle : limit, limit, window};
}

expiry_times telru_times_kept(cache_call *call, const entry *e)
{
    const expiry_times kept =
        has_timer(call, e) ? expiry_of(&call->shard->expiry, e) : NEVER_EXPIRES;
    return (expiry_times){telru_times_from_now(call, kept.limit).deadline, kept.limit,
                          kept.refresh_window};
}

bool telru_lacks_timer(const cache_call *call, const entry *e, expiry_times times)
{
    return uses(call, USES_DEADLINES) && times.deadline != TELRU_FOREVER &&
           UNLIKELY(call->shard->expiry.first_free == 0) && !(e && has_timer(call, e));
}

bool telru_reserve_timer(const cache_call *call, const entry *e, expiry_times times)
{
    expiry_set *const expiry = &call->shard->expiry;
    return !telru_lacks_timer(call, e, times) ||
           (telru_expiry_reserve(expiry, &call->cache->memory.source, (size_t)expiry->count + 1,
                                 true) &&
            expiry->first_free != 0);
}

void telru_set_times(cache_call *call, cache_shard *shard, entry *e, expiry_times times)
{
    ASSERT(is_alone(call, shard) && times.deadline <= times.limit);
    if (has_timer(call, e))
        telru_expiry_remove(&shard->expiry, e);
    if (!uses(call, USES_DEADLINES) || times.deadline == TELRU_FOREVER)
        return;
    telru_expiry_add(&shard->expiry, e, times.deadline, times.limit, times.refresh_window);
    /* Only the precise clock starts a short lifetime, and a user's clock is always precise. */
    if (UNLIKELY(call->time.has_precise)) {
        const uint64_t now = call->time.precise;
        const uint64_t last = times.limit - now < SHORT_LIFETIME_MS ? times.limit : times.deadline;
        if (last - now < SHORT_LIFETIME_MS && last > shard->last_short_deadline)
            shard->last_short_deadline = last;
    }
    if (!uses(call, USES_LOCKS)) /* with locks, every call expects deadlines */
        STORE_RELAXED(&call->cache->features, features_of(call->cache) | USES_DEADLINES);
}

/* Every lifetime ends after the time 0, so that deadline is free to be the mark. */
enum { REMOVED_DEADLINE = 0 };

static NEVER_INLINE void mark_removed(expiry_set *expiry, uint32_t timer)
{
    STORE_RELAXED(&timer_at(expiry, timer)->deadline, REMOVED_DEADLINE);
    telru_expiry_repair(expiry, timer / PAGE_TIMERS);
    if (expiry->tracks_held)
        telru_expiry_note_held(expiry, timer);
}

/* A renewal needs a handle. An expired entry gets a new one only if its value is given again. */
void telru_forbid_renewal(const cache_call *call, cache_shard *shard, const entry *e)
{
    ASSERT(is_alone(call, shard) && has_timer(call, e));
    if (entry_other_holders(e) != 0)
        mark_removed(&shard->expiry, entry_timer(e));
}

bool telru_may_renew(const cache_call *call, const entry *e)
{
    return !entry_has_left(e) &&
           (!has_timer(call, e) ||
            timer_deadline(&call->shard->expiry, entry_timer(e)) != REMOVED_DEADLINE);
}

static NEVER_INLINE void repair_timers(cache_shard *shard, uint32_t timer, bool beside_readers)
{
    if (beside_readers)
        lock_take(&shard->repair_lock);
    telru_expiry_repair(&shard->expiry, timer / PAGE_TIMERS);
    if (beside_readers)
        lock_release(&shard->repair_lock);
}

/* A timer in use never stands at TELRU_FOREVER, so an idle limit too long to count stops short. */
void telru_restart_idle_time(cache_call *call, const entry *e)
{
    if (!uses(call, USES_IDLE) || entry_timer(e) == 0)
        return;
    expiry_set *const expiry = &call->shard->expiry;
    const uint64_t deadline = deadline_after(call, call->cache->options.idle_ms);
    if (deadline > timer_deadline(expiry, entry_timer(e)) &&
        telru_expiry_extend(expiry, entry_timer(e), deadline - (deadline == TELRU_FOREVER),
                            is_reader(call)))
        repair_timers(call->shard, entry_timer(e), is_reader(call));
}
