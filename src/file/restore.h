/* The two halves of a restore, for the shared cache: opening the file, and adding a record. */
#ifndef TELRU_RESTORE_H
#define TELRU_RESTORE_H

#include "file/snapshot.h"

/* What turns a record's time into a deadline. */
typedef struct {
    uint64_t saved_at; /* by the wall clock */
    bool has_started;
    uint64_t elapsed; /* since the save */
    uint64_t started; /* by the cache's clock, when `elapsed` was measured */
} restoration;

typedef telru_status (*record_reader)(restoration *r, snapshot_stream *in, uint64_t count,
                                      void *target);

/* Checks the whole file, and then has `reader` read its records. */
telru_status telru_restore_file(const char *path, bool wipes, record_reader reader, void *target);

/* Adds a record as the oldest entry, unless its key is present, its time is over or it does not
 * fit. `bytes` are its key and then its value. */
telru_status telru_restore_record(restoration *r, telru_cache *cache, const saved_record *record,
                                  const unsigned char *bytes);

#endif
