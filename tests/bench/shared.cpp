// The section on one cache for forked workers, beside a private cache and beside servers.
#include "owned_cache.hpp"
#include "report.hpp"
#include "shared_runner.hpp"
#include "shared_servers.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <dlfcn.h>
#include <iostream>
#include <sys/mman.h>
#include <sys/wait.h>
#include <telru/shm.h>
#include <thread>
#include <unistd.h>

namespace sharing
{
namespace
{

constexpr size_t MOST_WORKERS = 8;
constexpr size_t WORKER_COUNTS[] = {1, 2, MOST_WORKERS};
constexpr size_t REPEATS = 5;
constexpr size_t REQUESTS = 320000; // in one turn of a cache; the servers get fewer
constexpr size_t RESIDENT_KEYS = 50000;

// ---- Workers ----

// What the workers of one run tell each other, in memory that a fork leaves shared.
struct Scoreboard {
    std::atomic<size_t> ready;
    std::atomic<bool> has_failed;
    std::chrono::steady_clock::time_point starts[MOST_WORKERS];
    std::chrono::steady_clock::time_point ends[MOST_WORKERS];
};

void run_worker(Scoreboard &board, size_t worker, size_t workers, const Prepare &prepare,
                const Requests &all) noexcept
{
    try {
        const size_t share = all.count / workers;
        const Work work = prepare({nullptr, all.texts + worker * share, share});
        for (board.ready++; board.ready < workers && !board.has_failed;)
            std::this_thread::yield();
        board.starts[worker] = std::chrono::steady_clock::now();
        work();
        board.ends[worker] = std::chrono::steady_clock::now();
    } catch (const std::exception &error) {
        std::cerr << "bench: " << error.what() << '\n';
        board.has_failed = true;
    }
}

// Nanoseconds a request, from the first worker's start to the last one's end.
double time_workers(const Runner &runner, size_t workers, const Requests &requests)
{
    void *const memory =
        mmap(nullptr, sizeof(Scoreboard), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANON, -1, 0);
    insist(memory != MAP_FAILED, "no memory could be mapped");
    Scoreboard &board = *new (memory) Scoreboard();
    std::vector<std::thread> threads;
    std::vector<pid_t> children;
    for (size_t i = 0; i < workers; i++) {
        const auto run = [&, i] { run_worker(board, i, workers, runner.prepare, requests); };
        if (!runner.forks) {
            threads.emplace_back(run);
        } else if (const pid_t child = fork_child(); child > 0) {
            children.push_back(child);
        } else if (child == 0) {
            alarm(PATIENCE_S);
            run();
            _exit(0);
        } else {
            board.has_failed = true;
        }
    }
    for (std::thread &thread : threads)
        thread.join();
    for (const pid_t child : children) {
        if (int status = 0; waitpid(child, &status, 0) != child || status != 0)
            board.has_failed = true;
    }
    const bool has_failed = board.has_failed;
    const std::chrono::duration<double, std::nano> time =
        *std::max_element(board.ends, board.ends + workers) -
        *std::min_element(board.starts, board.starts + workers);
    munmap(memory, sizeof(Scoreboard));
    insist(!has_failed, "a worker of " + runner.name + " failed");
    return time.count() / static_cast<double>(requests.count);
}

// The runners take turns, and each is compared with the first.
void print_race(const std::string &title, const std::vector<Runner> &runners, const Stream &stream)
{
    std::vector<Row> rows(runners.size());
    Row columns = {"cache"};
    for (const size_t workers : WORKER_COUNTS) {
        columns.insert(columns.end(), {format("%zu: ns", workers), "ratio"});
        std::vector<std::vector<double>> samples(runners.size());
        for (size_t round = 0; round < REPEATS; round++) {
            for (size_t i = 0; i < runners.size(); i++)
                samples[i].push_back(time_workers(
                    runners[i], workers, stream.slice(round * REQUESTS, runners[i].requests)));
        }
        for (size_t i = 0; i < runners.size(); i++) {
            const double time = summarise(samples[i]).median;
            rows[i].insert(rows[i].end(), {format("%.0f", time),
                                           format("%.2f", time / summarise(samples[0]).median)});
        }
    }
    print_header(title, columns);
    for (size_t i = 0; i < runners.size(); i++) {
        rows[i].insert(rows[i].begin(), runners[i].name);
        print_row(rows[i]);
    }
}

// ---- The two kinds of telru ----

enum class Mix { RESIDENT, EVICTING };

// A cache and its two calls. Every library is called through pointers, so none has the cheaper
// call.
template <typename Cache> struct Client {
    Cache *cache;
    telru_status (*get)(Cache *, const void *, size_t, void *, size_t, size_t *);
    telru_status (*put)(Cache *, const void *, size_t, const void *, size_t,
                        const telru_put_options *);
};

template <typename Cache>
void make_requests(const Client<Cache> &client, const Requests &requests, Mix mix)
{
    std::array<char, VALUE.size()> found;
    for (size_t i = 0; i < requests.count; i++) {
        const Text &key = requests.texts[i];
        const bool only_puts = mix == Mix::RESIDENT && i % PUT_EVERY == 0;
        const telru_status status = only_puts ? TELRU_OK
                                              : client.get(client.cache, key.bytes, key.size,
                                                           found.data(), found.size(), nullptr);
        if (only_puts || (mix == Mix::EVICTING && status == TELRU_MISSING))
            require(
                client.put(client.cache, key.bytes, key.size, VALUE.data(), VALUE.size(), nullptr));
        else
            require(status);
    }
}

// A new process has yet to map the cache's pages, which a server's workers have long since done.
// So each worker first asks for enough of the loaded keys to touch them.
template <typename Cache>
Runner runner_for(const char *name, bool forks, const Client<Cache> &client, const Requests &loaded,
                  Mix mix)
{
    make_requests(client, loaded, Mix::EVICTING);
    return {name, forks, REQUESTS, [=](const Requests &share) {
                make_requests(client,
                              {nullptr, loaded.texts, std::min(loaded.count, RESIDENT_KEYS)},
                              Mix::EVICTING);
                return [=] { make_requests(client, share, mix); };
            }};
}

// A private cache and a shared one, each with 16 shards and the same memory.
class Pair
{
  public:
    explicit Pair(size_t bytes)
        : options_(private_options(bytes)), private_(TELRU_UNLIMITED, &options_)
    {
        require(telru_shm_create(&shared_, bytes, nullptr));
    }
    Pair(const Pair &) = delete;
    Pair &operator=(const Pair &) = delete;
    ~Pair() { telru_shm_destroy(shared_); }

