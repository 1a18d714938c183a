// The sections that race caches against each other.
#include "contender_telru.hpp"
#include "report.hpp"

#include <algorithm>
#include <cstdlib>
#include <iostream>

const std::vector<Entrant> &entrants()
{
    // A batch puts a miss later than single calls would, and LevelDB always has 16 shards.
    static const std::vector<Entrant> all = {
        {"telru", make_telru<0>, true},    {"telru batches", make_telru_batch, false},
        {"uthash", make_uthash, true},     {"std", make_std, true},
        {"absl", make_absl, true},         {"Rust lru", make_rust_lru, true},
        {"hashlink", make_hashlink, true}, {"LevelDB", make_leveldb, false},
        {"RocksDB", make_rocksdb, true}};
    return all;
}

const std::vector<Trace> &traces()
{
    static const std::vector<Trace> all = [] {
        std::vector<Trace> found;
        const char *const directory = getenv("TELRU_TRACE_DIR");
        for (const char *name : {"oltp", "web07", "web12", "cloudphysics", "gli"}) {
            Ids ids = directory ? trace_ids(format("%s/%s.txt", directory, name)) : Ids();
            if (ids.empty())
                std::cerr << "skipped: the trace " << name << " is not in TELRU_TRACE_DIR\n";
            else
                found.push_back({name, std::move(ids)});
        }
        return found;
    }();
    return all;
}

std::vector<size_t> capacities_for(const Trace &trace)
{
    std::vector<size_t> capacities;
    for (const size_t capacity : {1000, 100000}) {
        if (capacity < trace.ids.size() / 2)
            capacities.push_back(capacity);
    }
    return capacities;
}

namespace
{

using Workload = Ids (*)(size_t capacity, size_t count);

constexpr size_t RUST_LRU = 5; // among the entrants; hashlink follows

std::vector<Lane> lanes_for(const std::vector<Entrant> &field, const Stream &stream)
{
    std::vector<Lane> lanes;
    lanes.reserve(field.size());
    for (const Entrant &entrant : field)
        lanes.push_back({entrant, &stream});
    return lanes;
}

std::vector<double> medians_of(const std::vector<Timing> &timings)
{
    std::vector<double> medians(timings.size());
    std::transform(timings.begin(), timings.end(), medians.begin(),
                   [](const Timing &t) { return t.median; });
    return medians;
}

// Each entrant's geometric mean over the rows added.
class Means
{
  public:
    void add(const std::vector<double> &row)
    {
        columns_.resize(row.size());
        for (size_t i = 0; i < row.size(); i++)
            columns_[i].push_back(row[i]);
    }

    std::vector<double> get() const
    {
        std::vector<double> means(columns_.size());
        std::transform(columns_.begin(), columns_.end(), means.begin(), geometric_mean);
        return means;
    }

  private:
    std::vector<std::vector<double>> columns_;
};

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

    std::vector<double> add(const std::string &name, const Stream &stream,
                            const Course &course) const
    {
        const std::vector<Timing> timings = race(lanes_for(field_, stream), course);
        Row row = {name, count_text(course.capacity)};
        for (size_t i = 0; i < timings.size(); i++) {
            row.push_back(cell(i, timings[i].median, timings[0].median));
            if (timings[i].median != 0)
                row.back() += format(" ±%.0f%%", 100 * timings[i].spread);
        }
        print_row(row);
        return medians_of(timings);
    }

    // Runs each capacity, and returns each entrant's geometric mean.
    std::vector<double> add_all(const std::string &name, Workload workload, bool texts,
                                size_t threads) const
    {
        Means means;
        for (const size_t capacity : CAPACITIES) {
            const Course course = steady_course(capacity, threads);
            means.add(add(name, stream_of(workload(capacity, length_of(course)), texts), course));
        }
        add_means(name, means.get(), 0);
        return means.get();
    }

    void add_means(const std::string &name, const std::vector<double> &means, size_t base) const
    {
        Row row = {name, "*mean*"};
        for (size_t i = 0; i < means.size(); i++)
            row.push_back(cell(i, means[i], means[base]));
        print_row(row);
    }

  private:
    std::string cell(size_t column, double time, double base) const
    {
        return column < own_ ? format("%.1f", time) : ratio_text(time, base);
    }

    std::vector<Entrant> field_;
    size_t own_;
};

Table speed_table()
{
    return {"Speed. A peer's figure is its time over that of telru's single calls.", entrants(), 2};
}

void add_zipf(const Table &table)
{
    const std::vector<double> means =
        table.add_all(workload_label("Zipf", false), zipf_ids, false, 0);
    table.add_means("the same, over batches", means, 1);
}

