// The section on <telru/intrusive.h>.
#include "report.hpp"
#include "resident.hpp"

#include <algorithm>

namespace
{

constexpr size_t LEADERS = 3; // the intrusive cache and the two Rust crates, which come first

// To save time the other caches take fewer turns, and none with a million entries.
size_t turns_for(size_t entrant, size_t capacity, bool texts)
{
    if (capacity <= 100000)
        return entrant < LEADERS ? ROUNDS : 3;
    return entrant >= LEADERS ? 0 : texts ? 3 : 5;
}

std::vector<Entrant> intrusive_field()
{
    std::vector<Entrant> field = {{"intrusive", make_intrusive, true}};
    for (const Entrant &entrant : entrants()) {
        if (entrant.make != make_telru_batch)
            field.push_back(entrant);
    }
    std::stable_partition(field.begin() + 1, field.end(), [](const Entrant &entrant) {
        return entrant.make == make_rust_lru || entrant.make == make_hashlink;
    });
    return field;
}

Row columns_for(const std::vector<Entrant> &field, Row columns)
{
    for (size_t i = 1; i < field.size(); i++)
        columns.emplace_back(field[i].name);
    return columns;
}

// Nanoseconds a request: from creation to destruction, in the last quarter of the requests, and for
// the whole life with the work that it has left to malloc.
struct Life {
    double whole, steady, settled;
    size_t hits;
};

std::optional<Life> live(const Entrant &entrant, size_t capacity, const Stream &stream,
                         size_t length)
{
    malloc_trim(0); // or this cache would pay for sorting out the blocks that the last one freed
    const size_t last = length / 4;
    Life life = {0, 0, 0, 0};
    life.whole = nanoseconds([&] {
        if (const Made cache = entrant.make({capacity, stream.has_texts(), false})) {
            life.hits = cache->run(stream.slice(0, length - last));
            life.steady =
                nanoseconds([&] { life.hits += cache->run(stream.slice(length - last, last)); });
        }
    });
    if (life.steady == 0)
        return std::nullopt;
    // glibc joins small free blocks when a large one is freed, unless that is a mapping of its own.
    // Setting this limit to its default makes it join them now.
    const double deferred = nanoseconds([] { mallopt(M_MXFAST, 16 * sizeof(size_t)); });
    const auto requests = static_cast<double>(length);
    return Life{life.whole / requests, life.steady / static_cast<double>(last),
                (life.whole + deferred) / requests, life.hits};
}

// The rows of one table. Each gives the intrusive cache's lead over the faster crate.
class Standings
{
  public:
    double add(const std::string &name, size_t capacity, std::vector<std::vector<double>> samples)
    {
        std::vector<Timing> t(samples.size());
        std::transform(samples.begin(), samples.end(), t.begin(), summarise);
        const double lead = std::min(t[1].median, t[2].median) / t[0].median;
        Row row = {name, count_text(capacity),
                   format("%.1f ±%.0f%%", t[0].median, 100 * t[0].spread), ratio_text(lead, 1)};
        for (size_t i = 1; i < t.size(); i++)
            row.push_back(ratio_text(t[i].median, t[0].median));
        rows_.push_back(row);
        return lead;
    }

    double add_mean(const std::string &name, const std::vector<double> &leads)
    {
        const double mean = leads.empty() ? 0 : geometric_mean(leads);
        rows_.push_back({name, "*mean*", "", ratio_text(mean, 1)});
        return mean;
    }

    void print(const std::string &title, const std::vector<Entrant> &field) const
    {
        const Row columns =
            columns_for(field, {"workload", "capacity", "intrusive, ns", "the faster crate"});
        print_header(title + " A peer's figure is its time over the intrusive cache's.", columns);
        for (Row row : rows_) {
            row.resize(columns.size());
            print_row(row);
        }
    }

  private:
    std::vector<Row> rows_;
};

class Lives
{
  public:
    // These two return the mean lead over a whole life.
    double run_workload(const std::string &name, Ids (*workload)(size_t, size_t), bool texts)
    {
        std::vector<double> whole, steady, settled;
        for (const size_t capacity : CAPACITIES) {
            const Samples samples =
                take_turns(capacity, workload(capacity, std::max(4 * capacity, TURN / 2)), texts);
            whole.push_back(whole_.add(workload_label(name, texts), capacity, samples.whole));
            steady.push_back(steady_.add(workload_label(name, texts), capacity, samples.steady));
            settled.push_back(settled_.add(workload_label(name, texts), capacity, samples.settled));
        }
        steady_.add_mean(workload_label(name, texts), steady);
        settled_.add_mean(workload_label(name, texts), settled);
        return whole_.add_mean(workload_label(name, texts), whole);
    }

