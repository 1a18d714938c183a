/*
 * Trials of caches in buffers.
 *
 * Which entries go to make space depends on where they lie. So each request for space is watched,
 * checked against the rules, and logged. The reference then follows the log.
 */
#include "trial.h"

#include "insides.h"

enum { ALWAYS_ENOUGH = 16 * 1024, LARGEST_BUFFER = 20000, SIZE_STEP = 251 };

static trial *watched;

telru_status ref_take_space(reference *r, bool is_for_timers)
{
    space_log *const log = r->space;
    if (!log || log->followed == log->count ||
        log->events[log->followed].is_for_timers != is_for_timers)
        return TELRU_OK;
    const space_event *const event = &log->events[log->followed++];
    for (size_t i = event == log->events ? 0 : event[-1].victims_end; i < event->victims_end; i++) {
        if (!ref_find(r, log->victims[i]) || ref_evict_key(r, log->victims[i]) != TELRU_OK)
            r->broken = "an entry goes for space only once, and not against a refusal";
    }
    if (event->status == TELRU_REFUSED &&
        ref_evict_key(r, r->values[event->refuser].key) != TELRU_REFUSED)
        r->broken = "a request for space is refused only by before_remove";
    return event->status;
}

telru_status follow_space(trial *t)
{
    space_log *const log = &t->space;
    telru_status status = TELRU_OK;
    while (log->followed != log->count)
        status = ref_take_space(&t->expected, log->events[log->followed].is_for_timers);
    log->count = log->followed = 0;
    return status;
}

/* What a request may need to know of an entry once that has gone. */
typedef struct {
    size_t size; /* of its block; or 0 if the key has no entry */
    bool must_stay;
    bool has_expired;
    const void *key; /* where it lies */
} resident;

static void list_residents(trial *t, const space_request *request, resident residents[KEYS])
{
    raw_entry raw[KEYS];
    const size_t count = list_raw(t->cache, raw);
    const uint64_t now = t->clock_runs ? t->batch_now : t->expected.now;
    memset(residents, 0, KEYS * sizeof *residents);
    for (size_t i = 0; i < count; i++) {
        const telru_item *const item = &raw[i].item;
        const bool is_kept = t->options.keep_held && raw[i].deadline > now &&
                             t->expected.values[value_number(t, item->value)].handles != 0;
        residents[key_number(item->key, item->key_len)] =
            (resident){block_size_of_key(item->key),
                       is_kept || (request->spared && item->key == raw_key(request->spared)),
                       raw[i].deadline <= now && raw[i].deadline != TELRU_FOREVER, item->key};
    }
}

/* Each of the two ways to make space may end with a victim that is more than it needs, and the
 * neighbours may also begin with one. */
static void log_victims(trial *t, const space_request *request, const resident before[KEYS],
                        space_event *event)
{
    resident after[KEYS];
    size_t evicted = 0;
    size_t expired = 0;
    size_t largest = 0;
    bool has_spared_expired = false;
    list_residents(t, request, after);
    for (unsigned key = 0; key < KEYS; key++) {
        CHECK(!after[key].key || after[key].key == before[key].key); /* no entry moves */
        has_spared_expired |= after[key].has_expired && !after[key].must_stay;
        if (before[key].size == after[key].size)
            continue;
        CHECK(!before[key].must_stay && event->victims_end < sizeof t->space.victims);
        t->space.victims[event->victims_end++] = (uint8_t)key;
        t->space_victims++;
        *(before[key].has_expired ? &expired : &evicted) += before[key].size;
        largest = before[key].size > largest ? before[key].size : largest;
    }
    CHECK(evicted <= (request->is_for_timers ? 1 : 3) * request->size + 2 * largest);
    /* While the clock runs, `has_expired` may be ahead of the time that the put has read. */
    CHECK(evicted == 0 || !has_spared_expired || expired >= 64 * request->size || t->clock_runs);
}

static telru_status watch(const space_request *request)
{
    trial *const t = watched;
    space_log *const log = &t->space;
    resident before[KEYS];
    CHECK(!t->is_making_space && log->count < sizeof log->events / sizeof *log->events);
    list_residents(t, request, before);
    const unsigned earlier_refuser = t->seen.refuser;
    t->is_making_space = true;
    const telru_status status = grant_space(request);
    t->is_making_space = false;
    t->settled++;
    t->space_failures += status != TELRU_OK;
    CHECK(status == TELRU_OK || status == TELRU_REFUSED ||
          (status == TELRU_NO_MEMORY && !could_have_space(request)));
    space_event *const event = &log->events[log->count++];
    *event = (space_event){request->is_for_timers, status, t->seen.refuser,
                           event == log->events ? 0 : event[-1].victims_end};
    t->seen.refuser = earlier_refuser;
    log_victims(t, request, before, event);
    return status;
}

/* A buffer that is turned down grows, so many trials have nearly the smallest that will do. An
 * eighth of each size is so far from the size of any value that the key makes no difference. */
void create_in_buffer(trial *t)
{
    static const size_t sizes[] = {4100, 4100, 4100, 4100, ALWAYS_ENOUGH, LARGEST_BUFFER - 256};
    static unsigned char space[GUARDED_SIZE(LARGEST_BUFFER)];
    const size_t shift = roll(&t->dice, SHIFTS);
    size_t size = sizes[roll(&t->dice, sizeof sizes / sizeof *sizes)] + roll(&t->dice, 256);
    for (;; size += SIZE_STEP) {
        t->buffer = guard_buffer(space, size, shift);
        const telru_status status =
            telru_create_in(&t->cache, t->buffer.bytes, size, t->expected.capacity, &t->options);
        if (status == TELRU_OK)
            break;
        CHECK(status == TELRU_NO_MEMORY && size < ALWAYS_ENOUGH && guards_are_whole(t->buffer));
    }
    t->expected.space = &t->space;
    t->expected.largest_copy = size / 8;
    watched = t;
    watch_space(t->cache, watch);
}
