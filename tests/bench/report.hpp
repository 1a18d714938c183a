// The benchmark's sections, and the Markdown that they write.
#ifndef TELRU_BENCH_REPORT_HPP
#define TELRU_BENCH_REPORT_HPP

#include "race.hpp"

using Row = std::vector<std::string>;

std::string format(const char *pattern, ...) __attribute__((format(printf, 1, 2)));
std::string count_text(size_t count); // 1,000

std::string workload_label(const std::string &workload, bool texts); // Zipf, strings

// A peer's figure over telru's: bold if telru loses, and a dash if the peer is missing.
std::string ratio_text(double peer, double telru);

void print_header(const std::string &title, const Row &columns);
void print_row(const Row &cells);

// The real traces in TELRU_TRACE_DIR. Those that are missing are reported as skipped.
struct Trace {
    std::string name;
    Ids ids;
};

const std::vector<Trace> &traces();

// The capacities to replay a trace at. One at which it would hardly evict is left out.
std::vector<size_t> capacities_for(const Trace &trace);

// With 8-byte keys, once twice as many as it holds have passed through; 0 if it is missing.
double resident_bytes_an_entry(const Entrant &entrant, size_t capacity);

// A compact cache's resident memory over its budget, once that falls from 256 MiB to 16.
double resident_after_lowering();

// telru's single calls, its batches, then the peers.
const std::vector<Entrant> &entrants();

void report_speed();
void report_revision();
void report_cxx();
void report_scaling();
void report_leveldb();
void report_sqlite();
void report_zipf();
void report_traces();
void report_options();
void report_threads();
void report_parallel();
void report_hit_ratio();
void report_entry_size();
void report_budget();
void report_buffer();
void report_warm_start();
void report_patterns();
void report_bulk();
void report_memory();
void report_drift();
void report_pause();
void report_purge();
void report_lock();
void report_resident();
void report_stalls();
void report_shared();
void report_shared_space();
void report_intrusive();

#endif
