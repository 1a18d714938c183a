/* SQLite gives the same answers with telru as its page cache as with its own. */
#include "image.h"
#include "sqlite_cache.h"
#include "support.h"

#include <sqlite3.h>

enum { CACHE_PAGES = 50 };

static const char *const STEPS[] = {
    "PRAGMA page_size = 1024; PRAGMA auto_vacuum = FULL; PRAGMA synchronous = OFF",
    "PRAGMA cache_size = 50; CREATE TABLE t(id INTEGER PRIMARY KEY, n, text)",
    ("WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < 6000) "
     "INSERT INTO t SELECT i, i * 7919 % 1009, printf('%.*c%d', i % 300, 'x', i * 31) FROM c"),
    "CREATE INDEX by_n ON t(n); CREATE INDEX by_text ON t(text)",
    "BEGIN; UPDATE t SET text = text || n WHERE id % 2; DELETE FROM t WHERE n < 300; ROLLBACK",
    ("BEGIN; DELETE FROM t WHERE id % 7 = 0; SAVEPOINT s; "
     "INSERT INTO t SELECT id + 100000, n, text FROM t; ROLLBACK TO s; COMMIT"),
    /* Every changed page stays pinned, so the cache must grow for a while. */
    "PRAGMA cache_spill = OFF; UPDATE t SET n = n + 1 WHERE id < 3000; PRAGMA cache_spill = ON",
    "DROP INDEX by_n; PRAGMA shrink_memory", /* which moves and truncates pages */
    "VACUUM"};

static const char QUERIES[] =
    "SELECT * FROM t ORDER BY text; SELECT n, count(*), max(text) FROM t GROUP BY n";

static int digest_row(void *digest, int count, char **values, char **names)
{
    (void)names;
    uint64_t *const sum = digest;
    for (int i = 0; i < count; i++) {
        for (const char *c = values[i]; *c; c++)
            *sum = *sum * 1000003 + (unsigned char)*c;
    }
    return 0;
}

static int note_row(void *log, int count, char **values, char **names)
{
    (void)count, (void)names;
    note(log, "%s", values[0]);
    return 0;
}

static transcript answer(sqlite3 *db, const char *sql)
{
    transcript log = {""};
    if (sqlite3_exec(db, sql, note_row, &log, NULL) != SQLITE_OK)
        fail_msg("%s: %s", sql, sqlite3_errmsg(db));
    return log;
}

static int statistic(sqlite3 *db, int which)
{
    int now = 0;
    int most = 0;
    assert_int_equal(sqlite3_db_status(db, which, &now, &most, 0), SQLITE_OK);
    return now;
}

/* Returns a digest of every answer. */
static uint64_t exercise(const char *path, bool is_telru)
{
    sqlite3 *db = NULL;
    uint64_t digest = 0;
    (void)remove(scratch_path());
    assert_int_equal(sqlite3_open(path, &db), SQLITE_OK);
    for (size_t i = 0; i < COUNT_OF(STEPS); i++) {
        (void)answer(db, STEPS[i]);
        assert_true(i == 0 || sqlite3_exec(db, QUERIES, digest_row, &digest, NULL) == SQLITE_OK);
    }
    transcript result = answer(db, "PRAGMA integrity_check");
    assert_string_equal(result.text, "ok");
    result = answer(db, "PRAGMA page_count");
    assert_true(strtol(result.text, NULL, 10) >= 20L * CACHE_PAGES);
    if (is_telru && path == scratch_path()) /* each page has a few hundred bytes of extras */
        assert_in_range(statistic(db, SQLITE_DBSTATUS_CACHE_USED), 1, CACHE_PAGES * 1500);
    /* SQLite counts only the pages that its own cache has allocated. */
    int own_bytes = 0;
    int most = 0;
    assert_int_equal(sqlite3_status(SQLITE_STATUS_PAGECACHE_OVERFLOW, &own_bytes, &most, 0),
                     SQLITE_OK);
    assert_int_equal(own_bytes < CACHE_PAGES * 512, is_telru);
    assert_int_equal(sqlite3_close(db), SQLITE_OK);
    assert_int_equal(sqlite3_shutdown(), SQLITE_OK);
    return digest;
}

TEST(a_database_twenty_times_the_caches_size_gives_the_same_answers)
{
    const uint64_t expected = exercise(scratch_path(), false);
    for (int policy = TELRU_POLICY_LRU; policy <= TELRU_POLICY_ADAPTIVE; policy++) {
        assert_int_equal(use_telru_in_sqlite((telru_policy)policy), SQLITE_OK);
        assert_true(exercise(scratch_path(), true) == expected);
    }
    assert_true(exercise(":memory:", true) == expected);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_database_twenty_times_the_caches_size_gives_the_same_answers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
