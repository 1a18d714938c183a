// The section on one shard's lock: how long it makes a thread wait, and how much it lets through.
#include "contender_telru.hpp"
#include "report.hpp"
#include "resident.hpp"
#include "timed_cache.hpp"

#include <algorithm>
#include <mutex>
#include <sched.h>
#include <thread>

namespace
{

constexpr size_t LOCKED_CAPACITY = 20000;

Made make_one_shard(const Setup &setup)
{
    return make_telru<THREAD_SAFE>({setup.capacity, setup.texts, false});
}

// A plain cache with a lock around each call. std::mutex is a default pthread mutex.
class BehindMutex : public Contender
{
  public:
    explicit BehindMutex(size_t capacity) : cache_(capacity) {}

    size_t run(const Requests &requests) override
    {
        return serve(requests, [this](std::string_view key, void *value) {
            if (const std::lock_guard<std::mutex> guard(mutex_);
                telru_ref(cache_.get(), key.data(), key.size(), &value) == TELRU_OK)
                return true;
            const std::lock_guard<std::mutex> guard(mutex_);
            require(telru_put(cache_.get(), key.data(), key.size(), value));
            return false;
        });
    }

  private:
    OwnedCache cache_;
    alignas(64) std::mutex mutex_; // apart from the pointer, which every thread reads
};

Made make_behind_mutex(const Setup &setup)
{
    return std::make_unique<BehindMutex>(setup.capacity);
}

// Threads that are started afterwards inherit this.
void stay_on_this_core()
{
    const int core = sched_getcpu();
    cpu_set_t cores;
    CPU_ZERO(&cores);
    CPU_SET(core, &cores);
    if (core < 0 || sched_setaffinity(0, sizeof cores, &cores) != 0)
        throw std::runtime_error("cannot keep to one core");
}

// For a second, one thread makes requests without a pause, and another one each half millisecond.
double mean_wait_on_one_core(Made (*make)(const Setup &), const Stream &stream)
{
    constexpr size_t BURST = 1000;
    stay_on_this_core();
    const Made cache = make({LOCKED_CAPACITY, false, true});
    cache->run(stream.slice(0, TURN));
    const auto end = std::chrono::steady_clock::now() + std::chrono::seconds(1);
    std::thread busy([&] {
        for (size_t start = 0; std::chrono::steady_clock::now() < end; start += BURST)
            cache->run(stream.slice(start % TURN, BURST));
    });
    double waited = 0;
    size_t count = 0;
    do {
        std::this_thread::sleep_for(std::chrono::microseconds(500));
        waited += nanoseconds([&] { cache->run(stream.slice(count, 1)); });
        count++;
    } while (std::chrono::steady_clock::now() < end);
    busy.join();
    return waited / static_cast<double>(count);
}

void print_waits(const Stream &stream)
{
    std::vector<double> own;
    std::vector<double> mutex;
    for (int run = 0; run < 3; run++) {
        own.push_back(
            in_new_process([&] { return mean_wait_on_one_core(make_one_shard, stream); }));
        mutex.push_back(
            in_new_process([&] { return mean_wait_on_one_core(make_behind_mutex, stream); }));
    }
    const double ours = summarise(own).median;
    const double theirs = summarise(mutex).median;
    print_header("A request each 0.5 ms beside one busy thread, on one shard and one core.",
                 {"figure", "telru, µs", "a mutex, µs", "telru over the mutex"});
    print_row({"the mean wait", format("%.1f", ours / 1e3), format("%.1f", theirs / 1e3),
               format("%.2f", ours / theirs)});
}

struct Purge {
    double time;
    double longest_get;
    bool outlasted_readers;
};

// The readers give up after a time limit, so that even a purge that they starve comes to an end.
Purge purge_beside(size_t readers, double limit)
{
    constexpr size_t EXPIRED = 500000;
    Timed cache(EXPIRED, false);
    cache.expire_all();
    std::atomic<size_t> ready{0};
    std::atomic<bool> has_begun{false};
    std::atomic<bool> is_over{false};
    const auto read = [&](double &longest) {
        for (ready++; !has_begun;)
            std::this_thread::yield();
        const auto end =
            std::chrono::steady_clock::now() + std::chrono::duration<double, std::nano>(limit);
        double most = 0;
        for (auto last = std::chrono::steady_clock::now(); !is_over && last < end;) {
            keep(telru_get_str(cache.get(), "absent"));
            const auto now = std::chrono::steady_clock::now();
            most = std::max(most, std::chrono::duration<double, std::nano>(now - last).count());
            last = now;
        }
        longest = most;
    };
    std::vector<double> longest(readers + 1);
    std::vector<std::thread> threads;
    for (size_t i = 0; i < readers; i++)
        threads.emplace_back(read, std::ref(longest[i]));
    while (ready != readers)
        std::this_thread::yield();
    size_t purged = 0;
    const double time = nanoseconds([&] {
        has_begun = true;
        purged = telru_purge_expired(cache.get());
    });
    is_over = true;
    for (std::thread &thread : threads)
        thread.join();
    if (purged != EXPIRED)
        throw std::runtime_error("the purge removed the wrong number");
    return {time, *std::max_element(longest.begin(), longest.end()), time >= limit};
}

void print_purges()
{
    constexpr double PATIENCE = 30; // times the purge's time alone
    const double alone = median_of(5, [] { return purge_beside(0, 0).time; });
    print_header(format("A purge of 500,000 entries beside four threads that get. Alone it takes "
                        "%.1f ms, and they stop after %.0f times that.",
                        alone / 1e6, PATIENCE),
                 {"run", "purge, ms", "over its time alone", "longest get, ms", "over the purge"});
    for (int run = 1; run <= 5; run++) {
        const Purge p = purge_beside(4, PATIENCE * alone);
        print_row({format("%d%s", run, p.outlasted_readers ? ", until they stopped" : ""),
                   format("%.1f", p.time / 1e6), format("%.1f", p.time / alone),
                   format("%.2f", p.longest_get / 1e6), format("%.3f", p.longest_get / p.time)});
    }
}

void print_throughputs(const Stream &stream)
{
    print_header("Threads on one shard. Zipf, 8-byte keys; elapsed time a request.",
                 {"threads", "telru, ns", "a mutex, ns", "telru's speed over the mutex's"});
    for (const size_t threads : {2, 32}) {
        const std::vector<Timing> t = race({{{"telru", make_one_shard, false}, &stream},
                                            {{"a mutex", make_behind_mutex, false}, &stream}},
                                           steady_course(LOCKED_CAPACITY, threads));
        Row row = {count_text(threads)};
        for (const Timing &timing : t)
            row.push_back(format("%.1f ±%.0f%%", timing.median, 100 * timing.spread));
        row.push_back(ratio_text(t[1].median, t[0].median));
        print_row(row);
    }
}

} // namespace

void report_lock()
{
    const Stream stream = Stream::of_words(
        everyday_ids(LOCKED_CAPACITY, length_of(steady_course(LOCKED_CAPACITY, 0))), scramble);
    print_waits(stream);
    print_purges();
    print_throughputs(stream);
}
