/* An access log, as a stream of requests. */
#ifndef REPLAY_LOG_H
#define REPLAY_LOG_H

#include "columns.h"

typedef struct {
    span key;
    uint64_t size;
    bool has_size; /* a response such as 304 does not tell how large its object is */
} log_request;

typedef struct {
    const char *path;
    FILE *messages;
    bool has_failed;
    column_choice columns;

    uint64_t requests;
    uint64_t sizeless;
    uint64_t left_out; /* lines that fail a --where, or whose count is 0 */
    uint64_t stray_lines;
    uint64_t first_stray;
    uint64_t first_host; /* its hash, or 0 */
    bool has_other_hosts;
    label first_key;
    label first_lookup; /* in the column of operations, or empty */
    label first_store;
    label marked_size; /* the first size that was not plain digits, and how it was read */

    log_request last;
    uint64_t repeats_left; /* how many more times `last` is to be returned */
    char *joined;          /* room for a key of several parts */
    row_reader rows;
} access_log;

/* Works out how to read the file. Returns NULL if there is no memory. Any other failure is
 * explained on `messages`, and sets has_failed. */
access_log *log_open(FILE *file, const char *path, column_wishes wishes, FILE *messages);
void log_close(access_log *log);

/* The request lasts until the next call. Returns NULL at the end, or on a failure. */
const log_request *log_next(access_log *log);

/* Says how the file was read. */
void log_describe(const access_log *log);

#endif
