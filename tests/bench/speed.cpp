// The sections that race caches against each other.
#include "report.hpp"

#include <algorithm>
#include <cstdlib>
#include <iostream>

const std::vector<Entrant> &entrants()
{
    // A batch puts a miss later than single calls would, and LevelDB always has 16 shards.
    static const std::vector<Entrant> all = {
        {"telru", make_telru, true},       {"telru batches", make_telru_batch, false},
        {"uthash", make_uthash, true},     {"std", make_std, true},
        {"absl", make_absl, true},         {"Rust lru", make_rust_lru, true},
        {"hashlink", make_hashlink, true}, {"LevelDB", make_leveldb, false},
        {"RocksDB", make_rocksdb, true}};
    return all;
}

namespace
{

using Workload = Ids (*)(size_t capacity, size_t count);

// A table whose first `own` entrants are telru's, shown in nanoseconds. The others are ratios.
class Table
{
  public:
    Table(const std::string &title, std::vector<Entrant> field, size_t own)
        : field_(std::move(field)), own_(own)
    {
        Row columns = {"workload", "capacity"};
        for (size_t i = 0; i < field_.size(); i++)
            columns.push_back(std::string(field_[i].name) + (i < own_ ? ", ns" : ""));
        print_header(title, columns);
    }

    std::vector<Timing> add(const std::string &name, const Stream &stream,
                            const Course &course) const
    {
        std::vector<Lane> lanes;
        lanes.reserve(field_.size());
        for (const Entrant &entrant : field_)
            lanes.push_back({entrant, &stream});
        std::vector<Timing> timings = race(lanes, course);
        Row row = {name, count_text(course.capacity)};
        for (size_t i = 0; i < timings.size(); i++) {
            row.push_back(cell(i, timings[i].median, timings[0].median));
            if (timings[i].median != 0)
                row.back() += format(" ±%.0f%%", 100 * timings[i].spread);
        }
        print_row(row);
        return timings;
    }

    // Runs each capacity, and returns each entrant's geometric mean.
    std::vector<double> add_all(const std::string &name, Workload workload, bool texts,
                                size_t threads) const
    {
        std::vector<std::vector<double>> medians(field_.size());
        for (const size_t capacity : CAPACITIES) {
            const Course course = steady_course(capacity, threads);
            const std::vector<Timing> timings =
                add(name, stream_of(workload(capacity, length_of(course)), texts), course);
            for (size_t i = 0; i < timings.size(); i++)
                medians[i].push_back(timings[i].median);
        }
        std::vector<double> means(field_.size());
        std::transform(medians.begin(), medians.end(), means.begin(), geometric_mean);
        add_means(name, means, 0);
        return means;
    }

    void add_means(const std::string &name, const std::vector<double> &means, size_t base) const
    {
        Row row = {name, "*mean*"};
        for (size_t i = 0; i < means.size(); i++)
            row.push_back(cell(i, means[i], means[base]));
        print_row(row);
    }

    static Stream stream_of(const Ids &ids, bool texts)
    {
        return texts ? Stream::of_texts(ids, varied_text) : Stream::of_words(ids, scramble);
    }

  private:
    std::string cell(size_t column, double time, double base) const
    {
        return column < own_ ? format("%.1f", time) : ratio_text(time, base);
    }

    std::vector<Entrant> field_;
    size_t own_;
};

std::string label(const std::string &workload, bool texts)
{
    return workload + (texts ? ", strings" : ", 8 bytes");
}

Table speed_table()
{
    return {"Speed. A peer's figure is its time over that of telru's single calls.", entrants(), 2};
}

std::vector<double> add_zipf(const Table &table)
{
    std::vector<double> means = table.add_all(label("Zipf", false), zipf_ids, false, 0);
    table.add_means("the same, over batches", means, 1);
    return means;
}

void add_traces(const Table &table)
{
    const char *const directory = getenv("TELRU_TRACE_DIR");
    for (const char *name : {"oltp", "web07", "web12", "cloudphysics", "gli"}) {
        const Ids ids = directory ? trace_ids(format("%s/%s.txt", directory, name)) : Ids();
        if (ids.empty()) {
            std::cerr << "skipped: the trace " << name << " is not in TELRU_TRACE_DIR\n";
            continue;
        }
        for (const bool texts : {false, true}) {
            for (const size_t capacity : CAPACITIES) {
                if (capacity < ids.size() / 2) // or it would hardly evict
                    table.add(label(name, texts), Table::stream_of(ids, texts),
                              {capacity, 0, ids.size(), 0});
            }
        }
    }
}

} // namespace

void report_zipf()
{
    add_zipf(speed_table());
}

void report_speed()
{
    const Table table = speed_table();
    const std::vector<double> means = add_zipf(table);
    std::vector<Bar> bars;
    for (size_t i = 0; i < means.size(); i++) {
        if (means[i] != 0)
            bars.push_back({entrants()[i].name, means[i], i < 2});
    }
    write_chart("speed.svg", bars);
    table.add_all(label("Zipf", true), zipf_ids, true, 0);
    for (const bool texts : {false, true})
        table.add_all(label("hits", texts), resident_ids, texts, 0);
    for (const bool texts : {false, true})
        table.add_all(
            label("misses", texts), [](size_t, size_t count) { return fresh_ids(count); }, texts,
            0);
    add_traces(table);
}

void report_threads()
{
    const Table table(
        "Threads on 16 shards, with handles. Zipf, 8-byte keys; elapsed time a request.",
        {{"telru", make_telru, false},
         {"LevelDB", make_leveldb, false},
         {"RocksDB", make_rocksdb, false}},
        1);
    for (const size_t threads : {2, 32})
        table.add_all(format("%zu threads", threads), zipf_ids, false, threads);
}

void report_patterns()
{
    print_header(
        "Patterned keys on Zipf: telru's time over its time on random keys of that length.",
        {"capacity", "sequential", "stride 4096", "52-byte common prefix"});
    for (const size_t capacity : CAPACITIES) {
        const Course course = steady_course(capacity, 0);
        const Ids ids = zipf_ids(capacity, length_of(course));
        const Stream streams[] = {
            Stream::of_words(ids, scramble), Stream::of_words(ids, [](uint64_t id) { return id; }),
            Stream::of_words(ids, [](uint64_t id) { return id * 4096; }),
            Stream::of_texts(ids, [](uint64_t id) { return random_text(id, 60); }),
            Stream::of_texts(ids, [](uint64_t id) {
                return std::string(52, 'p') + format("%08lu", static_cast<unsigned long>(id));
            })};
        std::vector<Lane> lanes;
        for (const Stream &stream : streams)
            lanes.push_back({entrants()[0], &stream});
        const std::vector<Timing> t = race(lanes, course);
        print_row({count_text(capacity), format("%.2f", t[1].median / t[0].median),
                   format("%.2f", t[2].median / t[0].median),
                   format("%.2f", t[4].median / t[3].median)});
    }
}
