/* Logs with a key on each line, and perhaps its size. */
#ifndef REPLAY_KEYS_H
#define REPLAY_KEYS_H

#include "rows.h"

extern const log_format KEY_LIST;

/* Sets up rows that are a cell and then a number. Unless sizes are asked for, the whole line is the
 * key: the number may be part of it, as in "user 7", and if it is a size, it is the same each time
 * that the key comes. */
void read_as_pairs(row_reader *rows);

#endif