    // Each trace counts alike, however many capacities it is run at.
    double run_traces(bool texts)
    {
        std::vector<double> means;
        for (const Trace &trace : traces()) {
            std::vector<double> leads;
            for (const size_t capacity : capacities_for(trace))
                leads.push_back(whole_.add(workload_label(trace.name, texts), capacity,
                                           take_turns(capacity, trace.ids, texts).whole));
            means.push_back(geometric_mean(leads));
        }
        return whole_.add_mean(workload_label("traces", texts), means);
    }

    void print() const
    {
        whole_.print("A whole life: create, replay, destroy.", field_);
        steady_.print("Steady state: the last quarter of those replays.", field_);
        settled_.print("A whole life, with the work that each cache leaves to malloc.", field_);
    }

  private:
    struct Samples {
        std::vector<std::vector<double>> whole, steady, settled; // for each entrant
    };

    Samples take_turns(size_t capacity, const Ids &ids, bool texts) const
    {
        const Stream stream = stream_of(ids, texts);
        Samples samples;
        samples.whole.resize(field_.size());
        samples.steady.resize(field_.size());
        samples.settled.resize(field_.size());
        std::optional<size_t> agreed;
        for (size_t round = 0; round < ROUNDS; round++) {
            for (size_t i = 0; i < field_.size() && round < turns_for(i, capacity, texts); i++) {
                if (const auto life = live(field_[i], capacity, stream, ids.size())) {
                    check_hits(field_[i], life->hits, agreed);
                    samples.whole[i].push_back(life->whole);
                    samples.steady[i].push_back(life->steady);
                    samples.settled[i].push_back(life->settled);
                }
            }
        }
        return samples;
    }

    std::vector<Entrant> field_ = intrusive_field();
    Standings whole_, steady_, settled_;
};

// Returns the intrusive cache's mean.
double report_intrusive_memory()
{
    const std::vector<Entrant> field = intrusive_field();
    print_header("Resident memory with 8-byte keys and values. A peer's figure is its bytes over "
                 "the intrusive cache's.",
                 columns_for(field, {"entries", "intrusive, bytes each"}));
    std::vector<double> own;
    for (const size_t capacity : CAPACITIES) {
        own.push_back(resident_bytes_an_entry(field[0], capacity));
        Row row = {count_text(capacity), format("%.0f", own.back())};
        for (size_t i = 1; i < field.size(); i++)
            row.push_back(ratio_text(resident_bytes_an_entry(field[i], capacity), own.back()));
        print_row(row);
    }
    return geometric_mean(own);
}

double longest_put(Contender &cache, size_t entries)
{
    double longest = 0;
    for (uint64_t id = 0; id < entries; id++) {
        const uint64_t key = scramble(id);
        longest = std::max(longest, nanoseconds([&] { cache.run({&key, nullptr, 1}); }));
    }
    return longest;
}

void report_longest_put()
{
    print_header("The intrusive cache's longest put while it fills, in microseconds.",
                 {"entries", "with that capacity", "with no limit", "in fixed buckets"});
    for (const size_t entries : CAPACITIES) {
        const auto cell = [entries](Made (*maker)(const Setup &), size_t capacity) {
            const auto fill = [&] {
                malloc_trim(0);
                return longest_put(*maker({capacity, false, false}), entries);
            };
            return format("%.0f", median_of(3, fill) / 1000);
        };
        print_row({count_text(entries), cell(make_intrusive, entries),
                   cell(make_intrusive, SIZE_MAX), cell(make_intrusive_in_fixed_buckets, entries)});
    }
}

} // namespace

void report_intrusive()
{
    const double bytes = report_intrusive_memory();
    Lives lives;
    const double zipf = lives.run_workload("Zipf", zipf_ids, false);
    const double real = lives.run_traces(false);
    const double hits = lives.run_workload("hits", resident_ids, false);
    lives.run_workload("Zipf", zipf_ids, true);
    lives.run_traces(true);
    lives.run_workload("hits", resident_ids, true);
    lives.print();
    report_longest_put();
    print_header("The intrusive cache over a whole life, with 8-byte keys: geometric means. "
                 "./dev portability cortex-m3 measures its code.",
                 {"", "measured"});
    print_row({"speed over the faster Rust crate: Zipf", ratio_text(zipf, 1)});
    print_row({"the same, real traces", ratio_text(real, 1)});
    print_row({"the same, all hits", ratio_text(hits, 1)});
    print_row({"resident bytes an entry, with its key and an 8-byte value", format("%.0f", bytes)});
}
