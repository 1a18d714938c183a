#include "reference.h"

#include <string.h>

enum { NO_KEY = KEYS };

typedef struct {
    size_t size;
    uint64_t weight;
} total;

static bool is_kept(const reference *r, const ref_entry *e)
{
    return r->options.keep_held && r->values[e->value].handles != 0 && !ref_is_expired(r, e);
}

static total total_but(const reference *r, unsigned except, bool kept_only)
{
    total sum = {0, 0};
    for (const ref_entry *e = r->entries; e != r->entries + r->size; e++) {
        if (e->key != except && (!kept_only || is_kept(r, e)))
            sum = (total){sum.size + 1, sum.weight + e->weight};
    }
    return sum;
}

static bool is_within(total sum, total limits)
{
    return sum.size <= limits.size && sum.weight <= limits.weight;
}

static uint64_t budget_of(uint64_t max_weight)
{
    return max_weight != 0 ? max_weight : UINT64_MAX;
}

/* What the other entries may add up to beside one of this weight. */
static total room_beside(const reference *r, uint64_t weight)
{
    return (total){r->capacity - 1, budget_of(r->options.max_weight) - weight};
}

bool ref_has_room(const reference *r, unsigned key, uint64_t weight)
{
    return is_within(total_but(r, key, false), room_beside(r, weight));
}

size_t ref_fit_shards(size_t shards, size_t capacity, uint64_t max_weight)
{
    size_t count = 1;
    while (count * 2 <= shards && (capacity == 0 || capacity >= count * 64) &&
           (max_weight == 0 || max_weight >= count * 64))
        count *= 2;
    return count;
}

static ref_entry *promote(reference *r, ref_entry *e)
{
    if (!ref_has_exact_order(r))
        return e;
    const ref_entry moved = *e;
    for (size_t i = (size_t)(e - r->entries); i > 0; i--) {
        r->entries[i] = r->entries[i - 1];
        r->changes += ref_shard_of(r, r->entries[i].key) == ref_shard_of(r, moved.key);
    }
    r->entries[0] = moved;
    return r->entries;
}

static uint64_t time_after(const reference *r, uint64_t span)
{
    return span == 0 || r->now + span < span ? TELRU_FOREVER : r->now + span;
}

static uint64_t limit_for(const reference *r, uint64_t ttl)
{
    return time_after(r, ttl != 0 ? ttl : r->options.default_ttl_ms);
}

static void set_times(const reference *r, ref_entry *e, uint64_t limit)
{
    const uint64_t idle = time_after(r, r->options.idle_ms);
    e->limit = limit;
    e->deadline = idle < limit ? idle : limit;
}

static void start_lifetime(const reference *r, ref_entry *e, uint64_t limit)
{
    const uint64_t span = limit - r->now;
    const unsigned percent = r->options.refresh_after_percent;
    set_times(r, e, limit);
    e->ripe = r->now + span / 100 * percent + (span % 100 * percent + 99) / 100;
    e->retry = 0;
    e->is_refreshed = false;
}

ref_entry *ref_note_use(reference *r, ref_entry *e)
{
    set_times(r, e, e->limit);
    return promote(r, e);
}

ref_entry *ref_use(reference *r, unsigned key)
{
    ref_entry *const e = ref_peek(r, key);
    r->stats.hits += e != NULL;
    r->stats.misses += e == NULL;
    return e ? ref_note_use(r, e) : NULL;
}

bool ref_is_due_for_refresh(reference *r, const ref_entry *e)
{
    return e && e->limit != TELRU_FOREVER && e->limit - r->now <= r->options.refresh_ahead_ms &&
           e->retry <= r->now && e->ripe <= r->now && !ref_find_load(r, e->key);
}

