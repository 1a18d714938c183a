// usage: bench [SECTION...]. Prints Markdown, and writes a chart in the current directory.
#include "report.hpp"

#include <algorithm>
#include <iostream>

namespace
{

struct Section {
    const char *name;
    void (*report)();
    bool by_default;
};

// Memory comes first, while this process has no large heap to pass on.
constexpr Section SECTIONS[] = {{"memory", report_memory, true},
                                {"entries", report_entry_size, true},
                                {"budget", report_budget, true},
                                {"drift", report_drift, true},
                                {"resident", report_resident, true},
                                {"speed", report_speed, true},
                                {"zipf", report_zipf, false},
                                {"traces", report_traces, true},
                                {"options", report_options, true},
                                {"threads", report_threads, true},
                                {"parallel", report_parallel, true},
                                {"hits", report_hit_ratio, true},
                                {"patterns", report_patterns, true},
                                {"bulk", report_bulk, true},
                                {"pause", report_pause, true},
                                {"purge", report_purge, true},
                                {"save", report_warm_start, true},
                                {"revision", report_revision, true},
                                {"cxx", report_cxx, true},
                                {"scaling", report_scaling, true},
                                {"stalls", report_stalls, true},
                                {"lock", report_lock, true},
                                {"buffer", report_buffer, true},
                                {"leveldb", report_leveldb, true},
                                {"sqlite", report_sqlite, true},
                                {"shared", report_shared, true},
                                {"intrusive", report_intrusive, true}};

void run(std::vector<std::string> wanted)
{
    const bool all = wanted.empty();
    std::vector<Section> chosen;
    std::string names;
    for (const Section &section : SECTIONS) {
        const auto end = std::remove(wanted.begin(), wanted.end(), section.name);
        if (all ? section.by_default : end != wanted.end())
            chosen.push_back(section);
        wanted.erase(end, wanted.end());
        names += std::string(" ") + section.name;
    }
    if (!wanted.empty())
        throw std::runtime_error("no section is called " + wanted[0] + "; there are" + names);
    for (const Entrant &entrant : entrants()) {
        if (!entrant.make({1, false, false}))
            std::cerr << "skipped: " << entrant.name << " was not found at build time\n";
    }
    for (const Section &section : chosen)
        section.report();
}

} // namespace

int main(int argc, char **argv)
{
    try {
        run({argv + 1, argv + argc});
    } catch (const std::exception &error) {
        std::cerr << "bench: " << error.what() << '\n';
        return 1;
    }
    return 0;
}
