#include "simulation.h"

#include <math.h>
#include <stdlib.h>

telru_status simulation_begin(simulation *s, const uint64_t *capacities, size_t count,
                              bool by_bytes, bool prefers_small)
{
    *s = (simulation){.by_bytes = by_bytes, .candidates = calloc(count, sizeof(candidate))};
    s->queue = malloc(MOST_QUEUED * sizeof *s->queue);
    telru_status status = s->candidates && s->queue ? TELRU_OK : TELRU_NO_MEMORY;
    for (; status == TELRU_OK && s->count < count; s->count++) {
        candidate *const c = &s->candidates[s->count];
        c->capacity = capacities[s->count];
        telru_options options = TELRU_OPTIONS_INIT;
        options.max_weight = by_bytes ? c->capacity : 0;
        options.hash_seed = 1; /* so that the same log gives the same counts */
        /* With bytes, the limit on entries only keeps empty objects from piling up. */
        const size_t entries = c->capacity < SIZE_MAX ? (size_t)c->capacity : SIZE_MAX;
        for (size_t policy = 0; status == TELRU_OK && policy < POLICIES; policy++) {
            options.policy = (telru_policy)policy;
            options.prefer_small = prefers_small && options.policy == TELRU_POLICY_ADAPTIVE;
            status = telru_create(&c->caches[policy], entries, &options);
        }
    }
    return status;
}

void simulation_end(const simulation *s)
{
    for (size_t i = 0; i < s->count * POLICIES; i++)
        telru_destroy(s->candidates[i / POLICIES].caches[i % POLICIES]);
    free(s->candidates);
    free(s->queue);
}

/* HyperLogLog (Flajolet et al., 2007): each register keeps the longest run of zeros it has met. */
static void note_key(simulation *s, uint64_t hash)
{
    uint8_t *const longest = &s->registers[hash >> (64U - REGISTER_BITS)];
    while (*longest < 64 - REGISTER_BITS && hash % (UINT64_C(1) << *longest) == 0)
        ++*longest;
}

double distinct_keys(const simulation *s)
{
    const double count = 1U << REGISTER_BITS;
    double sum = 0;
    double empty = 0;
    for (size_t i = 0; i < COUNT_OF(s->registers); i++) {
        sum += ldexp(1, -s->registers[i]);
        empty += s->registers[i] == 0;
    }
    const double estimate = 0.7213 * count * count / sum;
    return estimate < 2.5 * count && empty > 0 ? count * log(count / empty) : estimate;
}

/* Runs one request. An empty object is stored with a non-null value as a mark, since a later
 * request that has a size must miss it. An object larger than the whole cache is never stored. */
static telru_status request(candidate *c, size_t policy, const queued_request *r)
{
    telru_cache *const cache = c->caches[policy];
    void *was_empty = NULL;
    const telru_status status = telru_ref(cache, &r->hash, sizeof r->hash, &was_empty);
    const bool is_hit = status == TELRU_OK && !(was_empty && r->has_size && r->weight != 0);
    c->hits[policy] += is_hit;
    if (is_hit || !r->has_size)
        return TELRU_OK;
    if (r->weight > c->capacity)
        return was_empty ? telru_remove(cache, &r->hash, sizeof r->hash) : TELRU_OK;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.weight = r->weight;
    return telru_put_with(cache, &r->hash, sizeof r->hash, r->weight == 0 ? c : NULL, &how);
}

telru_status simulation_catch_up(simulation *s)
{
    telru_status status = TELRU_OK;
    for (size_t cache = 0; cache < s->count * POLICIES; cache++) {
        for (size_t i = 0; i < s->queued && status == TELRU_OK; i++)
            status = request(&s->candidates[cache / POLICIES], cache % POLICIES, &s->queue[i]);
    }
    s->queued = 0;
    return status;
}

telru_status simulate(simulation *s, span key, uint64_t size, bool has_size)
{
    /* The caches get the key's hash, so their memory and time do not follow its length. */
    const uint64_t hash = hash_of(key);
    note_key(s, hash);
    s->requests++;
    s->queue[s->queued++] = (queued_request){hash, s->by_bytes ? size : 1, has_size};
    return s->queued == MOST_QUEUED ? simulation_catch_up(s) : TELRU_OK;
}