void ref_pause_refreshes(reference *r, const ref_load *load)
{
    ref_entry *const e = ref_find(r, load->key);
    if (!e || !load->is_refresh || r->options.refresh_retry_ms == 0 ||
        !(load->is_listed ||
          ((load->reason == TELRU_REMOVED || load->reason == TELRU_FLUSHED) && e->is_refreshed)))
        return;
    e->is_refreshed = true;
    e->retry = time_after(r, r->options.refresh_retry_ms);
}

static telru_status restart_lifetime(reference *r, unsigned key, uint64_t ttl)
{
    const telru_status status = r->starved ? TELRU_NO_MEMORY : ref_take_space(r, true);
    ref_entry *const e = ref_find(r, key);
    if (status == TELRU_OK) {
        start_lifetime(r, e, limit_for(r, ttl));
        (void)promote(r, e);
    }
    return status;
}

telru_status ref_touch(reference *r, unsigned key, uint64_t ttl)
{
    return ref_peek(r, key) ? restart_lifetime(r, key, ttl) : TELRU_MISSING;
}

bool ref_renew(reference *r, unsigned key, unsigned value, uint64_t ttl)
{
    const ref_entry *const e = ref_find(r, key);
    const telru_status status =
        e && e->value == value && e->deadline != 0 ? restart_lifetime(r, key, ttl) : TELRU_MISSING;
    r->stats.rejections += status == TELRU_NO_MEMORY;
    return status == TELRU_OK;
}

uint64_t ref_weight(const reference *r)
{
    return total_but(r, NO_KEY, false).weight;
}

size_t ref_list(const reference *r, telru_order order, ref_entry *list)
{
    size_t count = 0;
    for (size_t shard = 0; shard < r->options.shards; shard++) {
        for (const ref_entry *e = r->entries; e != r->entries + r->size; e++) {
            if (ref_shard_of(r, e->key) == shard)
                list[order == TELRU_MRU_FIRST ? count++ : r->size - ++count] = *e;
        }
    }
    return count;
}

void ref_adopt_order(reference *r, const sighting *seen)
{
    ref_entry list[KEYS];
    size_t place[KEYS] = {0};
    const size_t count = ref_list(r, TELRU_MRU_FIRST, list);
    for (size_t i = 0; i < count; i++) {
        if (count != seen->size || seen->value_of[list[i].key] == 0)
            return; /* the contents differ, which shows by itself */
        place[seen->entries[i].key] = i;
    }
    for (size_t i = 0; i < count; i++) {
        r->entries[place[list[i].key]] = list[i];
        r->changes += place[list[i].key] != i;
        if (ref_has_exact_order(r) && i != 0 && place[list[i].key] < place[list[i - 1].key] &&
            ref_shard_of(r, list[i].key) == ref_shard_of(r, list[i - 1].key))
            r->broken = "a shard's entries keep their order";
    }
}

static void erase(reference *r, ref_entry *e)
{
    memmove(e, e + 1, (size_t)(r->entries + --r->size - e) * sizeof *e);
    r->changes++;
}

static bool lets_go(reference *r, const ref_entry *e, telru_reason reason)
{
    if (r->options.before_remove && reason != TELRU_DESTROYED) {
        r->questions += digest_question(e->value, reason);
        if (r->values[e->value].stubborn)
            return false;
    }
    r->values[e->value].left = true;
    r->values[e->value].reason = (uint8_t)reason;
    r->stats.evictions += reason == TELRU_EVICTED;
    if (reason == TELRU_EVICTED) {
        const uint64_t sum = r->stats.evicted_weight + e->weight;
        r->stats.evicted_weight = sum < e->weight ? UINT64_MAX : sum;
    }
    r->stats.expirations += reason == TELRU_EXPIRED;
    return true;
}

static telru_status drop(reference *r, ref_entry *e, telru_reason reason)
{
    if (!lets_go(r, e, reason))
        return TELRU_REFUSED;
    erase(r, e);
    return TELRU_OK;
}

