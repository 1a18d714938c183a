#include "reference.h"

#include <string.h>

enum { NO_KEY = KEYS };

typedef struct {
    size_t size;
    uint64_t weight;
} total;

static size_t shard_of(const reference *r, unsigned key)
{
    return r->home[key] & (r->shards - 1);
}

/* Of the entries that would be in shard `position` of `shards`, but for the key `except`. */
static total total_in(const reference *r, size_t position, size_t shards, unsigned except)
{
    total sum = {0, 0};
    for (const ref_entry *e = r->entries; e != r->entries + r->size; e++) {
        if (r->home[e->key] % shards == position && e->key != except) {
            sum.size++;
            sum.weight += e->weight;
        }
    }
    return sum;
}

static total limits_of(size_t capacity, uint64_t max_weight, size_t position, size_t shards)
{
    const uint64_t weight = max_weight != 0 ? max_weight : UINT64_MAX;
    return (total){capacity / shards + (position < capacity % shards),
                   weight / shards + (position < weight % shards)};
}

size_t ref_fit_shards(size_t shards, size_t capacity, uint64_t max_weight)
{
    size_t count = 1;
    while (count * 2 <= shards && (capacity == 0 || capacity >= count * 64) &&
           (max_weight == 0 || max_weight >= count * 64))
        count *= 2;
    return count;
}

ref_entry *ref_find(reference *r, unsigned key)
{
    for (size_t i = 0; i < r->size; i++) {
        if (r->entries[i].key == key)
            return &r->entries[i];
    }
    return NULL;
}

ref_entry *ref_peek(reference *r, unsigned key)
{
    ref_entry *const e = ref_find(r, key);
    return e && !ref_is_expired(r, e) ? e : NULL;
}

static ref_entry *move_to_front(reference *r, const ref_entry *e)
{
    const ref_entry moved = *e;
    for (size_t i = (size_t)(e - r->entries); i > 0; i--) {
        r->entries[i] = r->entries[i - 1];
        r->changes += shard_of(r, r->entries[i].key) == shard_of(r, moved.key);
    }
    r->entries[0] = moved;
    return r->entries;
}

ref_entry *ref_use(reference *r, unsigned key)
{
    const ref_entry *const e = ref_peek(r, key);
    r->stats.hits += e != NULL;
    r->stats.misses += e == NULL;
    return e ? move_to_front(r, e) : NULL;
}

uint64_t ref_deadline(const reference *r, uint64_t ttl)
{
    const uint64_t lifetime = ttl != 0 ? ttl : r->default_ttl;
    return lifetime == 0 || r->now + lifetime < lifetime ? TELRU_FOREVER : r->now + lifetime;
}

uint64_t ref_weight(const reference *r)
{
    return total_in(r, 0, 1, NO_KEY).weight;
}

size_t ref_list(const reference *r, telru_order order, ref_entry *list)
{
    size_t count = 0;
    for (size_t shard = 0; shard < r->shards; shard++) {
        for (size_t i = 0; i < r->size; i++) {
            const ref_entry *const e = &r->entries[order == TELRU_MRU_FIRST ? i : r->size - 1 - i];
            if (shard_of(r, e->key) == shard)
                list[count++] = *e;
        }
    }
    return count;
}

static void erase(reference *r, ref_entry *e)
{
    memmove(e, e + 1, (size_t)(r->entries + --r->size - e) * sizeof *e);
    r->changes++;
}

