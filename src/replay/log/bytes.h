/* A file's bytes, unpacked if it is gzipped. */
#ifndef REPLAY_BYTES_H
#define REPLAY_BYTES_H

#include "text.h"

#include <stdio.h>

#ifdef HAVE_ZLIB
#define ZLIB_CONST
#include <zlib.h>
#endif

enum { CHUNK = 65536 };

typedef struct {
    FILE *file;
    const char *error; /* why reading stopped early, or NULL */
    uint64_t position; /* in the file */
    bool is_gzipped;
    span unread; /* the part of `raw` that is still to be used */
    char raw[CHUNK];
#ifdef HAVE_ZLIB
    z_stream zip;
    bool is_in_member;
#endif
} byte_reader;

/* The reader must start zeroed. */
void bytes_open(byte_reader *in, FILE *file);
void bytes_close(byte_reader *in);

/* Reads at most CHUNK bytes. It gives fewer than `room` only at the end, or on an error. */
size_t bytes_read(byte_reader *in, char *out, size_t room);

#endif
