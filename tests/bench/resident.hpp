// Measuring resident memory. Each figure comes from a new process, so none inherits a heap.
#ifndef TELRU_BENCH_RESIDENT_HPP
#define TELRU_BENCH_RESIDENT_HPP

#include <cstdint>
#include <fstream>
#include <malloc.h>
#include <stdexcept>
#include <string>
#include <sys/wait.h>
#include <unistd.h>

constexpr uint64_t MIB = 1U << 20U;

inline double resident_bytes()
{
    std::ifstream summary("/proc/self/smaps_rollup");
    double kibibytes = 0;
    for (std::string word; summary >> word;) {
        if (word == "Anonymous:" && summary >> kibibytes)
            return kibibytes * 1024;
    }
    throw std::runtime_error("cannot read the resident size");
}

template <typename Measure> auto in_new_process(const Measure &measure)
{
    int ends[2];
    if (pipe(ends) != 0)
        throw std::runtime_error("cannot make a pipe");
    decltype(measure()) result{};
    const pid_t child = fork();
    if (child == 0) {
        malloc_trim(0);
        result = measure();
        _exit(write(ends[1], &result, sizeof result) != sizeof result);
    }
    close(ends[1]);
    const bool answered = read(ends[0], &result, sizeof result) == sizeof result;
    close(ends[0]);
    if (child < 0 || waitpid(child, nullptr, 0) != child || !answered)
        throw std::runtime_error("a measuring process failed");
    return result;
}

#endif
