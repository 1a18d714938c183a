#include "key_model.h"

#include "setup.h"

#include <stdio.h>

static uint64_t least(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static uint64_t most(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* A lifetime of a second or more may start early and end late, by as much as the clock lags. */
static deadline_range deadline_after(interval when, uint64_t span)
{
    if (span == 0 || span == TELRU_FOREVER)
        return (deadline_range){TELRU_FOREVER, TELRU_FOREVER};
    const uint64_t lag = span >= 1000 ? setup.clock_lag : 0;
    return (deadline_range){when.began.ms + span - lag, when.ended.ms + span + lag};
}

static bool may_have_expired(const key_state *key, interval when)
{
    return least(key->limit.earliest, key->idle.earliest) <= when.ended.ms;
}

static bool must_have_expired(const key_state *key, interval when)
{
    return key->is_removed || least(key->limit.latest, key->idle.latest) <= when.began.ms;
}

static bool may_have_left_as(value_id value, telru_reason reason)
{
    return !setup.options.deleter || record_of(value)->reason == reason;
}

static bool may_be_evicted(value_id value, bool has_evicted)
{
    return has_evicted && may_have_left_as(value, TELRU_EVICTED);
}

/* An entry that seemed expired stays, since a call that read the clock earlier may still see it. */
static bool see_nothing(key_state *key, interval when)
{
    if (key->value == NO_VALUE || may_have_expired(key, when))
        return true;
    key->value = NO_VALUE;
    return key->may_be_gone;
}

static bool see(key_state *key, const key_fact *fact, interval when, bool has_evicted)
{
    if (fact->value == NO_VALUE)
        return see_nothing(key, when);
    if (key->value == NO_VALUE || (fact->value != SOME_VALUE && fact->value != key->value) ||
        must_have_expired(key, when))
        return false;
    key->may_be_gone = may_be_evicted(key->value, has_evicted);
    if (fact->kind == USED) {
        const deadline_range idle = deadline_after(when, setup.options.idle_ms);
        key->idle = (deadline_range){most(key->idle.earliest, idle.earliest),
                                     most(key->idle.latest, idle.latest)};
    }
    return true;
}

/* The deleter must have been given this reason, unless the value had left already. */
static bool end_value(key_state *key, telru_reason reason, interval when)
{
    const value_id value = key->value;
    key->value = key->load = NO_VALUE;
    return value == NO_VALUE || key->may_be_gone || may_have_left_as(value, reason) ||
           (may_have_expired(key, when) && may_have_left_as(value, TELRU_EXPIRED));
}

static void restart_lifetime(key_state *key, const key_fact *fact, interval when)
{
    const deadline_range fresh =
        deadline_after(when, fact->ttl_ms != 0 ? fact->ttl_ms : setup.options.default_ttl_ms);
    if (!fact->keeps_deadline || key->value == NO_VALUE || must_have_expired(key, when))
        key->limit = fresh;
    else if (key->may_be_gone || may_have_expired(key, when))
        key->limit = (deadline_range){least(key->limit.earliest, fresh.earliest),
                                      most(key->limit.latest, fresh.latest)};
    key->idle = deadline_after(when, setup.options.idle_ms);
}

static bool store(key_state *key, const key_fact *fact, interval when, bool has_evicted)
{
    key_state before = *key;
    restart_lifetime(key, fact, when);
    key->value = fact->value;
    key->is_removed = false;
    key->load = NO_VALUE;
    key->may_be_gone = may_be_evicted(fact->value, has_evicted);
    return before.value == fact->value || end_value(&before, TELRU_REPLACED, when);
}

/* An entry that had expired may have been purged unseen, and then nothing was renewed. */
static void renew(key_state *key, const key_fact *fact, interval when)
{
    if (key->value != fact->value || key->is_removed)
        return;
    key->may_be_gone |= may_have_expired(key, when) && may_have_left_as(key->value, TELRU_EXPIRED);
    restart_lifetime(key, fact, when);
}

static bool open_load(key_state *key, const key_fact *fact)
{
    const bool blocks = fact->kind == OPENED_BLOCKING;
    const bool may_open = key->load == NO_VALUE || (blocks && !key->load_blocks);
    key->load = fact->value;
    key->load_blocks = blocks;
    return may_open;
}

bool apply_fact(key_state *key, const key_fact *fact, interval when, bool has_evicted)
{
    const value_id load = key->load;
    switch (fact->kind) {
    case SAW:
    case USED:
        return see(key, fact, when, has_evicted);
    case STORED:
        return store(key, fact, when, has_evicted);
    case RESTORED:
        return load == NO_VALUE && store(key, fact, when, has_evicted);
    case REMOVED_NOTHING:
        key->load = NO_VALUE;
        key->is_removed = true;
        return see_nothing(key, when);
    case REMOVED:
        return end_value(key, TELRU_REMOVED, when);
    case FLUSHED:
        return end_value(key, TELRU_FLUSHED, when);
    case MAYBE_FLUSHED:
        if (key->value != NO_VALUE && may_have_left_as(key->value, TELRU_FLUSHED))
            key->may_be_gone = true;
        key->load = NO_VALUE;
        return true;
    case OVERRULED:
        key->load = NO_VALUE;
        return true;
    case TOUCHED:
        restart_lifetime(key, fact, when);
        return true;
    case RENEWED:
        renew(key, fact, when);
        return true;
    case OPENED:
    case OPENED_BLOCKING:
        return open_load(key, fact);
    case JOINED:
        return fact->value == SOME_VALUE ? load != NO_VALUE : load == fact->value;
    case CLOSED:
        key->load = NO_VALUE;
        return load == fact->value;
    case CLOSED_LATE:
        return load != fact->value;
    }
    return false;
}

void print_fact(unsigned key, const key_fact *fact)
{
    static const char *const NAMES[] = {[SAW] = "saw",
                                        [USED] = "used",
                                        [RESTORED] = "restored",
                                        [STORED] = "stored",
                                        [REMOVED_NOTHING] = "removed nothing",
                                        [REMOVED] = "removed",
                                        [FLUSHED] = "flushed",
                                        [MAYBE_FLUSHED] = "maybe flushed",
                                        [OVERRULED] = "overruled",
                                        [TOUCHED] = "touched",
                                        [RENEWED] = "renewed",
                                        [OPENED] = "opened",
                                        [OPENED_BLOCKING] = "opened blocking",
                                        [JOINED] = "joined",
                                        [CLOSED] = "closed",
                                        [CLOSED_LATE] = "closed late"};
    if (fact->value == NO_VALUE || fact->value == SOME_VALUE)
        (void)fprintf(stderr, " [key %u %s%s]", key, NAMES[fact->kind],
                      fact->value == SOME_VALUE ? " some"
                      : fact->kind <= USED      ? " none"
                                                : "");
    else
        (void)fprintf(stderr, " [key %u %s %u]", key, NAMES[fact->kind], fact->value);
}
