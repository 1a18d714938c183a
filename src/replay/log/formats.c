/* The formats that a log may have. A new one is a file, and an entry in the table below. */
#include "keys.h"
#include "names.h"

extern const log_format FORCED_TABLE, NAMED_TABLE, OTHER_TABLE; /* table.c */
extern const log_format COMMON_LOG, REQUEST_LOG;                /* server.c */
extern const log_format JSON_LINES;                             /* json.c */
extern const log_format NAMED_FIELDS;                           /* fields.c */

/* The first format that recognises the sample is taken. The last one accepts any sample. */
static const log_format *const FORMATS[] = {&FORCED_TABLE, &JSON_LINES,  &NAMED_FIELDS,
                                            &COMMON_LOG,   &NAMED_TABLE, &REQUEST_LOG,
                                            &OTHER_TABLE,  &KEY_LIST,    NULL};

void detect_format(row_reader *rows)
{
    const bool is_plain = means_line(rows->wishes.key) && !asks_for_columns(&rows->wishes) &&
                          !rows->wishes.by_bytes && !rows->wishes.delimiter;
    for (size_t i = 0; !is_plain && FORMATS[i]; i++) {
        try_format(rows, FORMATS[i]);
        if (FORMATS[i]->recognise(rows))
            return;
    }
    try_format(rows, &KEY_LIST);
}
