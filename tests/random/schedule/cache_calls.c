/* The calls on the whole cache. */
#include "calls.h"

#include "callbacks.h"

/* The highest limits that the cache has been asked for. */
static size_t most_capacity;
static uint64_t most_weight;
static bool was_asked_to_evict;

/* Each max_weight that the cache has been asked for. */
static uint64_t max_weights[MOST_VALUES];
static size_t max_weight_count;

static uint64_t as_limit(uint64_t max_weight)
{
    return max_weight != 0 ? max_weight : UINT64_MAX;
}

void reset_cache_calls(void)
{
    most_capacity = setup.capacity;
    most_weight = as_limit(setup.options.max_weight);
    was_asked_to_evict = false;
    max_weights[0] = setup.options.max_weight;
    max_weight_count = 1;
}

static bool was_asked_for(uint64_t max_weight)
{
    size_t i = 0;
    while (i < max_weight_count && max_weights[i] != max_weight)
        i++;
    return i < max_weight_count;
}

void check_limits(const telru_stats *stats)
{
    CHECK(setup.options.soft_limits || telru_size(cache) <= telru_capacity(cache));
    CHECK(setup.options.soft_limits || telru_weight(cache) <= as_limit(telru_max_weight(cache)));
    CHECK(was_asked_for(telru_max_weight(cache)));
    CHECK(stats->evictions == 0 || was_asked_to_evict || limits_may_have_bound());
}

void call_flush(void)
{
    attempt call;
    begin_attempt(&call, "flush", CALL_THAT_CLEARS, NO_KEY);
    const telru_status status = telru_flush(cache);
    if (!end_attempt(&call, status, CAN(TELRU_OK) | refusal(&call)))
        return;
    for (unsigned key = 0; key < setup.keys; key++)
        add_fact(key, status == TELRU_OK ? FLUSHED : MAYBE_FLUSHED, NO_VALUE);
}

/* ---- Traversals ---- */

typedef struct {
    value_id seen[MOST_KEYS];
    bool matches[MOST_KEYS];
} traversal;

static unsigned meet_value(traversal *met, value_id value)
{
    const unsigned key = record_of(value)->key;
    CHECK(met->seen[key] == NO_VALUE);
    met->seen[key] = value;
    return key;
}

static bool match_item(const telru_item *item, void *arg)
{
    traversal *const met = arg;
    const unsigned key = meet_value(met, identify_item(item));
    act_on_item(item, act_under_lock);
    met->matches[key] = chance(2);
    return met->matches[key];
}

static int visit_item(const telru_item *item, void *arg)
{
    (void)match_item(item, arg);
    return 0;
}

static void *fold_item(const telru_item *item, void *state)
{
    (void)match_item(item, state);
    return state;
}

void call_remove_if(void)
{
    traversal met = {0};
    size_t removed = 0;
    attempt call;
    begin_attempt(&call, "remove_if", CALL_THAT_CLEARS, NO_KEY);
    const telru_status status = telru_remove_if(cache, match_item, &met, &removed);
    if (!end_attempt(&call, status, call.refusals != 0 ? CAN(TELRU_REFUSED) : CAN(TELRU_OK)))
        return;
    for (unsigned key = 0; key < setup.keys; key++) {
        const bool went = met.matches[key] && !record_of(met.seen[key])->is_sticky;
        describe_removal(key, met.seen[key], went);
        add_fact(key, OVERRULED, NO_VALUE);
        removed -= went;
    }
    CHECK(removed == 0);
}

void call_walk(void)
{
    traversal met = {0};
    attempt call;
    begin_attempt(&call, "walk", CALL_THAT_READS, NO_KEY);
    telru_status status = TELRU_OK;
    if (may_be_turned_away(&call) || chance(2))
        status = telru_walk(cache, visit_item, &met);
    else
        (void)(chance(2) ? telru_fold : telru_foldr)(cache, fold_item, &met);
    if (!end_attempt(&call, status, CAN(TELRU_OK)))
        return;
    for (unsigned key = 0; key < setup.keys; key++)
        add_fact(key, SAW, met.seen[key]);
}

/* The listed copies cannot be read beside other threads, so those are only counted. */
void call_list(void)
{
    traversal met = {0};
    telru_item items[MOST_KEYS + 1];
    attempt call;
    begin_attempt(&call, "to_array", CALL_THAT_READS, NO_KEY);
    const size_t count = telru_to_array(cache, items, setup.keys + 1);
    CHECK(count <= setup.keys);
    if (!end_attempt(&call, may_be_turned_away(&call) ? TELRU_BUSY : TELRU_OK, CAN(TELRU_OK)) ||
        setup.options.copy_values)
        return;
    for (size_t i = 0; i < count; i++)
        (void)meet_value(&met, identify_borrowed(items[i].value));
    for (unsigned key = 0; key < setup.keys; key++)
        add_fact(key, SAW, met.seen[key]);
}

/* If the value is not known, neither is its key, so the removal may have been of any. */
static void remove_at(telru_iter *iter, value_id value)
{
    const bool is_known = value != SOME_VALUE;
    attempt call;
    begin_attempt(&call, "iter_remove", CALL_THAT_CHANGES,
                  is_known ? record_of(value)->key : NO_KEY);
    const telru_status status = telru_iter_remove(iter);
    if (!end_attempt(&call, status, FOUND_OR_NOT | CAN(TELRU_STALE) | refusal(&call)) ||
        status == TELRU_STALE)
        return;
    const value_id seen = status == TELRU_MISSING ? NO_VALUE : value;
    describe_removal(is_known ? call.key : 0, seen, status == TELRU_OK);
    for (unsigned key = 1; !is_known && key < setup.keys; key++) {
        or_else();
        describe_removal(key, seen, status == TELRU_OK);
    }
}

