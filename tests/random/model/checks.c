/* Comparing a trial's cache with its reference. */
#include "trial.h"

#include "insides.h"

#include <string.h>

void look_inside(trial *t)
{
    raw_entry raw[KEYS];
    sighting *const seen = &t->seen;
    seen->size = list_raw(t->cache, raw);
    seen->stats = (telru_stats)TELRU_STATS_INIT;
    CHECK(telru_get_stats(t->cache, &seen->stats) == TELRU_OK);
    memset(seen->value_of, 0, sizeof seen->value_of);
    for (size_t i = 0; i < seen->size; i++) {
        const unsigned key = key_number(raw[i].item.key, raw[i].item.key_len);
        seen->value_of[key] = value_number(t, raw[i].item.value);
        seen->entries[i] = (ref_entry){.key = key,
                                       .value = seen->value_of[key],
                                       .weight = raw[i].weight,
                                       .deadline = raw[i].deadline,
                                       .limit = raw[i].limit};
    }
}

/* Whether the reference has the entries that were last seen. */
static bool agrees(trial *t)
{
    reference *const r = &t->expected;
    if (!ref_has_exact_order(r))
        ref_adopt_order(r, &t->seen);
    ref_entry list[KEYS];
    bool same = ref_list(r, TELRU_MRU_FIRST, list) == t->seen.size;
    for (size_t i = 0; same && i < t->seen.size; i++) {
        const ref_entry *const e = &t->seen.entries[i];
        same = e->key == list[i].key && e->value == list[i].value && e->weight == list[i].weight &&
               e->deadline == list[i].deadline && e->limit == list[i].limit;
    }
    return same && !r->broken && t->questions == r->questions &&
           t->seen.stats.rejections == r->stats.rejections &&
           telru_shard_count(t->cache) == r->options.shards;
}

void begin_change(trial *t, change *c)
{
    CHECK(!t->pending);
    t->pending = c;
    t->seen.refuser = 0;
    c->failures = t->accounts.failures;
}

/* A call may run out of memory only if an allocation failed. Some failures do no harm, and a load
 * does not report the others, so both outcomes are tried. */
void settle_change(trial *t, telru_status real)
{
    static reference before;
    reference *const r = &t->expected;
    change *const c = t->pending;
    if (!c)
        return;
    t->pending = NULL;
    t->settled++;
    telru_handle *const e = c->twin ? find_raw(t->cache, c->p.key.bytes, c->p.key.len) : NULL;
    /* Compaction may have moved the new entry to where the twin was. */
    if (e && (e != c->twin || (c->has_stored && t->options.compact)))
        rename_value(t, e, c->p.entry.value);
    look_inside(t);
    const bool may_starve = t->accounts.failures > c->failures;
    if (may_starve)
        before = *r;
    c->status = c->apply(r, c);
    if (may_starve && (real == TELRU_NO_MEMORY || !agrees(t))) {
        *r = before;
        r->starved = true;
        c->status = c->apply(r, c);
        r->starved = false;
    }
    c->carry_status = follow_space(t);
    /* Under or_remove a put without room and a put without memory leave the same entries, and the
     * old value's deleter runs before the status tells which it was. */
    c->may_have_starved = may_starve && real == TELRU_OK && c->how.or_remove &&
                          c->status == TELRU_BUSY && !r->destroying;
}

void end_change(trial *t, const change *c, telru_status real)
{
    if (t->pending)
        t->pending->has_stored = real == TELRU_OK;
    settle_change(t, real);
    CHECK(real == c->status || (real == TELRU_NO_MEMORY && c->may_have_starved));
}

static void check_listing(trial *t)
{
    ref_entry list[KEYS];
    telru_item items[KEYS];
    const size_t count = ref_list(&t->expected, TELRU_MRU_FIRST, list);
    const size_t listed = telru_to_array(t->cache, items, KEYS);
    size_t live = 0;
    for (size_t i = 0; i < count; i++) {
        if (!ref_is_expired(&t->expected, &list[i])) {
            CHECK(live < listed);
            check_item(t, &items[live++], &list[i]);
        }
    }
    CHECK(live == listed);
}

static void check_stats(const trial *t)
{
    const telru_stats *const seen = &t->seen.stats;
    const telru_stats *const expected = &t->expected.stats;
    CHECK(seen->hits == expected->hits && seen->misses == expected->misses);
    CHECK(seen->evictions == expected->evictions && seen->expirations == expected->expirations);
    CHECK(seen->loads == expected->loads && seen->load_failures == expected->load_failures);
    CHECK(seen->rejections == expected->rejections);
    CHECK(seen->evicted_weight == expected->evicted_weight);
    CHECK(seen->open_loads == expected->open_loads);
    CHECK(t->is_in_buffer ? seen->memory <= t->buffer.size : seen->memory == t->accounts.bytes);
    CHECK(seen->resets == 0);
}

void check_cache(trial *t)
{
    const reference *const r = &t->expected;
    const char *const broken = r->broken ? r->broken : broken_serial_invariant(t->cache);
    if (broken)
        fail_trial(t, broken, __FILE__, __LINE__);
    CHECK(t->space.count == 0 && (!t->is_in_buffer || guards_are_whole(t->buffer)));
    look_inside(t);
    check_stats(t);
    CHECK(agrees(t));
    CHECK(telru_size(t->cache) == r->size && telru_is_empty(t->cache) == (r->size == 0));
    CHECK(telru_weight(t->cache) == ref_weight(r) && telru_capacity(t->cache) == r->capacity);
    CHECK(telru_max_weight(t->cache) == r->options.max_weight);
    check_listing(t);
}