// Each trace counts alike in the mean, however many capacities it is run at.
void add_traces(const Table &table, bool texts)
{
    Means overall;
    std::vector<double> leads; // over whichever Rust crate is faster in each row
    for (const Trace &trace : traces()) {
        Means means;
        std::vector<double> lead;
        for (const size_t capacity : capacities_for(trace)) {
            const std::vector<double> t =
                table.add(workload_label(trace.name, texts), stream_of(trace.ids, texts),
                          {capacity, 0, trace.ids.size(), 0});
            means.add(t);
            lead.push_back(std::min(t[RUST_LRU], t[RUST_LRU + 1]) / t[0]);
        }
        overall.add(means.get());
        leads.push_back(geometric_mean(lead));
    }
    if (leads.empty())
        return;
    table.add_means(workload_label("traces", texts), overall.get(), 0);
    print_row({"the faster crate in each row", "*mean*", ratio_text(geometric_mean(leads), 1)});
}

} // namespace

void report_traces()
{
    const Table table = speed_table();
    for (const bool texts : {false, true})
        add_traces(table, texts);
}

void report_options()
{
    constexpr unsigned ALL = DELETER | WEIGHTS | LIFETIME_EACH | THREAD_SAFE | HANDLES;
    const std::vector<Entrant> field = {
        {"bare", make_telru<0>, true},
        {"a deleter", make_telru<DELETER>, true},
        {"weights", make_telru<WEIGHTS>, false},
        {"one lifetime", make_telru<ONE_LIFETIME>, true},
        {"a lifetime each", make_telru<LIFETIME_EACH>, true},
        {"thread_safe", make_telru<THREAD_SAFE>, true},
        {"all of these, with handles", make_telru<ALL>, false},
        {"the adaptive policy", make_telru<ADAPTIVE>, false},
        {"24-byte values, copied", make_telru<COPIED>, true},
        {"24-byte values, from malloc", make_telru<MALLOCED>, true},
        {"batches", make_telru_batch, false},
        {"a deleter, one lifetime and thread_safe", make_telru<BATCH_OPTIONS>, true},
        {"the same in batches", make_telru_batch_with_options, false}};
    std::vector<Row> rows;
    rows.reserve(field.size());
    for (const Entrant &entrant : field)
        rows.push_back({entrant.name});
    Row columns = {"cache"};
    const auto add_column = [&](const std::string &name, const std::vector<double> &t) {
        columns.push_back(name);
        for (size_t i = 0; i < t.size(); i++)
            rows[i].push_back(i == 0 ? format("%.1f ns", t[0]) : format("%.2f", t[i] / t[0]));
    };
    Means means;
    for (const size_t capacity : {1000, 20000, 400000}) {
        const Course course = steady_course(capacity, 0);
        const Stream stream = stream_of(zipf_ids(capacity, length_of(course)), false);
        const std::vector<double> t = medians_of(race(lanes_for(field, stream), course));
        means.add(t);
        add_column(count_text(capacity), t);
    }
    add_column("mean", means.get());
    print_header("Options on one thread: time over a bare cache's. Zipf, 8-byte keys.", columns);
    for (const Row &row : rows)
        print_row(row);
}

void report_parallel()
{
    constexpr size_t CAPACITY = 100000;
    const Table table("The adaptive policy on 16 shards. 8-byte keys; elapsed time a request.",
                      {{"telru", make_telru<ADAPTIVE>, false},
                       {"telru with handles", make_telru<ADAPTIVE | HANDLES>, false},
                       {"telru LRU", make_telru<0>, false},
                       {"HyperClockCache", make_hyper_clock, false}},
                      3);
    for (const size_t threads : {1, 2, 32}) {
        Course course = steady_course(CAPACITY, threads);
        course.turn *= 4; // so that starting the threads counts for little
        Means means;
        // The number of keys sets the hit ratio, which the label gives for exact LRU.
        for (const size_t keys : {CAPACITY / 2, CAPACITY * 16 / 10, CAPACITY * 18}) {
            const Stream stream = stream_of(zipf_over(keys, length_of(course)), false);
            const double ratio =
                static_cast<double>(make_telru<0>({CAPACITY, false, false})
                                        ->run(stream.slice(0, length_of(course)))) /
                static_cast<double>(length_of(course));
            means.add(table.add(format("%zu threads, %.0f%% hits", threads, 100 * ratio), stream,
                                course));
        }
        table.add_means(format("%zu threads", threads), means.get(), 0);
        table.add_means("the same, over handles", means.get(), 1);
    }
}

void report_zipf()
{
    const Table table = speed_table();
    add_zipf(table);
    table.add_all(workload_label("Zipf", true), zipf_ids, true, 0);
}

void report_speed()
{
    const Table table = speed_table();
    add_zipf(table);
    table.add_all(workload_label("Zipf", true), zipf_ids, true, 0);
    for (const bool texts : {false, true})
        table.add_all(workload_label("hits", texts), resident_ids, texts, 0);
    for (const bool texts : {false, true})
        table.add_all(
            workload_label("misses", texts), [](size_t, size_t count) { return fresh_ids(count); },
            texts, 0);
}

void report_threads()
{
    const Table table(
        "Threads on 16 shards, with handles. Zipf, 8-byte keys; elapsed time a request.",
        {{"telru", make_telru<HANDLES>, false},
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
