// The sections on real databases that run on the examples' caches.
#include "report.hpp"

#include <iostream>
#include <stdexcept>

#ifdef HAVE_LEVELDB_EXAMPLE
#include "leveldb_cache.h"

#include <leveldb/db.h>

namespace
{

// Counts the hits of another cache.
class Counted final : public leveldb::Cache
{
  public:
    explicit Counted(leveldb::Cache *inner) : inner_(inner) {}

    Handle *Lookup(const leveldb::Slice &key) override
    {
        Handle *const handle = inner_->Lookup(key);
        lookups_++;
        hits_ += handle != nullptr;
        return handle;
    }

    Handle *Insert(const leveldb::Slice &key, void *value, size_t charge,
                   void (*deleter)(const leveldb::Slice &, void *)) override
    {
        return inner_->Insert(key, value, charge, deleter);
    }

    void Release(Handle *handle) override { inner_->Release(handle); }
    void *Value(Handle *handle) override { return inner_->Value(handle); }
    void Erase(const leveldb::Slice &key) override { inner_->Erase(key); }
    uint64_t NewId() override { return inner_->NewId(); }
    size_t TotalCharge() const override { return inner_->TotalCharge(); }
    double percent() const
    {
        return 100 * static_cast<double>(hits_) / static_cast<double>(lookups_);
    }

  private:
    std::unique_ptr<leveldb::Cache> inner_;
    size_t lookups_ = 0;
    size_t hits_ = 0;
};

constexpr size_t ROWS = 200000;
const char *const DATABASE = "leveldb.tmp";

void check(const leveldb::Status &status)
{
    if (!status.ok())
        throw std::runtime_error(status.ToString());
}

std::unique_ptr<leveldb::DB> open_database(leveldb::Cache *cache)
{
    leveldb::Options options;
    options.create_if_missing = true;
    options.block_cache = cache;
    leveldb::DB *db = nullptr;
    check(leveldb::DB::Open(options, DATABASE, &db));
    return std::unique_ptr<leveldb::DB>(db);
}

// Zipf point reads, with a scan of 5,000 rows after each 1,000.
void print_reads(const char *name, leveldb::Cache *inner, const Ids &ids)
{
    Counted cache(inner);
    const std::unique_ptr<leveldb::DB> db = open_database(&cache);
    std::string value;
    const double time = nanoseconds([&] {
        for (size_t i = 0; i < ids.size(); i++) {
            check(db->Get({}, random_text(ids[i], 16), &value));
            if (i % 1000 != 0)
                continue;
            const std::unique_ptr<leveldb::Iterator> row(db->NewIterator({}));
            row->Seek(random_text(~i, 16));
            for (int step = 0; step < 5000 && row->Valid(); step++)
                row->Next();
        }
    });
    print_row({name, format("%.1f%%", cache.percent()), format("%.0f", time / 1e6)});
}

} // namespace

void report_leveldb()
{
    check(leveldb::DestroyDB(DATABASE, {}));
    {
        const std::unique_ptr<leveldb::DB> db = open_database(nullptr);
        for (uint64_t id = 0; id < ROWS; id++) // it caches only blocks that it has compressed
            check(db->Put({}, random_text(id, 16), random_text(~id, 100) + std::string(100, ' ')));
        db->CompactRange(nullptr, nullptr);
    }
    const Ids ids = zipf_over(ROWS, 500000);
    constexpr size_t CAPACITY = 8U << 20U;
    print_header("LevelDB with 8 MiB of its 43 MiB cached: point reads mixed with scans.",
                 {"block cache", "block hits", "ms"});
    print_reads("LevelDB's own", leveldb::NewLRUCache(CAPACITY), ids);
    print_reads("telru, LRU", NewTelruCache(CAPACITY, TELRU_POLICY_LRU), ids);
    print_reads("telru, adaptive", NewTelruCache(CAPACITY, TELRU_POLICY_ADAPTIVE), ids);
    check(leveldb::DestroyDB(DATABASE, {}));
}
#else
void report_leveldb()
{
    std::cerr << "skipped: LevelDB was not found at build time\n";
}
#endif

#ifdef HAVE_SQLITE_EXAMPLE
extern "C" {
#include "sqlite_cache.h"
}

#include <sqlite3.h>

namespace
{

void execute(sqlite3 *db, const std::string &sql)
{
    if (sqlite3_exec(db, sql.c_str(), nullptr, nullptr, nullptr) != SQLITE_OK)
        throw std::runtime_error(sqlite3_errmsg(db));
}

// Nothing waits for the disk, so that the cache's share of the time is as large as it can be.
double time_transactions(bool is_telru, const char *ending)
{
    const char *const path = "sqlite.tmp";
    const sqlite3_pcache_methods2 own = {};
    sqlite3 *db = nullptr;
    (void)remove(path);
    if ((is_telru ? use_telru_in_sqlite(TELRU_POLICY_LRU)
                  : sqlite3_config(SQLITE_CONFIG_PCACHE2, &own)) != SQLITE_OK ||
        sqlite3_open(path, &db) != SQLITE_OK)
        throw std::runtime_error("cannot open a database");
    execute(db,
            "PRAGMA page_size = 1024; PRAGMA cache_size = 60000; PRAGMA synchronous = OFF;"
            "PRAGMA journal_mode = MEMORY; PRAGMA locking_mode = EXCLUSIVE; CREATE TABLE t(text);"
            "WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < 50000)"
            "INSERT INTO t SELECT zeroblob(900) FROM c");
    const double time = nanoseconds([&] {
        for (int i = 0; i < 20000; i++)
            execute(db, std::string("BEGIN; INSERT INTO t VALUES (zeroblob(300));") + ending);
    });
    if (sqlite3_close(db) != SQLITE_OK || sqlite3_shutdown() != SQLITE_OK || remove(path) != 0)
        throw std::runtime_error("cannot close the database");
    return time;
}

} // namespace

void report_sqlite()
{
    print_header(
        "One-row transactions beside 50,000 cached pages: the example's time over SQLite's own.",
        {"ending", "time"});
    for (const char *ending : {"COMMIT", "ROLLBACK"}) {
        std::vector<double> ratios(5);
        for (double &ratio : ratios)
            ratio = time_transactions(true, ending) / time_transactions(false, ending);
        print_row({ending, format("%.2f", summarise(ratios).median)});
    }
}
#else
void report_sqlite()
{
    std::cerr << "skipped: SQLite was not found at build time\n";
}
#endif