static bool lets_go(reference *r, const ref_entry *e, telru_reason reason)
{
    if (r->asks && reason != TELRU_DESTROYED) {
        r->questions = digest_question(r->questions, e->value, reason);
        if (r->values[e->value].stubborn)
            return false;
    }
    r->values[e->value].left = true;
    r->values[e->value].reason = (uint8_t)reason;
    r->stats.evictions += reason == TELRU_EVICTED;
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

/* The shard's first entry to have expired after the time `after`, or NULL. */
static ref_entry *first_expired(reference *r, size_t shard, uint64_t after, unsigned except)
{
    ref_entry *first = NULL;
    for (ref_entry *e = r->entries; e != r->entries + r->size; e++) {
        if (shard_of(r, e->key) == shard && e->key != except && ref_is_expired(r, e) &&
            e->deadline > after && (!first || e->deadline < first->deadline))
            first = e;
    }
    return first;
}

static telru_status evict_in(reference *r, size_t shard, unsigned except)
{
    ref_entry *const expired = first_expired(r, shard, 0, except);
    if (expired)
        return drop(r, expired, TELRU_EXPIRED);
    for (size_t i = r->size; i-- > 0;) {
        if (shard_of(r, r->entries[i].key) == shard && r->entries[i].key != except)
            return drop(r, &r->entries[i], TELRU_EVICTED);
    }
    return TELRU_MISSING;
}

static telru_status evict_among(reference *r, size_t first, size_t stride)
{
    size_t fullest = first;
    for (size_t shard = first; shard < r->shards; shard += stride) {
        if (first_expired(r, shard, 0, NO_KEY))
            return evict_in(r, shard, NO_KEY);
        if (total_in(r, shard, r->shards, NO_KEY).size >
            total_in(r, fullest, r->shards, NO_KEY).size)
            fullest = shard;
    }
    return evict_in(r, fullest, NO_KEY);
}

/* NO_KEY stands for every key. */
static void overrule(reference *r, unsigned key, telru_reason reason)
{
    for (ref_load *load = r->loads; load != r->loads + r->load_count; load++) {
        if (!load->overruled && (key == NO_KEY || load->key == key))
            *load = (ref_load){load->key, true, reason};
    }
}

static telru_status make_room(reference *r, const ref_entry *e, total limits)
{
    const size_t shard = shard_of(r, e->key);
    for (;;) {
        const total others = total_in(r, shard, r->shards, e->key);
        if (others.size < limits.size && others.weight <= limits.weight - e->weight)
            return TELRU_OK;
        if (evict_in(r, shard, e->key) != TELRU_OK)
            return TELRU_REFUSED;
    }
}

telru_status ref_put(reference *r, ref_entry e, const telru_put_options *how)
{
    const total limits = limits_of(r->capacity, r->max_weight, shard_of(r, e.key), r->shards);
    const bool present = ref_peek(r, e.key) != NULL;
    e.weight = how->weight;
    e.deadline = ref_deadline(r, how->ttl_ms);
    if (r->destroying)
        return TELRU_BUSY;
    if (r->capacity == 0)
        return TELRU_DISABLED;
    if (e.weight > limits.weight)
        return TELRU_TOO_LARGE;
    if (present && how->if_absent)
        return TELRU_EXISTS;
    if (make_room(r, &e, limits) != TELRU_OK)
        return TELRU_REFUSED;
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
        (void)move_to_front(r, place);
    overrule(r, e.key, TELRU_REPLACED);
    return TELRU_OK;
}

telru_status ref_remove(reference *r, unsigned key)
{
    overrule(r, key, TELRU_REMOVED);
    ref_entry *const e = ref_peek(r, key);
    return e ? drop(r, e, TELRU_REMOVED) : TELRU_MISSING;
}

telru_status ref_take(reference *r, unsigned key)
{
    overrule(r, key, TELRU_REMOVED);
    ref_entry *const e = ref_peek(r, key);
    if (!e)
        return TELRU_MISSING;
    if (r->values[e->value].handles != 0)
        return TELRU_BUSY;
    erase(r, e);
    return TELRU_OK;
}

telru_status ref_evict(reference *r)
{
    return evict_among(r, 0, 1);
}

telru_status ref_empty(reference *r, telru_reason reason)
{
    overrule(r, NO_KEY, reason);
    ref_entry list[KEYS];
    const size_t count = ref_list(r, TELRU_MRU_FIRST, list);
    for (size_t i = 0; i < count; i++) {
        if (drop(r, ref_find(r, list[i].key), reason) != TELRU_OK)
            return TELRU_REFUSED;
    }
    return TELRU_OK;
}

size_t ref_purge(reference *r)
{
    size_t purged = 0;
    for (size_t shard = 0; shard < r->shards; shard++) {
        uint64_t after = 0;
        for (ref_entry *e; (e = first_expired(r, shard, after, NO_KEY)) != NULL;) {
            after = e->deadline;
            purged += drop(r, e, TELRU_EXPIRED) == TELRU_OK;
        }
    }
    return purged;
}

telru_status ref_set_limits(reference *r, size_t capacity, uint64_t max_weight)
{
    const size_t shards = ref_fit_shards(r->shards, capacity, max_weight);
    for (size_t shard = 0; shard < shards; shard++) {
        const total limits = limits_of(capacity, max_weight, shard, shards);
        while (total_in(r, shard, shards, NO_KEY).size > limits.size ||
               total_in(r, shard, shards, NO_KEY).weight > limits.weight) {
            if (evict_among(r, shard, shards) != TELRU_OK)
                return TELRU_REFUSED;
        }
    }
    ref_entry list[KEYS];
    const size_t count = ref_list(r, TELRU_LRU_FIRST, list);
    for (size_t i = 0; i < count; i++)
        r->entries[count - 1 - i] = list[i]; /* so a merged shard's entries are the newer */
    r->changes += shards != r->shards;
    r->shards = shards;
    r->capacity = capacity;
    r->max_weight = max_weight;
    return TELRU_OK;
}
