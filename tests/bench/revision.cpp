// The section that races this library against another revision's, loaded beside it.
// TELRU_BENCH_ROWS, if it is set, picks the rows whose names contain it.
#include "contender_telru.hpp"
#include "report.hpp"

#include <algorithm>
#include <cmath>
#include <dlfcn.h>
#include <iostream>

namespace
{

// Both libraries are called through pointers, so that neither has the cheaper call.
struct Library {
    decltype(&telru_create) create;
    decltype(&telru_destroy) destroy;
    decltype(&telru_get) get;
    decltype(&telru_ref) ref;
    decltype(&telru_put) put;
    decltype(&telru_get_copy) get_copy;
    decltype(&telru_put_copy) put_copy;
    decltype(&telru_update) update;
    decltype(&telru_acquire) acquire;
    decltype(&telru_handle_value) handle_value;
    decltype(&telru_release) release;
};

template <typename Function> void find(Function &function, void *library, const char *name)
{
    function = reinterpret_cast<Function>(dlsym(library, name));
    if (!function)
        throw std::runtime_error(std::string("the other revision lacks ") + name);
}

Library calls_of(void *library)
{
    Library calls{};
    find(calls.create, library, "telru_create");
    find(calls.destroy, library, "telru_destroy");
    find(calls.get, library, "telru_get");
    find(calls.ref, library, "telru_ref");
    find(calls.put, library, "telru_put");
    find(calls.get_copy, library, "telru_get_copy");
    find(calls.put_copy, library, "telru_put_copy");
    find(calls.update, library, "telru_update");
    find(calls.acquire, library, "telru_acquire");
    find(calls.handle_value, library, "telru_handle_value");
    find(calls.release, library, "telru_release");
    return calls;
}

const Library &library(bool is_other)
{
    static const Library ours = calls_of(RTLD_DEFAULT);
    static const Library other = [] {
        void *const loaded = dlopen(getenv("TELRU_OTHER_LIBRARY"), RTLD_NOW | RTLD_DEEPBIND);
        if (!loaded)
            throw std::runtime_error(dlerror());
        return calls_of(loaded);
    }();
    return is_other ? other : ours;
}

enum Kind {
    BARE,
    BARE_BY_REF,
    REPLACING,
    DELETING,
    ADAPTING,
    ADAPTING_IN_SHARDS,
    EXPIRING,
    CUSTOM,
    TYPED,
    MEMO,
    SERVER,
    SESSIONS,
    COUNTERS
};

// A cheap hash, as a program would write for keys of at least 8 bytes.
uint64_t hash_by_words(const void *key, size_t key_len, void *)
{
    const auto mix = [key](uint64_t hash, size_t offset) {
        uint64_t word;
        memcpy(&word, static_cast<const char *>(key) + offset, sizeof word);
        hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
        return hash ^ hash >> 32U;
    };
    uint64_t hash = key_len;
    for (size_t offset = 0; offset + 8 < key_len; offset += 8)
        hash = mix(hash, offset);
    return mix(hash, key_len - 8);
}

bool are_same_bytes(const void *a, size_t a_len, const void *b, size_t b_len, void *)
{
    return a_len == b_len && memcmp(a, b, a_len) == 0;
}

telru_action add_one(const telru_item *present, void **value, telru_put_options *how, void *count)
{
    *static_cast<uint64_t *>(count) = present ? *static_cast<uint64_t *>(present->value) + 1 : 1;
    *value = count;
    how->value_size = sizeof(uint64_t);
    return TELRU_STORE;
}

// Fields that the other revision may lack stay zero, so it accepts a struct of this size.
telru_options options_of_kind(Kind kind, size_t capacity)
{
    if (kind == COUNTERS) {
        telru_options options = options_for(COPIED, {0, false, true});
        options.count_bytes = true;
        options.max_weight = 128 * capacity;
        options.max_entry_weight = 256;
        return options;
    }
    const bool is_shared = kind == SERVER || kind == SESSIONS || kind == ADAPTING_IN_SHARDS;
    unsigned chosen = 0;
    if (kind == DELETING || kind == CUSTOM)
        chosen |= DELETER;
    if (kind == ADAPTING || kind == MEMO || is_shared)
        chosen |= ADAPTIVE;
    if (kind == TYPED || kind == MEMO || kind == SERVER || kind == SESSIONS)
        chosen |= COPIED;
    if (kind == EXPIRING || kind == SERVER)
        chosen |= ONE_LIFETIME;
    telru_options options = options_for(chosen, {0, false, is_shared});
    options.idle_ms = kind == SESSIONS ? HOUR_MS : 0;
    if (kind == CUSTOM) {
        options.hash = hash_by_words;
        options.equal = are_same_bytes;
        options.keep_held = true;
    }
    return options;
}

// Both libraries run the same instructions here, at the same addresses.
class Revision : public Contender
{
  public:
    Revision(const Library &calls, Kind kind, size_t capacity) : calls_(calls), kind_(kind)
    {
        const telru_options options = options_of_kind(kind, capacity);
        require(calls_.create(&cache_, options.max_weight ? TELRU_UNLIMITED : capacity, &options));
    }
    ~Revision() override { calls_.destroy(cache_); }

