/* Makes telru the page cache of SQLite. */
#ifndef SQLITE_CACHE_H
#define SQLITE_CACHE_H

#include <telru/telru.h>

/* Call it before any other SQLite function, or after sqlite3_shutdown(). Returns SQLite's code. */
int use_telru_in_sqlite(telru_policy policy);

#endif