    std::vector<Runner> runners(const Requests &loaded, Mix mix) const
    {
        return {runner_for("private and thread-safe, on threads", false,
                           Client<telru_cache>{private_.get(), telru_get_copy, telru_put_copy},
                           loaded, mix),
                runner_for("telru_shm", true,
                           Client<telru_shm>{shared_, telru_shm_get, telru_shm_put}, loaded, mix)};
    }

    void print_hit_ratios() const
    {
        telru_stats stats[2] = {TELRU_STATS_INIT, TELRU_STATS_INIT};
        require(telru_get_stats(private_.get(), &stats[0]));
        require(telru_shm_get_stats(shared_, &stats[1]));
        const auto percent = [](const telru_stats &s) {
            return 100 * static_cast<double>(s.hits) / static_cast<double>(s.hits + s.misses);
        };
        std::cout << format("\nWith the warm-ups, the private cache hit %.1f%% of its gets, and "
                            "telru_shm %.1f%%.\n",
                            percent(stats[0]), percent(stats[1]));
    }

  private:
    static telru_options private_options(size_t bytes)
    {
        telru_options options = TELRU_OPTIONS_INIT;
        options.thread_safe = options.copy_values = options.count_bytes = true;
        options.shards = 16;
        options.max_weight = bytes;
        return options;
    }

    telru_options options_;
    OwnedCache private_;
    telru_shm *shared_ = nullptr;
};

// The shared cache of one library.
class Revision
{
  public:
    Revision(void *library, size_t bytes)
        : client_{nullptr, find<decltype(telru_shm_get)>(library, "telru_shm_get"),
                  find<decltype(telru_shm_put)>(library, "telru_shm_put")},
          destroy_(find<decltype(telru_shm_destroy)>(library, "telru_shm_destroy"))
    {
        require(find<decltype(telru_shm_create)>(library, "telru_shm_create")(&client_.cache, bytes,
                                                                              nullptr));
    }
    Revision(const Revision &) = delete;
    Revision &operator=(const Revision &) = delete;
    ~Revision() { destroy_(client_.cache); }

