/* A cache for each capacity and policy, all given the same requests. */
#ifndef REPLAY_SIMULATION_H
#define REPLAY_SIMULATION_H

#include "log/text.h"

#include <telru/telru.h>

enum { POLICIES = 2, REGISTER_BITS = 14, MOST_QUEUED = 1 << 16 };

typedef struct {
    uint64_t capacity;
    telru_cache *caches[POLICIES];
    uint64_t hits[POLICIES];
} candidate;

typedef struct {
    uint64_t hash;
    uint64_t weight;
    bool has_size;
} queued_request;

typedef struct {
    bool by_bytes;
    candidate *candidates;
    size_t count;
    uint64_t requests;
    queued_request *queue; /* requests are batched, so that each cache stays in the CPU's cache */
    size_t queued;
    uint8_t registers[1U << REGISTER_BITS]; /* for an estimate of the distinct keys */
} simulation;

/* It must be ended even if it fails. */
telru_status simulation_begin(simulation *s, const uint64_t *capacities, size_t count,
                              bool by_bytes, bool prefers_small);
void simulation_end(const simulation *s);

/* Queues a request: each cache gets the key, and puts it on a miss if its size is known. */
telru_status simulate(simulation *s, span key, uint64_t size, bool has_size);

/* Runs the queued requests. Until then the hits do not count them. */
telru_status simulation_catch_up(simulation *s);

/* Usually within 2% of the truth. */
double distinct_keys(const simulation *s);

static inline double hit_percent(const simulation *s, const candidate *c, size_t policy)
{
    return 100.0 * (double)c->hits[policy] / (double)s->requests;
}

#endif
