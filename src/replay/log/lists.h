/* Telling a list of keys, which may contain blanks, from logs that only look like one. */
#ifndef REPLAY_LISTS_H
#define REPLAY_LISTS_H

#include "headers.h"

/* Whether the cells of the sample are separate fields, and not the words of a key and perhaps its
 * size. `s` is the survey of the same table. */
bool has_fields(row_reader *rows, const survey *s);

/* Whether the sample is made of records that each take several lines. */
bool has_long_records(row_reader *rows);

#endif