telru_status ref_evict_key(reference *r, unsigned key)
{
    ref_entry *const e = ref_find(r, key);
    return drop(r, e, ref_is_expired(r, e) ? TELRU_EXPIRED : TELRU_EVICTED);
}

/* Within a shard the expired go first, by deadline, and then under LRU the oldest. A call that
 * spares no key has every shard to choose from. */
static bool may_go_next(const reference *r, const ref_entry *e, unsigned spared)
{
    const bool expired = ref_is_expired(r, e);
    for (const ref_entry *other = r->entries; other != r->entries + r->size; other++) {
        const bool beside = ref_shard_of(r, other->key) == ref_shard_of(r, e->key);
        const bool rivals = beside || (spared == NO_KEY && !expired);
        if (other->key == spared)
            continue;
        if (rivals && ref_is_expired(r, other) && other->deadline < e->deadline)
            return false;
        if (beside && !expired && other > e && ref_has_exact_order(r))
            return false;
    }
    return e->key != spared && !is_kept(r, e);
}

/* The lightest comes first, so that the heaviest is left to show that the last was needed. */
static ref_entry *next_victim(reference *r, unsigned spared, bool lacks_room)
{
    ref_entry *victim = NULL;
    for (ref_entry *e = r->entries; e != r->entries + r->size; e++) {
        const bool went = r->seen ? r->seen->value_of[e->key] != e->value : lacks_room;
        if (went && (!victim || e->weight < victim->weight) && may_go_next(r, e, spared))
            victim = e;
    }
    for (ref_entry *e = r->entries; !victim && lacks_room && e != r->entries + r->size; e++) {
        if (r->seen && e->value == r->seen->refuser && may_go_next(r, e, spared))
            victim = e;
    }
    return victim;
}

/* Soft limits ask only that the kept entries weigh at most `heaviest`. */
static bool is_crowded(const reference *r, unsigned spared, total room, bool is_soft,
                       uint64_t heaviest)
{
    return !is_within(total_but(r, spared, true), is_soft ? (total){SIZE_MAX, heaviest} : room);
}

/* Evicts until the entries other than `spared` are within `room`, and no further. */
static telru_status make_room(reference *r, unsigned spared, total room, bool is_soft,
                              uint64_t heaviest)
{
    if (is_within(total_but(r, spared, false), room))
        return TELRU_OK;
    if (is_crowded(r, spared, room, is_soft, heaviest))
        return TELRU_BUSY;
    total last[TELRU_MAX_SHARDS] = {{0, 0}};
    for (ref_entry *e;
         (e = next_victim(r, spared, !is_within(total_but(r, spared, false), room))) != NULL;) {
        last[ref_shard_of(r, e->key)] = (total){1, e->weight};
        if (ref_evict_key(r, e->key) != TELRU_OK)
            return TELRU_REFUSED;
    }
    const total rest = total_but(r, spared, false);
    bool was_needed = false;
    for (const total *t = last; t != last + TELRU_MAX_SHARDS; t++)
        was_needed |= !is_within((total){rest.size + t->size, rest.weight + t->weight}, room);
    if (is_within(rest, room) ? !was_needed
                              : !is_soft || rest.size != total_but(r, spared, true).size)
        r->broken = "the right victims go, until there is room and no longer";
    return TELRU_OK;
}

/* NO_KEY stands for every key. */
void ref_overrule(reference *r, unsigned key, telru_reason reason)
{
    for (ref_load *load = r->loads; load != r->loads + r->load_count; load++) {
        if (load->is_listed && (key == NO_KEY || load->key == key)) {
            load->is_listed = false;
            load->reason = reason;
        }
    }
}

ref_load *ref_find_load(reference *r, unsigned key)
{
    for (size_t i = 0; i < r->load_count; i++) {
        if (r->loads[i].key == key && r->loads[i].is_listed)
            return &r->loads[i];
    }
    return NULL;
}

