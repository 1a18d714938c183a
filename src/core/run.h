/*
 * A run: the part of a batch that one call frame serves. It stops short of a key that is NULL or
 * too long. With `words` it serves only keys of eight bytes.
 */
#ifndef TELRU_RUN_H
#define TELRU_RUN_H

#include "core/call.h"

/* Among keys of mixed lengths, a run of words would be too short to gain anything. */
bool telru_starts_with_words(const telru_item *items, size_t count);

/* Returns the number of items done, and adds to `hits`. */
size_t telru_ref_run(telru_cache *cache, telru_item *items, size_t count, bool *found, size_t *hits,
                     bool words, feature_set path);

/* Only fetches what the run's keys will touch, and returns their number. */
size_t telru_prefetch_run(const telru_cache *cache, const telru_item *items, size_t count);

#endif
