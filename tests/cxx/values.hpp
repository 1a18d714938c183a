// Values and keys that are hard on a cache, for the tests of telru.hpp.
#ifndef TELRU_TEST_VALUES_HPP
#define TELRU_TEST_VALUES_HPP

#include <telru/telru.hpp>

#include <string>
#include <vector>

#ifndef __cpp_exceptions
#include <csignal>

#include <sys/wait.h>
#include <unistd.h>
#endif

#include "support.hpp"

// Move-only, over-aligned and without a default constructor. It counts those that are alive.
struct alignas(128) Awkward {
    explicit Awkward(int given) : number_(std::make_unique<int>(given)) { alive++; }
    Awkward(Awkward &&other) noexcept : number_(std::move(other.number_)) { alive++; }
    ~Awkward()
    {
        misaligned += reinterpret_cast<uintptr_t>(this) % alignof(Awkward) != 0;
        alive--;
    }

    int number() const { return *number_; }

    static inline std::atomic<int> alive{0};
    static inline std::atomic<int> misaligned{0};

  private:
    std::unique_ptr<int> number_;
};

// A key that is not plain bytes, with a hash that tells nothing.
using Path = std::vector<int>;

struct PathHash {
    size_t operator()(const Path &path) const noexcept { return path.size(); }
};

#ifdef __cpp_exceptions
template <typename Exception, typename Work> bool throws(Work work)
{
    try {
        work();
    } catch (const Exception &) {
        return true;
    }
    return false;
}

// Whether the work throws a telru::error with that status.
template <typename Work> bool fails_with(telru_status status, Work work)
{
    try {
        work();
    } catch (const telru::error &e) {
        return e.status() == status;
    }
    return false;
}
#else
// Without exceptions every failure is an abort, so the work runs in a child process.
template <typename Work> bool fails_with(telru_status, Work work)
{
    constexpr int ABORTED = 42;
    const pid_t child = fork();
    if (child == 0) {
        (void)std::signal(SIGABRT, [](int) { _exit(ABORTED); });
        work();
        _exit(0);
    }
    int result = 0;
    return waitpid(child, &result, 0) == child && WIFEXITED(result) &&
           WEXITSTATUS(result) == ABORTED;
}
#endif

#endif
