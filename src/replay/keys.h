/* Logs with a key on each line, and perhaps its size. */
#ifndef REPLAY_KEYS_H
#define REPLAY_KEYS_H

#include "rows.h"

extern const log_format KEY_LIST;

/* For rows of a cell and then a number. Unless sizes are asked for, the number may be part of the
 * key, as in "user 7". If it is a size it goes with its key, and the whole line serves as well. */
void read_as_pairs(row_reader *rows);

#endif
