/*
 * Makes telru the page cache of SQLite.
 *
 * The pages then come from malloc, so SQLite's soft and hard heap limits no longer cover them. Only
 * PRAGMA cache_size bounds them.
 */
#ifndef SQLITE_CACHE_H
#define SQLITE_CACHE_H

#include <telru/telru.h>

/* Call it before any other SQLite function, or after sqlite3_shutdown(). Returns SQLite's code. */
int use_telru_in_sqlite(telru_policy policy);

#endif