    __attribute__((noinline)) size_t run(const Requests &requests) override
    {
        switch (kind_) {
        case BARE_BY_REF:
            return serve_refs(requests);
        case REPLACING:
            return serve_puts(requests);
        case CUSTOM:
            return serve_handles(requests);
        case TYPED:
            return serve_typed(requests);
        case MEMO:
        case SERVER:
        case SESSIONS:
            return serve_copies(requests);
        case COUNTERS:
            return serve_updates(requests);
        default:
            return serve_pointers(requests);
        }
    }

  private:
    size_t serve_pointers(const Requests &requests) const
    {
        return serve(requests, [this](std::string_view key, void *value) {
            if (calls_.get(cache_, key.data(), key.size()))
                return true;
            require(calls_.put(cache_, key.data(), key.size(), value));
            return false;
        });
    }

    size_t serve_puts(const Requests &requests) const
    {
        size_t count = 0;
        static char values[2];
        return serve(requests, [this, &count](std::string_view key, void *) {
            require(calls_.put(cache_, key.data(), key.size(), &values[count++ % 2]));
            return false;
        });
    }

    size_t serve_refs(const Requests &requests) const
    {
        return serve(requests, [this](std::string_view key, void *value) {
            if (calls_.ref(cache_, key.data(), key.size(), &value) == TELRU_OK)
                return true;
            require(calls_.put(cache_, key.data(), key.size(), value));
            return false;
        });
    }

    size_t serve_handles(const Requests &requests) const
    {
        return serve(requests, [this](std::string_view key, void *value) {
            telru_handle *handle;
            if (calls_.acquire(cache_, key.data(), key.size(), &handle) != TELRU_OK) {
                require(calls_.put(cache_, key.data(), key.size(), value));
                return false;
            }
            keep(calls_.handle_value(handle));
            calls_.release(cache_, handle);
            return true;
        });
    }

    // These are the calls that the get and the put of typed.h make.
    size_t serve_typed(const Requests &requests) const
    {
        return serve(requests, [this](std::string_view key, void *) {
            uint64_t value = 0;
            size_t size = 0;
            if (calls_.get_copy(cache_, key.data(), key.size(), &value, sizeof value, &size) ==
                    TELRU_OK &&
                size == sizeof value)
                return true;
            require(calls_.put_copy(cache_, key.data(), key.size(), &value, sizeof value, nullptr));
            return false;
        });
    }

    size_t serve_copies(const Requests &requests) const
    {
        char bytes[100] = {};
        return serve(requests, [this, &bytes](std::string_view key, void *) {
            if (calls_.get_copy(cache_, key.data(), key.size(), bytes, sizeof bytes, nullptr) ==
                TELRU_OK)
                return true;
            require(calls_.put_copy(cache_, key.data(), key.size(), bytes, sizeof bytes, nullptr));
            return false;
        });
    }

    size_t serve_updates(const Requests &requests) const
    {
        return serve(requests, [this](std::string_view key, void *) {
            uint64_t count = 0;
            require(calls_.update(cache_, key.data(), key.size(), add_one, &count));
            return count > 1;
        });
    }

    Library calls_;
    Kind kind_;
    telru_cache *cache_ = nullptr;
};

template <Kind KIND, bool IS_OTHER> Made make_revision(const Setup &setup)
{
    return std::make_unique<Revision>(library(IS_OTHER), KIND, setup.capacity);
}

// Each run has a bare cache of its own, so its time includes the creation and the destruction.
class WholeLife : public Contender
{
  public:
    WholeLife(const Library &calls, size_t capacity) : calls_(calls), capacity_(capacity) {}

    size_t run(const Requests &requests) override
    {
        return Revision(calls_, BARE, capacity_).run(requests);
    }

  private:
    Library calls_;
    size_t capacity_;
};

template <bool IS_OTHER> Made make_whole_life(const Setup &setup)
{
    return std::make_unique<WholeLife>(library(IS_OTHER), setup.capacity);
}

struct Match {
    const char *name;
    Entrant ours;
    Entrant other;
    bool texts;
    size_t threads;
};

template <Kind KIND> Match match(const char *name, bool texts, size_t threads = 0)
{
    const bool exact = KIND == BARE || KIND == BARE_BY_REF || KIND == DELETING ||
                       KIND == EXPIRING || KIND == TYPED;
    return {name,
            {"this revision", make_revision<KIND, false>, exact},
            {"the other revision", make_revision<KIND, true>, exact},
            texts,
            threads};
}

bool is_picked(const std::string &name)
{
    const char *const part = getenv("TELRU_BENCH_ROWS");
    return !part || name.find(part) != std::string::npos;
}

// A row of results, which ends with the geometric mean of its speeds.
class Speeds
{
  public:
    explicit Speeds(const std::string &name) : cells_{name} {}

