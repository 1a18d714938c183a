// What a cache or a server needs to take part in the section on one cache for forked workers.
#ifndef TELRU_BENCH_SHARED_RUNNER_HPP
#define TELRU_BENCH_SHARED_RUNNER_HPP

#include "workload.hpp"

#include <array>
#include <csignal>
#include <stdexcept>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

namespace sharing
{

constexpr size_t PUT_EVERY = 10;
constexpr unsigned PATIENCE_S = 20; // only so that a failure does not hang
constexpr std::array<char, 100> VALUE{};

inline void insist(bool condition, const std::string &otherwise)
{
    if (!condition)
        throw std::runtime_error(otherwise);
}

inline pid_t fork_child()
{
    const pid_t child = fork();
#ifdef __linux__
    if (child == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
    return child;
}

// Readies a worker for its share of the requests, and returns the work to time.
using Work = std::function<void()>;
using Prepare = std::function<Work(const Requests &)>;

struct Runner {
    std::string name;
    bool forks; // its workers are processes, and not threads
    size_t requests;
    Prepare prepare;
};

} // namespace sharing

#endif
