/* Finding the key and the size among a log's columns. */
#ifndef REPLAY_COLUMNS_H
#define REPLAY_COLUMNS_H

#include "log.h"

/* Whether the name is a usual one for a key. */
bool is_key_name(span name);

/* Whether the user asked for a column by this name. */
bool is_wished_name(const column_wishes *wishes, span name);

bool wishes_whole_line(const column_wishes *wishes);

/* Notes each column's first value in the sample. Returns whether any row could be read. */
bool note_examples(access_log *log);

/* If it cannot tell, it shows the columns and returns false. */
bool choose_columns(access_log *log);

/* Such as: column 2 (url) */
label column_title(const access_log *log, size_t column);

#endif
