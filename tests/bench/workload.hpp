// Streams of requests.
#ifndef TELRU_BENCH_WORKLOAD_HPP
#define TELRU_BENCH_WORKLOAD_HPP

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

// These two are shared with rust/src/lib.rs.
struct Text {
    const char *bytes;
    size_t size;
};

struct Requests {
    const uint64_t *words; // one of the two is null
    const Text *texts;
    size_t count;
};

// Which object each request is for.
using Ids = std::vector<uint64_t>;

Ids zipf_ids(size_t capacity, size_t count);     // exponent 0.9, over ten times the capacity
Ids zipf_over(size_t keys, size_t count);        // the same, over that many keys
Ids everyday_ids(size_t capacity, size_t count); // exponent 0.95, over four times the capacity
Ids resident_ids(size_t capacity, size_t count); // each once, then uniform among them
Ids fresh_ids(size_t count);                     // no id twice
Ids trace_ids(const std::string &path);          // empty if it cannot be read

uint64_t scramble(uint64_t id);                    // one to one
std::string random_text(uint64_t id, size_t size); // at least 16 bytes
std::string varied_text(uint64_t id);              // 20 to 60 bytes
std::string everyday_text(uint64_t id);            // 22 to 37 bytes

// The keys for a list of ids, laid out in request order so that reading them costs little.
class Stream
{
  public:
    static Stream of_words(const Ids &ids, const std::function<uint64_t(uint64_t)> &key_of);
    static Stream of_texts(const Ids &ids, const std::function<std::string(uint64_t)> &key_of);
    Requests slice(size_t start, size_t count) const;
    bool has_texts() const { return !texts_.empty(); }

  private:
    std::vector<uint64_t> words_;
    std::vector<char> bytes_;
    std::vector<Text> texts_;
};

// The usual keys: 8 scrambled bytes, or a varied_text.
Stream stream_of(const Ids &ids, bool texts);

#endif
