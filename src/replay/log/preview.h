/* Showing a log's columns in messages. */
#ifndef REPLAY_PREVIEW_H
#define REPLAY_PREVIEW_H

#include "rows.h"

/* Returns a text such as "column 2 (url)". */
label column_title(const row_reader *rows, size_t column);

/* Prints each column with a value from a typical row of the sample. */
void show_columns(row_reader *rows, FILE *out);

#endif
