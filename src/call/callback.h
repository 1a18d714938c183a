/*
 * Callbacks that run inside a shard, and the releases that they have to leave to the outer call.
 *
 * While a callback runs, its shard records the thread, and the cache has MAY_BE_NESTED. So a call
 * can tell that it comes from a callback. With shards that flag would pass between processors, so
 * it stays set. The threads are divided into groups instead, and each group has a word that tells
 * which shards to look at.
 *
 * A callback can neither wait for another shard, nor reorder its own, nor run a deleter. If it
 * releases a handle that needs one of those, the entry goes on one of two chains:
 *
 * - `released_in_callback` has entries that have left the cache and lost their last handle. Only
 *   their deleter remains to be run.
 * - `handles_to_drop` is used with keep_held, where a release changes the shard. Its entries still
 *   have the handle, and may still be in a shard, so they are linked through a pointer at the end
 *   of the block. An entry is on one such chain at most.
 */
#ifndef TELRU_CALLBACK_H
#define TELRU_CALLBACK_H

#include "call/call.h"

/* These two bracket a callback. The second moves the shard's two chains to the call. */
void telru_callback_begin(cache_call *call, cache_shard *shard);
void telru_callback_end(cache_call *call, cache_shard *shard);

/* Asks before_remove. */
bool telru_is_refused(cache_call *call, cache_shard *shard, const entry *e, telru_reason reason);

/* For a nested call: leaves a handle for the outer call to drop. */
void telru_leave_handle_to_drop(const cache_call *call, entry *e);

/* Takes the first entry off a chain of handles to drop. */
entry *telru_pop_handle_to_drop(const cache_call *call, entry **chain);

#endif
