/* The formats that a log may have. */
#ifndef REPLAY_FORMATS_H
#define REPLAY_FORMATS_H

#include "log.h"

extern const log_format KEY_LIST;   /* keys.c */
extern const log_format SIZED_KEYS; /* keys.c */
extern const log_format SERVER_LOG; /* server.c */
extern const log_format JSON_LINES; /* json.c */

void name_server_columns(access_log *log);

/* Has the log read as a table with that delimiter. A space stands for any run of blanks. */
void read_as_table(access_log *log, char delimiter);

#endif