static telru_status weigh(const reference *r, ref_entry *e, uint64_t weight)
{
    const uint64_t budget = budget_of(r->options.max_weight);
    const uint64_t asked = r->options.max_entry_weight;
    e->weight = weight + e->charge;
    if (r->destroying || r->capacity == 0)
        return r->destroying ? TELRU_BUSY : TELRU_DISABLED;
    return e->weight < weight || e->weight > budget || r->values[e->value].size > r->largest_copy ||
                   e->weight > (asked != 0 ? asked : budget / r->options.shards)
               ? TELRU_TOO_LARGE
               : TELRU_OK;
}

/* A put takes a block for a new value, then a timer, and then its room within the limits. */
static telru_status get_ready(reference *r, const ref_entry *e)
{
    const total room = room_beside(r, e->weight);
    const uint64_t heaviest = UINT64_MAX - e->weight;
    if (r->starved || is_crowded(r, e->key, room, r->options.soft_limits, heaviest))
        return r->starved ? TELRU_NO_MEMORY : TELRU_BUSY;
    telru_status status = ref_take_space(r, false);
    status = status == TELRU_OK ? ref_take_space(r, true) : status;
    return status == TELRU_OK ? make_room(r, e->key, room, r->options.soft_limits, heaviest)
                              : status;
}

static telru_status store(reference *r, ref_entry e, const telru_put_options *how)
{
    const ref_entry *const live = ref_peek(r, e.key);
    const bool present = live != NULL;
    start_lifetime(r, &e, present && how->keep_deadline ? live->limit : limit_for(r, how->ttl_ms));
    if (present && how->keep_deadline)
        e.ripe = live->ripe;
    telru_status status = weigh(r, &e, how->weight);
    if (status == TELRU_OK && present && how->if_absent)
        status = TELRU_EXISTS;
    if (status == TELRU_OK)
        status = get_ready(r, &e);
    if (status != TELRU_OK)
        return status;
    ref_entry *place = ref_find(r, e.key);
    if (place && place->value == e.value) {
        e.spelling = place->spelling;
    } else {
        if (place && !lets_go(r, place, present ? TELRU_REPLACED : TELRU_EXPIRED))
            return TELRU_REFUSED;
        r->changes++;
    }
    place = place ? place : &r->entries[r->size++];
    *place = e;
    if (!present || !how->keep_order)
        (void)promote(r, place);
    ref_overrule(r, e.key, TELRU_REPLACED);
    return TELRU_OK;
}

telru_status ref_put(reference *r, ref_entry e, const telru_put_options *how)
{
    const telru_status status = how->no_store ? TELRU_INVALID : store(r, e, how);
    r->stats.rejections += status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY ||
                           (status == TELRU_BUSY && !r->destroying);
    if (how->or_remove && !(how->if_absent && ref_peek(r, e.key)) &&
        (status == TELRU_TOO_LARGE || status == TELRU_NO_MEMORY || status == TELRU_BUSY ||
         status == TELRU_DISABLED))
        (void)ref_remove(r, e.key);
    return status;
}

static bool is_over_limits(const reference *r)
{
    return !is_within(total_but(r, NO_KEY, false),
                      (total){r->capacity, budget_of(r->options.max_weight)});
}

bool ref_restore(reference *r, ref_entry e, uint64_t weight, uint64_t time_left)
{
    if (weigh(r, &e, weight) != TELRU_OK || time_left == 0 || ref_peek(r, e.key) ||
        ref_find_load(r, e.key) || is_over_limits(r) || !ref_has_room(r, e.key, e.weight))
        return false;
    ref_entry *const old = ref_find(r, e.key);
    if (old && drop(r, old, TELRU_EXPIRED) != TELRU_OK)
        return false;
    start_lifetime(r, &e, time_after(r, time_left));
    r->entries[r->size++] = e;
    r->changes++;
    return true;
}

