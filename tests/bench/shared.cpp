// The section on one cache for forked workers, beside a private cache and beside servers.
#include "owned_cache.hpp"
#include "report.hpp"

#include <algorithm>
#include <arpa/inet.h>
#include <array>
#include <atomic>
#include <csignal>
#include <dlfcn.h>
#include <iostream>
#include <netinet/tcp.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <telru/shm.h>
#include <thread>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

namespace sharing
{
namespace
{

constexpr size_t MOST_WORKERS = 8;
constexpr size_t WORKER_COUNTS[] = {1, 2, MOST_WORKERS};
constexpr size_t REPEATS = 5;
constexpr size_t REQUESTS = 320000; // in one turn of a cache; the servers get fewer
constexpr size_t RESIDENT_KEYS = 50000;
constexpr size_t PUT_EVERY = 10;
constexpr size_t PIPELINE = 100;
constexpr unsigned PATIENCE_S = 20; // only so that a failure does not hang
constexpr std::array<char, 100> VALUE{};

void insist(bool condition, const std::string &otherwise)
{
    if (!condition)
        throw std::runtime_error(otherwise);
}

pid_t fork_child()
{
    const pid_t child = fork();
#ifdef __linux__
    if (child == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
#endif
    return child;
}

// ---- Workers ----

// Readies a worker for its share of the requests, and returns the work to time.
using Work = std::function<void()>;
using Prepare = std::function<Work(const Requests &)>;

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

struct Runner {
    std::string name;
    bool forks; // its workers are processes, and not threads
    size_t requests;
    Prepare prepare;
};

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

// ---- The servers ----

class Socket
{
  public:
    Socket() { insist(descriptor_ >= 0, "no socket could be opened"); }
    Socket(const Socket &) = delete;
    Socket &operator=(const Socket &) = delete;
    ~Socket() { close(descriptor_); }

    uint16_t bind_to_free_port() const
    {
        sockaddr_in address = loopback(0);
        socklen_t size = sizeof address;
        auto *const generic = reinterpret_cast<sockaddr *>(&address);
        insist(bind(descriptor_, generic, size) == 0 &&
                   getsockname(descriptor_, generic, &size) == 0,
               "no loopback port is free");
        return ntohs(address.sin_port);
    }

    bool connect_to(uint16_t port) const
    {
        const sockaddr_in address = loopback(port);
        const timeval patience = {PATIENCE_S, 0};
        const int on = 1;
        return setsockopt(descriptor_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
               setsockopt(descriptor_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience) == 0 &&
               connect(descriptor_, reinterpret_cast<const sockaddr *>(&address), sizeof address) ==
                   0;
    }

    // Returns the first `size` bytes of the reply.
    std::string ask(const std::string &commands, size_t size) const
    {
        std::string reply(size, '\0');
        if (send(descriptor_, commands.data(), commands.size(), MSG_NOSIGNAL) !=
                static_cast<ssize_t>(commands.size()) ||
            recv(descriptor_, reply.data(), size, MSG_WAITALL) != static_cast<ssize_t>(size))
            throw std::runtime_error("a server did not answer in full");
        return reply;
    }

  private:
    static sockaddr_in loopback(uint16_t port)
    {
        sockaddr_in address = {};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        return address;
    }

    int descriptor_ = socket(AF_INET, SOCK_STREAM, 0);
};

// Commands that are sent at once, and the replies that they must get.
struct Exchange {
    std::string commands;
    std::string replies;
};

// Gets that follow each other are one command, which memcached serves fastest.
void add_for_memcached(Exchange &to, const std::string &key, bool puts)
{
    const std::string value = format("%zu\r\n", VALUE.size()).append(VALUE.data(), VALUE.size());
    const std::string end = "END\r\n";
    if (puts) {
        to.commands += "set " + key + " 0 0 " + value + "\r\n";
        to.replies += "STORED\r\n";
        return;
    }
    if (to.replies.empty() ||
        to.replies.compare(to.replies.size() - end.size(), end.size(), end) != 0) {
        to.commands += "get\r\n";
        to.replies += end;
    }
    to.commands.insert(to.commands.size() - 2, ' ' + key);
    to.replies.insert(to.replies.size() - end.size(), "VALUE " + key + " 0 " + value + "\r\n");
}

void add_for_redis(Exchange &to, const std::string &key, bool puts)
{
    const auto bulk = [](const std::string &bytes) {
        return '$' + std::to_string(bytes.size()) + "\r\n" + bytes + "\r\n";
    };
    const std::string value = bulk({VALUE.data(), VALUE.size()});
    to.commands +=
        puts ? "*3\r\n$3\r\nSET\r\n" + bulk(key) + value : "*2\r\n$3\r\nGET\r\n" + bulk(key);
    to.replies += puts ? "+OK\r\n" : value;
}

struct ServerKind {
    std::string name;
    std::vector<const char *> programs;  // the first that is installed is run
    std::vector<const char *> arguments; // which the port follows
    const char *pid_question;
    const char *pid_answer; // which the process id follows
    void (*add)(Exchange &, const std::string &key, bool puts);
};

// A server on a loopback port of its own, for as long as this object lives.
class Server
{
  public:
    explicit Server(ServerKind kind) : kind_(std::move(kind)), port_(Socket().bind_to_free_port())
    {
        const std::string port = std::to_string(port_);
        std::vector<const char *> arguments = kind_.arguments;
        arguments.insert(arguments.end(), {port.c_str(), nullptr});
        pid_ = fork_child();
        insist(pid_ >= 0, "no process could be forked");
        if (pid_ != 0)
            return;
        for (const char *const program : kind_.programs)
            execvp(program, const_cast<char *const *>(arguments.data()));
        _exit(NOT_INSTALLED);
    }
    Server(const Server &) = delete;
    Server &operator=(const Server &) = delete;
    ~Server()
    {
        if (pid_ > 0 && kill(pid_, SIGKILL) == 0)
            waitpid(pid_, nullptr, 0);
    }

    void add_runners(std::vector<Runner> &runners, const Requests &loaded)
    {
        if (!await_start()) {
            std::cerr << "skipped: " << kind_.name << " is not installed\n";
            return;
        }
        prepare(loaded, PIPELINE, 1)();
        const auto in_batches_of = [this](size_t batch) {
            return
                [this, batch](const Requests &share) { return prepare(share, batch, PUT_EVERY); };
        };
        runners.push_back({kind_.name, true, 4000, in_batches_of(1)});
        runners.push_back({format("%s, %zu pipelined", kind_.name.c_str(), PIPELINE), true, 40000,
                           in_batches_of(PIPELINE)});
    }

  private:
    static constexpr int NOT_INSTALLED = 127;

    // Nothing is stored until the server on that port has named the process that was started here.
    bool await_start()
    {
        for (unsigned waited_ms = 0; waited_ms < PATIENCE_S * 1000; waited_ms += 10) {
            if (int status = 0; waitpid(pid_, &status, WNOHANG) == pid_) {
                pid_ = 0;
                insist(WIFEXITED(status) && WEXITSTATUS(status) == NOT_INSTALLED,
                       kind_.name + " stopped by itself");
                return false;
            }
            if (const Socket link; link.connect_to(port_)) {
                std::string reply = link.ask(kind_.pid_question, 1);
                while (reply.find(kind_.pid_answer + format("%d\r\n", pid_)) == std::string::npos)
                    reply += link.ask("", 1);
                return true;
            }
            std::this_thread::sleep_for(std::chrono::milliseconds(10));
        }
        throw std::runtime_error(kind_.name + " did not start");
    }

    // The commands are written beforehand, and replies are only compared: no client does less.
    Work prepare(const Requests &share, size_t batch, size_t put_every) const
    {
        const auto link = std::make_shared<Socket>();
        insist(link->connect_to(port_), kind_.name + " refused a connection");
        std::vector<Exchange> exchanges((share.count + batch - 1) / batch);
        for (size_t i = 0; i < share.count; i++)
            kind_.add(exchanges[i / batch], std::string(bytes_of(share.texts[i])),
                      i % put_every == 0);
        return [link, exchanges = std::move(exchanges)] {
            for (const Exchange &exchange : exchanges) {
                if (link->ask(exchange.commands, exchange.replies.size()) != exchange.replies)
                    throw std::runtime_error("a server gave a wrong answer");
            }
        };
    }

    ServerKind kind_;
    uint16_t port_;
    pid_t pid_ = 0;
};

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
