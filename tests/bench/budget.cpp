// The section on byte budgets: how much memory a cache with count_bytes really takes.
#include "contender_telru.hpp"
#include "report.hpp"
#include "resident.hpp"

#include <algorithm>
#include <cmath>

namespace
{

struct Sizes {
    size_t least;
    size_t most;
};

struct Load {
    const char *name;
    uint64_t budget;
    bool as_server;
    bool compact;
    std::vector<Sizes> phases; // three budgets' worth of each is put
    size_t stays;              // one key in this many stays in use; or 0
    uint64_t lowered_to;       // or 0
    size_t held;
};

struct Figures {
    double most_resident;  // over the budget
    double least_resident; // once the cache is full
    double least_weight;
    double nanoseconds; // a put, with the reads that go with it
};

class Trial
{
  public:
    explicit Trial(const Load &load)
        : load_(load), bytes_(65536, 'v'), staying_(1U << 18U), before_(resident_bytes()),
          options_(options_of(load)), cache_(TELRU_UNLIMITED, &options_)
    {
    }

    Figures run()
    {
        double time = 0;
        for (const Sizes sizes : load_.phases) {
            for (int part = 0; part < 3 * SAMPLES_A_FILL; part++) {
                time += nanoseconds([&] { put(sizes, load_.budget / SAMPLES_A_FILL); });
                sample(load_.budget, ++samples_ > 2 * SAMPLES_A_FILL);
            }
        }
        figures_.nanoseconds = time / static_cast<double>(next_key_);
        if (load_.lowered_to != 0)
            lower();
        return figures_;
    }

  private:
    static constexpr int SAMPLES_A_FILL = 16;

    static telru_options options_of(const Load &load)
    {
        telru_options options =
            options_for(load.as_server ? ADAPTIVE | ONE_LIFETIME : 0U, {0, false, load.as_server});
        options.copy_values = options.count_bytes = true;
        options.max_weight = load.budget;
        options.compact = load.compact;
        return options;
    }

    // The keys that stay are read after each part. They may fill a third of the budget.
    void put(Sizes sizes, uint64_t total)
    {
        for (uint64_t done = 0; done < total;) {
            const uint64_t key = next_key_++;
            const size_t size = sizes.least + scramble(key) % (sizes.most - sizes.least + 1);
            require(telru_put_copy(cache_.get(), &key, sizeof key, bytes_.data(), size, nullptr));
            const uint64_t recent = key - scramble(~key) % (load_.budget / (sizes.most + 128));
            keep(telru_get(cache_.get(), &recent, sizeof recent));
            done += size + 128;
            if (load_.stays != 0 && key % load_.stays == 0 && staying_count_ < staying_.size() &&
                (staying_bytes_ += size + 128) < load_.budget / 3)
                staying_[staying_count_++] = key;
        }
        for (size_t i = 0; i < staying_count_; i++)
            keep(telru_get(cache_.get(), &staying_[i], sizeof staying_[i]));
    }

    void sample(uint64_t budget, bool is_full)
    {
        const double resident = (resident_bytes() - before_) / static_cast<double>(budget);
        const double weight =
            static_cast<double>(telru_weight(cache_.get())) / static_cast<double>(budget);
        figures_.most_resident = std::max(figures_.most_resident, resident);
        if (is_full) {
            figures_.least_resident = std::min(figures_.least_resident, resident);
            figures_.least_weight = std::min(figures_.least_weight, weight);
        }
    }

    // The entries are read at random first, so that those which stay are scattered.
    void lower()
    {
        const size_t count = telru_size(cache_.get());
        std::vector<telru_handle *> handles;
        for (uint64_t i = 0; i < 2 * count; i++) {
            const uint64_t key = next_key_ - 1 - scramble(i) % count;
            telru_handle *handle = nullptr;
            if (telru_acquire(cache_.get(), &key, sizeof key, &handle) == TELRU_OK &&
                handles.size() < load_.held)
                handles.push_back(handle);
            else
                telru_release(cache_.get(), handle);
        }
        require(telru_set_max_weight(cache_.get(), load_.lowered_to));
        figures_.most_resident = 0;
        sample(load_.lowered_to, true);
        for (telru_handle *const handle : handles)
            telru_release(cache_.get(), handle);
    }

