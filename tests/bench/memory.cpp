// The sections on the memory that entries take.
#include "contender_telru.hpp"
#include "report.hpp"
#include "resident.hpp"

#include <algorithm>

namespace
{

// Small caches are measured many at a time, since memory is counted in pages.
double bytes_a_cache(const Entrant &entrant, size_t capacity, size_t requests)
{
    std::vector<Made> caches(capacity <= 1000 ? 1000 : 1);
    std::vector<uint64_t> keys(1000);
    const double before = resident_bytes();
    for (Made &cache : caches) {
        cache = entrant.make({capacity, false, false});
        if (!cache)
            return 0;
        for (uint64_t id = 0; id < requests;) {
            std::generate(keys.begin(), keys.end(), [&id] { return scramble(id++); });
            cache->run({keys.data(), nullptr, keys.size()});
        }
    }
    return (resident_bytes() - before) / static_cast<double>(caches.size());
}

int add_live_bytes(const telru_item *item, void *total)
{
    *static_cast<double *>(total) += static_cast<double>(item->key_len) + 96;
    return 0;
}

// Fills the cache twice over with each length in turn. One key in `keep` stays in use for good.
double worst_drift(const std::vector<size_t> &lengths, size_t keep)
{
    constexpr size_t CAPACITY = 500000;
    std::vector<std::pair<uint64_t, size_t>> lasting(lengths.size() * 2 * CAPACITY / keep + 1);
    lasting.clear();
    std::vector<uint64_t> key(128);
    const double before = resident_bytes();
    const OwnedCache cache(CAPACITY);
    double worst = 0;
    uint64_t id = 0;
    for (const size_t length : lengths) {
        for (size_t i = 0; i < 2 * CAPACITY; i++) {
            key[0] = ++id;
            require(telru_put(cache.get(), key.data(), length, nullptr));
            if (id % keep == 0)
                lasting.emplace_back(id, length);
            for (size_t j = 0; i % (CAPACITY / 4) == 0 && j < lasting.size(); j++) {
                key[0] = lasting[j].first;
                require(telru_ref(cache.get(), key.data(), lasting[j].second, nullptr));
            }
        }
        double live = 0;
        require(telru_walk(cache.get(), add_live_bytes, &live));
        worst = std::max(worst, (resident_bytes() - before) / live);
    }
    return worst;
}

// Under a budget the number of entries would vary, so here only the capacity binds.
Made make_weighed_to_capacity(const Setup &setup)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.max_weight = 16 * setup.capacity;
    return std::make_unique<Telru<WEIGHTS | LIFETIME_EACH>>(setup.capacity, options);
}

} // namespace

double resident_bytes_an_entry(const Entrant &entrant, size_t capacity)
{
    return in_new_process([&] { return bytes_a_cache(entrant, capacity, 2 * capacity); }) /
           static_cast<double>(capacity);
}

void report_memory()
{
    std::vector<Entrant> field = entrants();
    field.erase(field.begin() + 1);
    Row columns = {"entries", "telru, bytes each"};
    for (size_t i = 1; i < field.size(); i++)
        columns.emplace_back(field[i].name);
    print_header("Resident memory with 8-byte keys. A peer's figure is its bytes over telru's.",
                 columns);
    for (const size_t capacity : {1000, 100000, 1000000, 10000000}) {
        std::vector<double> bytes;
        Row row = {count_text(capacity)};
        for (const Entrant &entrant : field) {
            bytes.push_back(resident_bytes_an_entry(entrant, capacity));
            row.push_back(bytes.size() == 1 ? format("%.0f", bytes[0])
                                            : ratio_text(bytes.back(), bytes[0]));
        }
        print_row(row);
    }
    printf("\nAn empty cache takes %.0f bytes.\n",
           in_new_process([&] { return bytes_a_cache(field[0], 1000, 0); }));
}

void report_entry_size()
{
    const Entrant field[] = {{"bare", make_telru<0>, false},
                             {"a weight and a lifetime", make_weighed_to_capacity, false},
                             {"the adaptive policy", make_telru<ADAPTIVE>, false},
                             {"a 24-byte value, copied", make_telru<COPIED>, false},
                             {"a 24-byte value, from malloc", make_telru<MALLOCED>, false}};
    print_header("Resident bytes an entry, with 8-byte keys.",
                 {"entry", "1,000", "100,000", "1,000,000"});
    for (const Entrant &entrant : field) {
        Row row = {entrant.name};
        for (const size_t capacity : CAPACITIES)
            row.push_back(format("%.0f", resident_bytes_an_entry(entrant, capacity)));
        print_row(row);
    }
}

void report_drift()
{
    print_header(
        "Drifting key lengths in 500,000 entries: the worst resident memory over live data.",
        {"key lengths in turn", "all keys pass", "1 in 1,000 stays", "1 in 50 stays"});
    const std::vector<size_t> drifts[] = {
        {8, 24, 48, 100, 200, 400}, {8, 24, 48, 100, 48, 24, 8}, {400, 200, 100, 48, 24, 8}};
    for (const std::vector<size_t> &lengths : drifts) {
        Row row = {""};
        for (const size_t length : lengths)
            row[0] += (row[0].empty() ? "" : ", ") + std::to_string(length);
        for (const size_t keep : {SIZE_MAX, size_t{1000}, size_t{50}})
            row.push_back(
                format("%.2f", in_new_process([&] { return worst_drift(lengths, keep); })));
        print_row(row);
    }
}
