/*
 * The saved file: writing it, checking it and reading it. docs/file-format.md is its specification.
 *
 * Both directions stream through a buffer of a fixed size, and allocate nothing.
 */
#ifndef TELRU_SNAPSHOT_H
#define TELRU_SNAPSHOT_H

#include <telru/telru.h>

enum { STREAM_BUFFER = 16384, CRC_TABLES = 8 };

typedef struct {
    size_t key_len;
    size_t value_size;
    uint64_t weight;
    uint64_t time_left; /* or TELRU_FOREVER */
} saved_record;

typedef struct {
    int descriptor;
    telru_status status; /* the first failure; after it, nothing more is done */
    uint64_t offset;     /* in the file, of the buffer's start */
    size_t next;         /* in the buffer */
    size_t end;          /* of what a reader has in the buffer */
    bool is_summing;
    uint32_t crc;
    uint32_t crc_tables[CRC_TABLES][256];
    unsigned char buffer[STREAM_BUFFER];
} snapshot_stream;

typedef struct {
    uint64_t saved_at; /* by the wall clock */
    uint64_t count;
    bool has_lifetimes;
} snapshot_summary;

void telru_snapshot_begin(snapshot_stream *out, int descriptor, uint64_t saved_at, uint64_t count);
void telru_snapshot_write(snapshot_stream *out, const saved_record *record, const void *key,
                          const void *value);
telru_status telru_snapshot_end(snapshot_stream *out);

/* Checks the whole of a file of this size, then goes back to its first record. */
telru_status telru_snapshot_open(snapshot_stream *in, int descriptor, uint64_t size,
                                 snapshot_summary *summary);

/* These read a record, then its key and its value. With NULL the bytes are passed over. */
telru_status telru_snapshot_next(snapshot_stream *in, saved_record *record);
telru_status telru_snapshot_read(snapshot_stream *in, void *bytes, size_t size);

#endif
