/*
 * An access log, as a stream of requests.
 *
 * Every format reads a line as a row of cells, and names its columns if it can. The key and the
 * size are then two of those columns.
 */
#ifndef REPLAY_LOG_H
#define REPLAY_LOG_H

#include "lines.h"

enum { MOST_COLUMNS = 1024, NO_COLUMN = MOST_COLUMNS, WHOLE_LINE };

typedef struct {
    const char *key;  /* the argument of --key, or NULL */
    const char *size; /* that of --size, or NULL */
    bool by_bytes;
} column_wishes;

typedef enum { ROW_READ, ROW_EMPTY, ROW_STRAY, ROW_FAILED } row_result;

typedef struct access_log access_log;

typedef struct {
    const char *name;
    /* Reads the row that starts with this line, which is not blank. */
    row_result (*read_row)(access_log *log, span line);
} log_format;

typedef struct {
    label name; /* empty if it has none */
    label example;
} log_column;

struct access_log {
    const char *path;
    FILE *messages;
    column_wishes wishes;
    bool has_failed;

    const log_format *format;
    char delimiter;
    uint64_t header_line; /* rows start after it; 0 if there is no header */
    bool may_have_sizes;  /* each line is the key, and ends in a number */
    size_t column_count;
    size_t key_column;
    size_t size_column;

    uint64_t requests;
    uint64_t empty_lines;
    uint64_t header_lines; /* and those above the header */
    uint64_t stray_lines;
    uint64_t first_stray;
    label first_key;
    label marked_size; /* the first that was more than digits, and how it was read; or empty */

    uint64_t row_number; /* of the row's first line */
    span line;
    size_t cell_count;
    span cells[MOST_COLUMNS];
    log_column columns[MOST_COLUMNS];
    line_reader lines;
    char scratch[2 * LONGEST_LINE]; /* for cells that are not as the line has them */
};

/* Works out how to read the file. Returns NULL if there is no memory. Any other failure is
 * explained on `messages`, and sets has_failed. */
access_log *log_open(FILE *file, const char *path, column_wishes wishes, FILE *messages);
void log_close(access_log *log);

/* The key lasts until the next call. Returns false at the end, or on a failure. */
bool log_next(access_log *log, span *key, uint64_t *size);

/* Says how the file was read. */
void log_describe(const access_log *log);

/* The rest is for the formats. */

/* Reads the next row that is not empty, whether or not it is stray. ROW_EMPTY is the end. */
row_result next_row(access_log *log);

/* Whether the row repeats the header, as in files that have been joined. */
bool is_header_again(const access_log *log);

/* Explains what is wrong with the row, unless it is only being sampled. Returns ROW_FAILED. */
PRINTS(2, 3) row_result refuse_row(access_log *log, const char *format, ...);

static inline span cell_at(const access_log *log, size_t column)
{
    return column < log->cell_count ? log->cells[column] : span_of("");
}

/* Gives a column its name. One too long to keep is cut. */
void name_column(access_log *log, size_t column, span name);

#endif
