/* The formats that a log may have. A new one is a file, and a line in the table below. */
#include "names.h"

/* The first format that recognises the sample is taken. The last one accepts any sample. */
#define EACH_FORMAT(FORMAT)                                                                        \
    FORMAT(FORCED_TABLE) /* table.c */                                                             \
    FORMAT(JSON_LINES)   /* json.c */                                                              \
    FORMAT(NAMED_FIELDS) /* fields.c */                                                            \
    FORMAT(COMMON_LOG)   /* server.c */                                                            \
    FORMAT(NAMED_TABLE)  /* table.c */                                                             \
    FORMAT(REQUEST_LOG)  /* server.c */                                                            \
    FORMAT(OTHER_TABLE)  /* table.c */                                                             \
    FORMAT(KEY_LIST)     /* keys.c */

#define DECLARE(format) extern const log_format format;
#define POINT_TO(format) &(format),

EACH_FORMAT(DECLARE)

void detect_format(row_reader *rows)
{
    static const log_format *const formats[] = {EACH_FORMAT(POINT_TO) NULL};
    const bool is_plain =
        wishes_whole_line(&rows->wishes) && !rows->wishes.by_bytes && !rows->wishes.delimiter;
    for (size_t i = 0; !is_plain && formats[i]; i++) {
        try_format(rows, formats[i]);
        if (formats[i]->recognise(rows))
            return;
    }
    try_format(rows, &KEY_LIST);
}
