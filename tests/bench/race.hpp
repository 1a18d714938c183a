// Timing contenders against each other.
#ifndef TELRU_BENCH_RACE_HPP
#define TELRU_BENCH_RACE_HPP

#include "contender.hpp"

#include <chrono>
#include <optional>

constexpr size_t CAPACITIES[] = {1000, 100000, 1000000};
constexpr size_t EVERYDAY_CAPACITIES[] = {2000, 20000, 200000};
constexpr size_t ROUNDS = 7;
constexpr size_t TURN = 1000000; // requests in one contender's turn

struct Entrant {
    const char *name;
    Made (*make)(const Setup &);
    bool exact; // one strict LRU order, so its hits must equal those of the others like it
};

struct Lane {
    Entrant entrant;
    const Stream *stream;
};

struct Course {
    size_t capacity;
    size_t warm_up; // untimed requests; or 0, to replay from an empty cache in each round
    size_t turn;
    size_t threads; // or 0, for a cache that is not shared
};

struct Timing {
    double median; // 0 if the contender is missing
    double spread; // half the range of the middle samples, as a share of the median
};

Timing summarise(std::vector<double> samples);
double median_of(size_t runs, const std::function<double()> &measure);
double geometric_mean(const std::vector<double> &values);

// A course for a synthetic workload, and the number of requests that it takes.
Course steady_course(size_t capacity, size_t threads);
size_t length_of(const Course &course);

// Throws if an exact entrant has other hits than the first one had.
void check_hits(const Entrant &entrant, size_t hits, std::optional<size_t> &agreed);

// Nanoseconds a request, lane by lane. Lanes take turns. Throws if exact ones disagree on hits.
std::vector<Timing> race(const std::vector<Lane> &lanes, const Course &course);

template <typename Work> double nanoseconds(Work work)
{
    const auto start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start)
        .count();
}

#endif
