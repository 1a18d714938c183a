/* A run is the part of a batch that one frame serves. It stops short of a key that is NULL or too
 * long, and with `words` it serves only keys of eight bytes. */
#ifndef TELRU_RUNS_H
#define TELRU_RUNS_H

#include "call/call.h"

/* Among keys of mixed lengths, a run of words would be too short to gain anything. */
bool telru_starts_with_words(const telru_item *items, size_t count);

/* Returns the number of items done, and adds to `hits`. */
size_t telru_ref_run(telru_cache *cache, telru_item *items, size_t count, bool *found, size_t *hits,
                     bool words, feature_set path);

/* Only fetches what the run's keys will touch, and returns their number. */
size_t telru_prefetch_run(const telru_cache *cache, const telru_item *items, size_t count);

#endif