/* Returns the entry if it is live. An expired one that is held can no longer be renewed. */
static ref_entry *meet_for_removal(reference *r, ref_entry *e)
{
    if (!e || !ref_is_expired(r, e))
        return e;
    if (r->values[e->value].handles != 0) {
        e->deadline = 0;
        e->limit = r->options.idle_ms != 0 ? e->limit : 0;
    }
    return NULL;
}

telru_status ref_remove(reference *r, unsigned key)
{
    ref_entry *const e = meet_for_removal(r, ref_find(r, key));
    const telru_status status = e ? drop(r, e, TELRU_REMOVED) : TELRU_MISSING;
    if (status != TELRU_REFUSED)
        ref_overrule(r, key, TELRU_REMOVED);
    return status;
}

telru_status ref_take(reference *r, unsigned key)
{
    if (r->options.copy_values)
        return TELRU_INVALID;
    ref_entry *const e = meet_for_removal(r, ref_find(r, key));
    if (e && r->values[e->value].handles != 0)
        return TELRU_BUSY;
    ref_overrule(r, key, TELRU_REMOVED);
    if (e)
        erase(r, e);
    return e ? TELRU_OK : TELRU_MISSING;
}

telru_status ref_remove_if(reference *r, unsigned divisor, size_t *removed)
{
    ref_overrule(r, NO_KEY, TELRU_REMOVED);
    const size_t before = r->size;
    telru_status status = TELRU_OK;
    for (size_t i = r->size; i-- > 0;) {
        ref_entry *const e = &r->entries[i];
        if (meet_for_removal(r, e) && e->value % divisor == 0 &&
            drop(r, e, TELRU_REMOVED) != TELRU_OK)
            status = TELRU_REFUSED;
    }
    *removed = before - r->size;
    return status;
}

telru_status ref_evict(reference *r)
{
    return r->size == 0 ? TELRU_MISSING
                        : make_room(r, NO_KEY, (total){r->size - 1, UINT64_MAX}, false, 0);
}

static telru_status drop_all(reference *r, telru_reason reason)
{
    ref_entry list[KEYS];
    const size_t count = ref_list(r, TELRU_MRU_FIRST, list);
    for (size_t i = 0; i < count; i++) {
        if (drop(r, ref_find(r, list[i].key), reason) != TELRU_OK)
            return TELRU_REFUSED;
    }
    return TELRU_OK;
}

telru_status ref_empty(reference *r, telru_reason reason)
{
    ref_overrule(r, NO_KEY, reason);
    return drop_all(r, reason);
}

size_t ref_purge_seen(reference *r)
{
    const size_t before = r->size;
    for (size_t i = r->size; i-- > 0;) {
        ref_entry *const e = &r->entries[i];
        if (ref_is_expired(r, e) && r->seen->value_of[e->key] == 0)
            (void)drop(r, e, TELRU_EXPIRED);
    }
    return before - r->size;
}

size_t ref_purge(reference *r)
{
    const size_t before = r->size;
    for (size_t i = r->size; i-- > 0;) {
        if (ref_is_expired(r, &r->entries[i]))
            (void)drop(r, &r->entries[i], TELRU_EXPIRED);
    }
    return before - r->size;
}

telru_status ref_set_limits(reference *r, size_t capacity, uint64_t max_weight)
{
    const size_t shards = ref_fit_shards(r->options.shards, capacity, max_weight);
    const bool merges = shards != r->options.shards;
    telru_status status = merges && r->starved
                              ? TELRU_NO_MEMORY
                              : make_room(r, NO_KEY, (total){capacity, budget_of(max_weight)},
                                          r->options.soft_limits, UINT64_MAX);
    if (status == TELRU_OK && capacity == 0)
        status = drop_all(r, TELRU_EVICTED);
    if (status != TELRU_OK)
        return status;
    if (merges)
        ref_adopt_order(r, r->seen);
    r->changes += merges;
    r->options.shards = shards;
    r->options.max_weight = max_weight;
    r->capacity = capacity;
    return TELRU_OK;
}
