/* What the usual names of columns mean. */
#ifndef REPLAY_NAMES_H
#define REPLAY_NAMES_H

#include "rows.h"

/* Among those for a key, and among those for a size, an earlier one is the likelier. */
typedef enum {
    NAMES_KEY,
    NAMES_WHOLE_TARGET, /* a path that is sure to have its query */
    NAMES_PATH,
    NAMES_OBJECT,
    NAMES_VAGUE_KEY,
    NAMES_SIZE,
    NAMES_BYTES_SENT,
    NAMES_VAGUE_SIZE,
    NAMES_QUERY,
    NAMES_HOST,
    NAMES_STATUS,
    NAMES_METHOD,
    NAMES_NOTHING
} name_meaning;

name_meaning meaning_of(span name);

/* A dotted name counts by its last part, and only inside what may be the request or its response.
 */
name_meaning meaning_of_member(span name);

/* The part after the last dot. */
span last_part(span name);

/* Whether the name is a usual one for a key. */
bool is_key_name(span name);

/* Whether the word is one that traces use for a read, a write or the like. */
bool is_operation_name(span word);

/* Whether it speaks of a header or a cookie. */
bool is_header_name(span name);

/* Whether the user asked for a column by this name. */
bool is_wished_name(const column_wishes *wishes, span name);

bool wishes_whole_line(const column_wishes *wishes);

/* Takes the next of the columns that --key joins. */
span take_key_part(span *wish);

#endif
