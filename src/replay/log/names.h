/* What the usual names of columns mean. */
#ifndef REPLAY_NAMES_H
#define REPLAY_NAMES_H

#include "rows.h"

/* Among the meanings for a key, and among those for a size, the likelier ones come first. */
typedef enum {
    NAMES_KEY,
    NAMES_WHOLE_TARGET, /* a path that is sure to have its query */
    NAMES_PATH,
    NAMES_OBJECT,
    NAMES_VAGUE_KEY,
    NAMES_SIZE,
    NAMES_BYTES_SENT,
    NAMES_VAGUE_SIZE,
    NAMES_STATUS,
    NAMES_METHOD,
    NAMES_COUNT,
    NAMES_VAGUE_COUNT,
    NAMES_OTHER,
    NAMES_QUERY, /* these last ones may be the key, or part of it */
    NAMES_HOST,
    NAMES_PLACE, /* which part of an object is meant, or which disk a block is on */
    NAMES_NOTHING
} name_meaning;

name_meaning meaning_of(span name);

/* The meaning of a dotted name is that of its last part, provided that the parts before it name the
 * request, its response or an envelope around them. */
name_meaning meaning_of_member(span name);

/* The part after the last dot. */
span last_part(span name);

/* Whether the name is a usual one for a key. */
bool is_key_name(span name);

/* Whether the word is one that traces use for a read, a write or the like. */
bool is_operation_name(span word);

/* A write in a block trace is none of these, since it is a request as much as a read is. */
typedef enum { LOOKUP, STORE, STORE_OR_METHOD, NO_OPERATION } operation_kind;

operation_kind operation_of(span word);

/* Whether the name contains one of the words in the list, in any letter case. */
bool mentions(span name, const char *list);

/* Compares in any letter case, with and without the # that may start a header. */
bool is_called(span name, span wish);

/* Whether the user asked for a column by this name. */
bool is_wished_name(const column_wishes *wishes, span name);

/* Whether the argument, which may be NULL, is `line`. */
bool means_line(const char *wish);

bool asks_for_columns(const column_wishes *wishes);

#endif
