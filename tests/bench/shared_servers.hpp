// Starts memcached or Redis on a loopback port, and speaks its protocol.
#ifndef TELRU_BENCH_SHARED_SERVERS_HPP
#define TELRU_BENCH_SHARED_SERVERS_HPP

#include "report.hpp"
#include "shared_runner.hpp"

#include <arpa/inet.h>
#include <iostream>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <thread>

namespace sharing
{

constexpr size_t PIPELINE = 100;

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
inline void add_for_memcached(Exchange &to, const std::string &key, bool puts)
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

inline void add_for_redis(Exchange &to, const std::string &key, bool puts)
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

} // namespace sharing

#endif