    const Load &load_;
    std::vector<char> bytes_;
    std::vector<uint64_t> staying_;
    double before_;
    telru_options options_;
    OwnedCache cache_;
    size_t staying_count_ = 0;
    uint64_t staying_bytes_ = 0;
    uint64_t next_key_ = 0;
    int samples_ = 0;
    Figures figures_ = {0, 1e9, 1e9, 0};
};

Figures measure(const Load &load)
{
    return in_new_process([&] { return Trial(load).run(); });
}

std::vector<Sizes> growing(int steps)
{
    std::vector<Sizes> phases;
    for (int step = 0; step < steps; step++) {
        const double size = 40 * std::pow(30000.0 / 40, step / (steps - 1.0));
        phases.push_back({static_cast<size_t>(size * 0.9), static_cast<size_t>(size * 1.1)});
    }
    return phases;
}

void print_cost(const Load &with)
{
    Load without = with;
    without.compact = false;
    std::vector<double> ratios(5);
    for (double &ratio : ratios)
        ratio = measure(with).nanoseconds / measure(without).nanoseconds;
    const Timing cost = summarise(ratios);
    print_row({with.name, format("%.2f ±%.0f%%", cost.median, 100 * cost.spread)});
}

} // namespace

double resident_after_lowering()
{
    const Load load = {"", 256 * MIB, false, true, {{4096, 4096}}, 0, 16 * MIB, 0};
    return Trial(load).run().most_resident;
}

void report_budget()
{
    const std::vector<Sizes> mixed(3, {0, 2000});
    const std::vector<Sizes> swinging = {{36, 44}, {3600, 4400}, {36, 44}, {3600, 4400}};
    const std::vector<Sizes> jumping = {{40, 40}, {40000, 40000}, {40, 40}, {40000, 40000}};
    const Load steady = {
        "64 MiB, 0 to 2,000 bytes, as a server", 64 * MIB, true, true, mixed, 0, 0, 0};
    const Load swing = {"64 MiB, 40 and 4,000 bytes in turn; 1 key in 50 stays",
                        64 * MIB,
                        false,
                        true,
                        swinging,
                        50,
                        0,
                        0};
    const Load loads[] = {
        {"16 MiB, 0 to 2,000 bytes", 16 * MIB, false, false, mixed, 0, 0, 0},
        {steady.name, 64 * MIB, true, false, mixed, 0, 0, 0},
        {swing.name, 64 * MIB, false, false, swinging, 50, 0, 0},
        swing,
        {"the same, growing to 30,000 bytes in 8 steps", 64 * MIB, false, true, growing(8), 50, 0,
         0},
        {"the same in 12 steps", 64 * MIB, false, true, growing(12), 50, 0, 0},
        {"the same, 40 and 40,000 bytes in turn, as a server", 64 * MIB, true, true, jumping, 50, 0,
         0},
        {"256 MiB of 100 bytes, lowered to 32 MiB",
         256 * MIB,
         false,
         true,
         {{100, 100}},
         0,
         32 * MIB,
         0},
        {"the same with 100 entries held", 256 * MIB, false, true, {{100, 100}}, 0, 32 * MIB, 100},
        {"256 MiB of 4,096 bytes, lowered to 32 MiB",
         256 * MIB,
         false,
         true,
         {{4096, 4096}},
         0,
         32 * MIB,
         0}};
    print_header(
        "A byte budget: resident memory and weight, over the budget.",
        {"budget and values", "compact", "most resident", "least resident", "least weight"});
    for (const Load &load : loads) {
        const Figures f = measure(load);
        print_row({load.name, load.compact ? "yes" : "no", format("%.2f", f.most_resident),
                   format("%.2f", f.least_resident), format("%.2f", f.least_weight)});
    }
    print_header("The time of a request with compact, over its time without.", {"load", "cost"});
    print_cost(steady);
    print_cost(swing);
}
