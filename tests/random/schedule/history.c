#include "history.h"

#include "clocks.h"
#include "scheduler.h"

#include <stdio.h>
#include <string.h>

enum { MOST_STEPS = 1024, MOST_FACTS = 8192, DEAD_ENDS = 1 << 16 };

typedef struct {
    key_fact fact;
    unsigned key;
    unsigned explanation;
} recorded_fact;

typedef struct {
    const char *name;
    unsigned thread;
    interval when;
    const recorded_fact *first;
    const recorded_fact *end;
    unsigned explanations;
} step;

static struct {
    unsigned moments;
    step steps[MOST_STEPS];
    size_t step_count;
    recorded_fact facts[MOST_FACTS];
    size_t fact_count;
    bool is_ignoring;
} history;

void reset_history(void)
{
    history.moments = 0;
    history.step_count = history.fact_count = 0;
}

moment next_moment(void)
{
    return (moment){++history.moments, clock_ms()};
}

void begin_step(const char *name, moment began, moment ended)
{
    CHECK(history.step_count < MOST_STEPS);
    const recorded_fact *const next = &history.facts[history.fact_count];
    history.steps[history.step_count++] =
        (step){name, this_thread(), {began, ended}, next, next, 1};
    history.is_ignoring = false;
}

void ignore_step(void)
{
    history.is_ignoring = true;
}

void add_timed_fact(unsigned key, fact_kind kind, value_id value, const telru_put_options *how)
{
    step *const last = &history.steps[history.step_count - 1];
    CHECK(history.fact_count < MOST_FACTS && last->thread == this_thread());
    if (history.is_ignoring)
        return;
    const key_fact fact = {kind, value, how ? how->ttl_ms : 0, how && how->keep_deadline};
    history.facts[history.fact_count++] = (recorded_fact){fact, key, last->explanations - 1};
    last->end++;
}

void add_fact(unsigned key, fact_kind kind, value_id value)
{
    add_timed_fact(key, kind, value, NULL);
}

void or_else(void)
{
    history.steps[history.step_count - 1].explanations++;
}

/* ---- The search: depth first, and never twice from the same steps and the same state ---- */

typedef struct {
    key_state keys[MOST_KEYS];
} shard_state;

static struct {
    bool has_key[MOST_KEYS];
    bool has_evicted;
    const step *steps[MOST_STEPS];
    bool is_placed[MOST_STEPS];
    size_t count;
    shard_state states[MOST_STEPS + 1]; /* after so many steps */
    uint64_t dead_ends[DEAD_ENDS];
    uint64_t number; /* part of each hash, so that the dead ends of earlier searches never match */
} search;

static uint64_t mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 32U;
}

static uint64_t hash_position(const shard_state *state)
{
    uint64_t hash = mix(0, search.number);
    for (size_t i = 0; i < search.count; i++)
        hash = mix(hash, search.is_placed[i]);
    for (const key_state *key = state->keys; key != state->keys + setup.keys; key++) {
        hash = mix(mix(mix(hash, key->value), key->load),
                   key->is_removed * 4U + key->may_be_gone * 2U + key->load_blocks);
        hash = mix(mix(hash, key->limit.earliest), key->limit.latest);
        hash = mix(mix(hash, key->idle.earliest), key->idle.latest);
    }
    return hash;
}

static bool apply_step(shard_state *state, const step *s, unsigned explanation)
{
    for (const recorded_fact *f = s->first; f != s->end; f++) {
        if (search.has_key[f->key] && f->explanation == explanation &&
            !apply_fact(&state->keys[f->key], &f->fact, s->when, search.has_evicted))
            return false;
    }
    return true;
}

/* A step can be next only if it began before every other that is left had ended. */
static unsigned earliest_end(void)
{
    unsigned earliest = UINT32_MAX;
    for (size_t i = 0; i < search.count; i++) {
        if (!search.is_placed[i] && search.steps[i]->when.ended.order < earliest)
            earliest = search.steps[i]->when.ended.order;
    }
    return earliest;
}

static bool waits_for_its_batch(size_t i)
{
    return i != 0 && !search.is_placed[i - 1] &&
           search.steps[i - 1]->when.began.order == search.steps[i]->when.began.order;
}

static bool is_still_to_be_seen(value_id value)
{
    for (size_t i = 0; i < search.count; i++) {
        const step *const s = search.steps[i];
        if (search.is_placed[i] || s->explanations != 1)
            continue;
        for (const recorded_fact *f = s->first; f != s->end; f++) {
            if ((f->fact.kind == SAW || f->fact.kind == USED) && f->fact.value == value)
                return true;
        }
    }
    return false;
}

/* A value never comes back, so the search need not try every order of the rest to learn that. */
static bool drops_a_value_too_soon(const shard_state *before, const shard_state *after)
{
    for (unsigned key = 0; key < setup.keys; key++) {
        const value_id value = before->keys[key].value;
        if (value != NO_VALUE && value != after->keys[key].value && is_still_to_be_seen(value))
            return true;
    }
    return false;
}

static bool can_place_the_rest(size_t placed) /* NOLINT(misc-no-recursion) */
{
    if (placed == search.count)
        return true;
    const uint64_t hash = hash_position(&search.states[placed]);
    if (search.dead_ends[hash % DEAD_ENDS] == hash)
        return false;
    const unsigned deadline = earliest_end();
    for (size_t i = 0; i < search.count; i++) {
        const step *const s = search.steps[i];
        if (search.is_placed[i] || s->when.began.order > deadline || waits_for_its_batch(i))
            continue;
        search.is_placed[i] = true;
        for (unsigned explanation = 0; explanation < s->explanations; explanation++) {
            memcpy(search.states[placed + 1].keys, search.states[placed].keys,
                   setup.keys * sizeof(key_state));
            if (apply_step(&search.states[placed + 1], s, explanation) &&
                !drops_a_value_too_soon(&search.states[placed], &search.states[placed + 1]) &&
                can_place_the_rest(placed + 1))
                return true;
        }
        search.is_placed[i] = false;
    }
    search.dead_ends[hash % DEAD_ENDS] = hash;
    return false;
}

bool is_linearizable(const size_t shards_of_keys[MOST_KEYS], size_t shard, bool has_evicted)
{
    for (unsigned key = 0; key < MOST_KEYS; key++)
        search.has_key[key] = shards_of_keys[key] == shard;
    search.has_evicted = has_evicted;
    search.number++;
    search.count = 0;
    for (const step *s = history.steps; s != history.steps + history.step_count; s++) {
        const recorded_fact *f = s->first;
        while (f != s->end && !search.has_key[f->key])
            f++;
        if (f != s->end) {
            search.is_placed[search.count] = false;
            search.steps[search.count++] = s;
        }
    }
    return can_place_the_rest(0);
}

void print_searched_steps(void)
{
    for (size_t i = 0; i < search.count; i++) {
        const step *const s = search.steps[i];
        (void)fprintf(stderr, "%u to %u, thread %u's %s:", s->when.began.order, s->when.ended.order,
                      s->thread, s->name);
        for (const recorded_fact *f = s->first; f != s->end; f++) {
            if (f != s->first && f->explanation != f[-1].explanation)
                (void)fputs(" or", stderr);
            if (search.has_key[f->key])
                print_fact(f->key, &f->fact);
        }
        (void)fputc('\n', stderr);
    }
}
