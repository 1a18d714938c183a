/*
 * A log as rows of cells: what the formats share.
 *
 * Every format reads a line as a row, and names its columns if it can. The key and the size are
 * then found among those columns.
 */
#ifndef REPLAY_ROWS_H
#define REPLAY_ROWS_H

#include "lines.h"

enum { MOST_COLUMNS = 1024, NO_COLUMN = MOST_COLUMNS, WHOLE_LINE, MOST_FILTERS = 16 };

typedef struct {
    span column;
    span values; /* with commas between them */
} row_filter;

typedef struct {
    const char *key;  /* the argument of --key, or NULL */
    const char *size; /* that of --size, or NULL */
    bool by_bytes;
    char delimiter;                   /* that of --delimiter, or 0 */
    const char *count;                /* that of --count, or NULL */
    row_filter filters[MOST_FILTERS]; /* those of --where */
    size_t filter_count;
} column_wishes;

typedef enum {
    ROW_READ,
    ROW_EMPTY,
    ROW_COMMENT,
    ROW_STRAY, /* it is no request, and is counted and skipped */
    ROW_CUT,   /* it ends early: skipped if it is the file's last, and else a failure */
    ROW_FAILED
} row_result;

typedef struct row_reader row_reader;

typedef struct {
    const char *name;
    /* Whether the sample is in this format. If so it has set up the columns, and may have chosen
     * another format of its family. */
    bool (*recognise)(row_reader *rows);
    /* Reads the row that starts with this line, which is not blank. */
    row_result (*read_row)(row_reader *rows, span line);
    bool is_from_server; /* it may be inside another log, and have rows that are no requests */
    bool has_members;    /* its columns have dotted names, and a row may lack any of them */
} log_format;

typedef struct {
    char name[128]; /* empty if it has none */
    size_t filled;  /* the rows of the sample that have it */
} log_column;

struct row_reader {
    column_wishes wishes;
    const log_format *format;
    char delimiter;
    uint64_t header_line;  /* rows start after it; 0 if there is no header */
    bool may_have_sizes;   /* each line is the key, and ends in a number */
    bool doubts_size;      /* the column that is named as the size may be something else */
    bool needs_status;     /* a line that has none is no request */
    bool hides_numbers;    /* show no column numbers, since --key N would read the log as a table */
    bool has_long_records; /* a request takes several lines, so the log cannot be read */
    size_t column_count;
    size_t field_count; /* for a format whose lines may change their order of columns */
    uint16_t column_of_field[MOST_COLUMNS];

    uint64_t empty_lines;
    uint64_t header_lines; /* also counts titles and comments */
    const char *wrapper;   /* the kind of log that this one was first seen inside; or NULL */
    label odd_member;      /* what a member that may be the key holds in place of a value */
    label problem;         /* what is wrong with the row that failed or was cut */

    uint64_t row_number; /* of the row's first line */
    uint64_t repeats;    /* the requests that the row stands for */
    span line;
    size_t cell_count;
    span cells[MOST_COLUMNS];
    log_column columns[MOST_COLUMNS];
    line_reader lines;
    char *unwrapped; /* room for the longest line */
    char *scratch;   /* for rewritten cells: twice the longest line, plus SCRATCH_MARGIN */
};

/* The cell of a JSON member that holds an array in this row, and a value in others. */
extern const char ARRAY_CELL[];

enum { SCRATCH_MARGIN = 32 * MOST_COLUMNS };

/* The reader must start zeroed, and be closed even if this fails for want of memory. */
bool rows_open(row_reader *rows, FILE *file, column_wishes wishes);
void rows_close(row_reader *rows);

/* Tells the format from the sample, and sets the header and the columns if it has them. */
void detect_format(row_reader *rows);

/* Starts again with another format, and no columns. */
void try_format(row_reader *rows, const log_format *format);

/* Reads the next row that is not empty or a comment. ROW_EMPTY is the end. */
row_result next_row(row_reader *rows);

/* These two go through the sample. If `result` is NULL, next_sample() skips the rows that cannot be
 * read. Otherwise it stops at every row, and reports how reading it went. */
void rewind_sample(row_reader *rows);
bool next_sample(row_reader *rows, row_result *result);

/* Notes what is wrong with the row, in the manner of printf. Gives ROW_FAILED. */
#define REFUSE_ROW(rows, ...) ((rows)->problem = label_of(__VA_ARGS__), ROW_FAILED)

/* Whether the row repeats the header, as in files that have been joined. */
bool is_header_again(const row_reader *rows);

/* A name that is too long to keep is cut. */
void name_column(row_reader *rows, size_t column, span name);

/* The column with exactly this name, or NO_COLUMN. */
size_t find_column(const row_reader *rows, span name);

/* The same, but while the sample is being read, a new name gets a new column. */
size_t column_named(row_reader *rows, span name);

/* Makes every column's cell empty. */
void clear_cells(row_reader *rows);

static inline span cell_at(const row_reader *rows, size_t column)
{
    return column < rows->cell_count ? rows->cells[column] : span_of("");
}

static inline span name_at(const row_reader *rows, size_t column)
{
    return span_of(column < MOST_COLUMNS ? rows->columns[column].name : "");
}

static inline bool is_most(size_t part, size_t whole)
{
    return part != 0 && part * 5 >= whole * 3;
}

#endif