/* Returns NO_VALUE at the end. An iterator's keys and copies cannot be read beside other threads.
 */
static value_id next_value(telru_iter *iter)
{
    telru_item item = {NULL, 0, NULL};
    if (chance(8))
        return telru_iter_next_key(iter, &item.key, &item.key_len) ? SOME_VALUE : NO_VALUE;
    const bool has_item =
        chance(2) ? telru_iter_next(iter, &item) : telru_iter_next_value(iter, &item.value);
    return has_item ? identify_borrowed(item.value) : NO_VALUE;
}

static value_id step_iterator(telru_iter *iter, traversal *met)
{
    attempt call;
    begin_attempt(&call, "iter_next", CALL_THAT_READS, NO_KEY);
    const value_id value = next_value(iter);
    if (end_attempt(&call, telru_iter_status(iter), CAN(TELRU_OK) | CAN(TELRU_STALE)) &&
        value != NO_VALUE && value != SOME_VALUE)
        add_fact(meet_value(met, value), SAW, value);
    return value;
}

void call_iterate(void)
{
    traversal met = {0};
    telru_iter iter;
    attempt call;
    begin_attempt(&call, "iter_init", CALL_THAT_READS, NO_KEY);
    telru_iter_init(&iter, cache, chance(2) ? TELRU_MRU_FIRST : TELRU_LRU_FIRST);
    if (!end_attempt(&call, telru_iter_status(&iter), CAN(TELRU_OK)))
        return;
    for (unsigned steps = 1 + draw(3); steps != 0; steps--) {
        const value_id value = step_iterator(&iter, &met);
        if (value == NO_VALUE)
            return;
        if (!chance(3))
            remove_at(&iter, value);
    }
}

/* ---- Limits and figures ---- */

void call_evict(void)
{
    was_asked_to_evict = true;
    attempt call;
    begin_attempt(&call, "evict", CALL_THAT_CHANGES, NO_KEY);
    const telru_status status = telru_evict(cache);
    const status_set busy = holds_may_exceed(&call, 0, 0) ? CAN(TELRU_BUSY) : 0;
    if (!end_attempt(&call, status, FOUND_OR_NOT | refusal(&call) | busy))
        return;
    for (unsigned key = 0; status == TELRU_MISSING && key < setup.keys; key++)
        add_fact(key, SAW, NO_VALUE);
}

void call_purge(void)
{
    const size_t most = chance(2) ? SIZE_MAX : draw(3);
    uint64_t next_ms = 0;
    attempt call;
    begin_attempt(&call, "purge", CALL_THAT_CHANGES, NO_KEY);
    const size_t removed = most == SIZE_MAX && chance(2)
                               ? telru_purge_expired(cache)
                               : telru_purge_some(cache, most, chance(2) ? &next_ms : NULL);
    CHECK(removed <= most && (removed == 0 || (setup.has_lifetimes && !call.is_under_lock)));
    (void)end_attempt(&call, call.is_under_lock ? TELRU_BUSY : TELRU_OK, CAN(TELRU_OK));
}

static void end_change_of_limit(attempt *call, telru_status status, size_t count, uint64_t weight)
{
    const bool is_crowded = !setup.options.soft_limits && holds_may_exceed(call, count, weight);
    (void)end_attempt(call, status,
                      CAN(TELRU_OK) | refusal(call) | memory_failure(call) |
                          (is_crowded ? CAN(TELRU_BUSY) : 0));
}

void call_resize_to(size_t capacity)
{
    note_limits(capacity, 0);
    most_capacity = capacity > most_capacity ? capacity : most_capacity;
    attempt call;
    begin_attempt(&call, "resize", CALL_THAT_CHANGES, NO_KEY);
    end_change_of_limit(&call, telru_resize(cache, capacity), capacity, UINT64_MAX);
}

void call_resize(void)
{
    call_resize_to(draw_capacity());
}

void call_set_max_weight(void)
{
    const uint64_t max_weight = draw_max_weight(setup.options.count_bytes);
    const uint64_t limit = as_limit(max_weight);
    note_limits(TELRU_UNLIMITED, max_weight);
    CHECK(max_weight_count < MOST_VALUES);
    max_weights[max_weight_count++] = max_weight;
    most_weight = limit > most_weight ? limit : most_weight;
    attempt call;
    begin_attempt(&call, "set_max_weight", CALL_THAT_CHANGES, NO_KEY);
    end_change_of_limit(&call, telru_set_max_weight(cache, max_weight), SIZE_MAX, limit);
}

void call_reserve(void)
{
    attempt call;
    begin_attempt(&call, "reserve", CALL_THAT_CHANGES, NO_KEY);
    const telru_status status = telru_reserve(cache, chance(2) ? 0 : draw(100));
    (void)end_attempt(&call, status, CAN(TELRU_OK) | memory_failure(&call));
}

void call_figures(void)
{
    telru_stats stats = TELRU_STATS_INIT;
    attempt call;
    begin_attempt(&call, "get_stats", CALL_THAT_READS, NO_KEY);
    const size_t size = telru_size(cache);
    const uint64_t weight = telru_weight(cache);
    CHECK(setup.options.soft_limits || (size <= most_capacity && weight <= most_weight));
    CHECK(was_asked_for(telru_max_weight(cache)));
    if (!end_attempt(&call, telru_get_stats(cache, &stats), CAN(TELRU_OK)))
        return;
    CHECK(stats.memory != 0 &&
          stats.memory <= (setup.is_in_buffer ? setup.buffer_size : 1U << 30U));
    CHECK(stats.open_loads + stats.loads <= most_loads_so_far() && stats.resets == 0);
}
