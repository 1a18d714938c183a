// Values and keys that are hard on a cache, for the tests of telru.hpp.
#ifndef TELRU_TEST_VALUES_HPP
#define TELRU_TEST_VALUES_HPP

#include <telru/telru.hpp>

#include <string>
#include <vector>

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

template <typename Exception, typename Work> bool throws(Work work)
{
    try {
        work();
    } catch (const Exception &) {
        return true;
    }
    return false;
}

// The status of the telru::error that it throws, or TELRU_OK.
template <typename Work> telru_status status_of(Work work)
{
    try {
        work();
    } catch (const telru::error &e) {
        return e.status();
    }
    return TELRU_OK;
}

#endif
