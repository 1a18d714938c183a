/*
 * A file's lines, whatever its encoding and line ends. UTF-16 and UTF-32 become UTF-8, and any
 * other bytes pass unchanged.
 *
 * Even on a pipe, the first lines are a sample that can be read again and again.
 */
#ifndef REPLAY_LINES_H
#define REPLAY_LINES_H

#include "bytes.h"

enum { LONGEST_LINE = 4 << 20, SAMPLE_LINES = 1000, SAMPLE_BYTES = 1 << 20 };

typedef struct {
    byte_reader bytes;
    const char *error; /* why reading stopped early, or NULL */
    uint64_t number;   /* of the line last read, or of the one that failed */
    bool has_zero;     /* that line has a zero byte */
    bool is_sampling;
    bool is_whole; /* all of the file is in `text` */
    size_t unit;   /* bytes in one code unit */
    bool is_big_endian;
    uint32_t surrogate; /* a high surrogate that awaits its partner, or 0 */
    bool is_after_return;
    size_t next;
    size_t end;
    size_t longest; /* no line has more bytes */
    char *text;
    char chunk[CHUNK];
} line_reader;

/* The reader must start zeroed. It begins by sampling, and must be closed even if this fails for
 * want of memory. */
bool lines_open(line_reader *in, FILE *file);
void lines_close(line_reader *in);

/* Goes back to the first line. With `is_sampling` false, the whole file is then read, and it cannot
 * be rewound again. */
void lines_rewind(line_reader *in, bool is_sampling);

/* The line lasts until the next call. Returns false at the end, or on an error. */
bool next_line(line_reader *in, span *line);

#endif
