/* Finding the key and the size among a log's columns, and checking that against the sample. */
#ifndef REPLAY_COLUMNS_H
#define REPLAY_COLUMNS_H

#include "rows.h"

enum { MOST_KEY_PARTS = 8 };

/* A column that the log lacks is NO_COLUMN. */
typedef struct {
    size_t key[MOST_KEY_PARTS];
    size_t key_parts;
    bool joins_query;       /* the key was guessed, and is a path and its query */
    bool has_request_lines; /* the key's column holds request lines; other rows are skipped */
    size_t size;
    size_t host; /* NO_COLUMN if the user has chosen the key */
    size_t path; /* a part of the key without which a row is no request */
    size_t status;
    size_t method;
    bool needs_status;             /* a row with neither a status nor a method is no request */
    size_t filtered[MOST_FILTERS]; /* the column of each --where */
    size_t count;                  /* that of --count, or else one that is named like it */
    size_t operation;              /* one of lookups or stores, unless a --where names it */
    unsigned http_signs;           /* how many there are of a method, a status and a path */
} column_choice;

/* Whether the row matches every --where. */
bool is_wanted(const row_reader *rows, const column_choice *choice);

/* When in doubt, it prints the columns, names the option that would settle it, and returns false.
 * If no row can be read it returns true, and leaves that failure for the reader to report. */
bool choose_columns(row_reader *rows, column_choice *choice, const char *path, FILE *messages);

#endif