    const Client<telru_shm> &client() const { return client_; }

  private:
    template <typename Function> static Function *find(void *library, const char *name)
    {
        void *const function = dlsym(library, name);
        insist(function != nullptr, std::string("a library lacks ") + name);
        return reinterpret_cast<Function *>(function);
    }

    Client<telru_shm> client_;
    decltype(&telru_shm_destroy) destroy_;
};

void race_other_revision(size_t bytes, const Requests &loaded, Mix mix, const Stream &stream)
{
    const char *const path = getenv("TELRU_OTHER_LIBRARY");
    void *const library = path ? dlopen(path, RTLD_NOW | RTLD_DEEPBIND) : nullptr;
    if (!library || !dlsym(library, "telru_shm_create")) {
        std::cerr << "skipped: TELRU_OTHER_LIBRARY names no library with a shared cache\n";
        return;
    }
    const Revision ours(RTLD_DEFAULT, bytes);
    const Revision other(library, bytes);
    print_race(
        "The same requests beside the other revision. Its ratio is this one's speed over its own.",
        {runner_for("telru_shm", true, ours.client(), loaded, mix),
         runner_for("the other revision", true, other.client(), loaded, mix)},
        stream);
}

// ---- The tables ----

void report_resident_keys()
{
    // memcached heeds -u only if it is run as root, and then demands it.
    Server memcached({"memcached",
                      {"memcached"},
                      {"memcached", "-l", "127.0.0.1", "-U", "0", "-R", "1000", "-u", "root", "-p"},
                      "stats\r\n",
                      "STAT pid ",
                      add_for_memcached});
    // Debian's redis-tools has the server under its second name.
    Server redis(
        {"Redis",
         {"redis-server", "redis-check-rdb"},
         {"redis-server", "--bind", "127.0.0.1", "--save", "", "--logfile", "/dev/null", "--port"},
         "INFO server\r\n",
         "process_id:",
         add_for_redis});
    const Ids ids = zipf_over(RESIDENT_KEYS, REPEATS * REQUESTS);
    Ids each = ids;
    std::sort(each.begin(), each.end());
    each.erase(std::unique(each.begin(), each.end()), each.end());
    const Stream keys = Stream::of_texts(each, everyday_text);
    const Stream stream = Stream::of_texts(ids, everyday_text);
    const size_t bytes = size_t{32} << 20U;
    const Pair pair(bytes);
    std::vector<Runner> runners = pair.runners(keys.slice(0, each.size()), Mix::RESIDENT);
    memcached.add_runners(runners, keys.slice(0, each.size()));
    redis.add_runners(runners, keys.slice(0, each.size()));
    print_race("One cache for 1, 2 and 8 workers: nine gets to a put, by Zipf's law over 50,000 "
               "present keys with values of 100 bytes. The time that a request takes of all the "
               "workers together, and its ratio to the first row's.",
               runners, stream);
    std::cout << "\nThe servers are on loopback here, but they also serve other machines, which "
                 "telru_shm cannot.\n";
    race_other_revision(bytes, keys.slice(0, each.size()), Mix::RESIDENT, stream);
}

void report_evicting()
{
    const Stream stream =
        Stream::of_texts(zipf_ids(RESIDENT_KEYS, (REPEATS + 1) * REQUESTS), everyday_text);
    const size_t bytes = size_t{12} << 20U;
    const Pair pair(bytes);
    print_race("The same in a full cache of 12 MiB: a get, and a put on a miss, over 500,000 keys.",
               pair.runners(stream.slice(REPEATS * REQUESTS, REQUESTS), Mix::EVICTING), stream);
    pair.print_hit_ratios();
    race_other_revision(bytes, stream.slice(REPEATS * REQUESTS, REQUESTS), Mix::EVICTING, stream);
}

} // namespace
} // namespace sharing

void report_shared()
{
    telru_shm *trial = nullptr;
    if (telru_shm_create(&trial, size_t{1} << 20U, nullptr) == TELRU_UNSUPPORTED) {
        std::cerr << "skipped: this build or platform cannot share a cache among processes\n";
        return;
    }
    telru_shm_destroy(trial);
    sharing::report_resident_keys();
    sharing::report_evicting();
    report_shared_space();
}