    // There are two races, so that each library is once the first to allocate and to run.
    void add(const Match &m, const Stream &stream, const Course &course)
    {
        const Lane ours = {m.ours, &stream};
        const Lane other = {m.other, &stream};
        const std::vector<Timing> first = race({ours, other}, course);
        const std::vector<Timing> second = race({other, ours}, course);
        const double time = std::sqrt(first[0].median * second[1].median);
        speeds_.push_back(std::sqrt(first[1].median * second[0].median) / time);
        cells_.push_back(format("%.2f (%.0f ns)", speeds_.back(), time));
    }

    double mean() const { return geometric_mean(speeds_); }

    void print(size_t capacities) const
    {
        Row row = cells_;
        row.resize(1 + capacities, "-");
        row.push_back(format("%.2f", mean()));
        print_row(row);
    }

  private:
    Row cells_;
    std::vector<double> speeds_;
};

std::vector<Match> picked_matches()
{
    std::vector<Match> picked;
    for (const Match &m :
         {match<BARE>("bare, 8-byte keys", false), match<BARE>("bare, strings", true),
          match<BARE_BY_REF>("bare by telru_ref, 8-byte keys", false),
          match<BARE_BY_REF>("bare by telru_ref, strings", true),
          match<REPLACING>("bare, only puts, strings", true),
          match<DELETING>("a deleter, strings", true),
          match<ADAPTING>("adaptive, 8-byte keys", false),
          match<ADAPTING_IN_SHARDS>("adaptive pointers in 16 shards, two threads", false, 2),
          match<EXPIRING>("a default lifetime, 8-byte keys", false), match<MEMO>("memo", true),
          match<CUSTOM>("custom hash and keep_held, 8-byte keys", false),
          match<CUSTOM>("custom hash and keep_held, strings", true),
          match<TYPED>("typed, 8-byte keys and copies", false),
          match<SERVER>("server, one thread", true), match<SERVER>("server, two threads", true, 2),
          match<SESSIONS>("session store, one thread", true),
          match<SESSIONS>("session store, two threads", true, 2),
          match<COUNTERS>("updates under a budget, one thread", false),
          match<COUNTERS>("updates under a budget, two threads", false, 2)}) {
        if (is_picked(m.name))
            picked.push_back(m);
    }
    return picked;
}

void print_matches(const std::vector<Match> &matches)
{
    constexpr size_t SHORT_TURN = 300000; // since there are many rows, and two races for each
    std::vector<Speeds> rows;
    rows.reserve(matches.size());
    for (const Match &m : matches)
        rows.emplace_back(m.name);
    for (const size_t capacity : EVERYDAY_CAPACITIES) {
        Course course = {capacity, std::max(5 * capacity, SHORT_TURN), SHORT_TURN, 0};
        const Ids ids = everyday_ids(capacity, length_of(course));
        const Stream words = Stream::of_words(ids, scramble);
        const Stream texts = Stream::of_texts(ids, everyday_text);
        for (size_t i = 0; i < rows.size(); i++) {
            course.threads = matches[i].threads;
            rows[i].add(matches[i], matches[i].texts ? texts : words, course);
        }
    }
    print_header("This revision's speed over the other's, and its own time a request.",
                 {"cache", "2,000", "20,000", "200,000", "mean"});
    for (const Speeds &row : rows)
        row.print(std::size(EVERYDAY_CAPACITIES));
}

// Each trace counts alike in the mean, however many capacities it is run at.
void print_replays(const char *name)
{
    if (traces().empty())
        return;
    const Match m = {name,
                     {"this revision", make_whole_life<false>, true},
                     {"the other revision", make_whole_life<true>, true},
                     false,
                     0};
    print_header("This revision's speed over the other's with 8-byte keys, from creation to "
                 "destruction.",
                 {"trace", "1,000", "100,000", "mean"});
    std::vector<double> means;
    for (const Trace &trace : traces()) {
        const Stream stream = Stream::of_words(trace.ids, scramble);
        Speeds row(trace.name);
        for (const size_t capacity : capacities_for(trace))
            row.add(m, stream, {capacity, 0, trace.ids.size(), 0});
        row.print(2);
        means.push_back(row.mean());
    }
    print_row({name, "", "", format("%.2f", geometric_mean(means))});
}

} // namespace

void report_revision()
{
    if (!getenv("TELRU_OTHER_LIBRARY")) {
        std::cerr << "skipped: TELRU_OTHER_LIBRARY names no library to compare with\n";
        return;
    }
    const char *const replays = "the real traces";
    const std::vector<Match> matches = picked_matches();
    if (matches.empty() && !is_picked(replays))
        throw std::runtime_error("no row's name contains TELRU_BENCH_ROWS");
    if (!matches.empty())
        print_matches(matches);
    if (is_picked(replays))
        print_replays(replays);
}
