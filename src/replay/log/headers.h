/* Telling from the sample whether a log is a table, and where its header is. */
#ifndef REPLAY_HEADERS_H
#define REPLAY_HEADERS_H

#include "rows.h"

enum { MOST_TITLE_ROWS = 20 };

/* What the sample looks like in one format. */
typedef struct {
    size_t rows;
    size_t readable;
    size_t width;   /* the commonest number of cells */
    size_t regular; /* the rows that have that many cells */
    size_t widest;
    size_t split;    /* rows that contain the delimiter */
    size_t timed;    /* rows that start with a date or a Unix time */
    size_t logged;   /* rows that have, among other cells, a time of day or a method and its path */
    size_t numbered; /* rows with a number */
    size_t numerous; /* rows with two numbers or more */
    size_t paired;   /* rows of a cell and then a number */
    size_t numeric;  /* lines that are one number */
} survey;

survey take_survey(row_reader *rows);

/* Takes a header that has a name which is known, if there is one among the first rows. */
bool find_named_header(row_reader *rows, size_t least_width, size_t most_rows);

/* Takes a header that starts with "# ", which in a table with blanks is otherwise a comment. */
bool find_comment_header(row_reader *rows, const survey *s);

/* Takes a header whose names are all unknown: a full row without numbers, above a row that has
 * some. */
void find_other_header(row_reader *rows, size_t width);

#endif
