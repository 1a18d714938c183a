#include "workload.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <numeric>

uint64_t scramble(uint64_t id)
{
    for (int round = 0; round < 3; round++) {
        id = (id + 1) * UINT64_C(0xd1342543de82ef95);
        id ^= id >> 29U;
    }
    return id;
}

static Ids zipf(size_t keys, double exponent, size_t count)
{
    std::vector<double> cumulative(keys);
    double total = 0;
    for (size_t rank = 0; rank < cumulative.size(); rank++)
        cumulative[rank] = total += std::pow(static_cast<double>(rank + 1), -exponent);
    Ids ids(count);
    for (size_t i = 0; i < count; i++) {
        const double point = std::ldexp(static_cast<double>(scramble(~i) >> 11U), -53) * total;
        ids[i] = static_cast<uint64_t>(
            std::lower_bound(cumulative.begin(), cumulative.end(), point) - cumulative.begin());
    }
    return ids;
}

Ids zipf_over(size_t keys, size_t count)
{
    return zipf(keys, 0.9, count);
}

Ids zipf_ids(size_t capacity, size_t count)
{
    return zipf_over(capacity * 10, count);
}

Ids everyday_ids(size_t capacity, size_t count)
{
    return zipf(capacity * 4, 0.95, count);
}

Ids resident_ids(size_t capacity, size_t count)
{
    Ids ids = fresh_ids(count);
    for (size_t i = capacity; i < count; i++)
        ids[i] = scramble(~i) % capacity;
    return ids;
}

Ids fresh_ids(size_t count)
{
    Ids ids(count);
    std::iota(ids.begin(), ids.end(), 0);
    return ids;
}

Ids trace_ids(const std::string &path)
{
    Ids ids;
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);)
        ids.push_back(std::stoull(line));
    return ids;
}

std::string random_text(uint64_t id, size_t size)
{
    std::string text(size, ' ');
    uint64_t bits = 0;
    for (size_t i = 0; i < size; i++, bits >>= 4U) {
        if (i % 16 == 0)
            bits = id = scramble(id);
        text[i] = static_cast<char>('a' + bits % 16);
    }
    return text;
}

std::string varied_text(uint64_t id)
{
    return random_text(id, 20 + scramble(~id) % 41);
}

std::string everyday_text(uint64_t id)
{
    return random_text(id, 22 + scramble(~id) % 16);
}

Stream Stream::of_words(const Ids &ids, const std::function<uint64_t(uint64_t)> &key_of)
{
    Stream stream;
    stream.words_.resize(ids.size());
    std::transform(ids.begin(), ids.end(), stream.words_.begin(), key_of);
    return stream;
}

Stream Stream::of_texts(const Ids &ids, const std::function<std::string(uint64_t)> &key_of)
{
    Stream stream;
    for (const uint64_t id : ids) {
        const std::string key = key_of(id);
        stream.bytes_.insert(stream.bytes_.end(), key.begin(), key.end());
        stream.texts_.push_back({nullptr, key.size()});
    }
    const char *next = stream.bytes_.data();
    for (Text &text : stream.texts_) {
        text.bytes = next;
        next += text.size;
    }
    return stream;
}

Requests Stream::slice(size_t start, size_t count) const
{
    if (has_texts())
        return {nullptr, &texts_[start], count};
    return {&words_[start], nullptr, count};
}

Stream stream_of(const Ids &ids, bool texts)
{
    return texts ? Stream::of_texts(ids, varied_text) : Stream::of_words(ids, scramble);
}
