// The section that races this library against another revision's, loaded beside it.
#include "contender_telru.hpp"
#include "report.hpp"

#include <dlfcn.h>
#include <iostream>

namespace
{

// Both libraries are called through pointers, so that neither has the cheaper call.
struct Library {
    decltype(&telru_create) create;
    decltype(&telru_destroy) destroy;
    decltype(&telru_ref) ref;
    decltype(&telru_put) put;
    decltype(&telru_get_copy) get_copy;
    decltype(&telru_put_copy) put_copy;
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
    find(calls.ref, library, "telru_ref");
    find(calls.put, library, "telru_put");
    find(calls.get_copy, library, "telru_get_copy");
    find(calls.put_copy, library, "telru_put_copy");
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

enum Kind { BARE, MEMO, SERVER, SESSIONS };

class Revision : public Contender
{
  public:
    Revision(const Library &calls, Kind kind, size_t capacity) : calls_(calls), kind_(kind)
    {
        telru_options options = TELRU_OPTIONS_INIT;
        options.copy_values = kind != BARE;
        options.policy = kind != BARE ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
        options.thread_safe = kind >= SERVER;
        options.shards = kind >= SERVER ? 16 : 1;
        options.default_ttl_ms = kind == SERVER ? HOUR_MS : 0;
        options.idle_ms = kind == SESSIONS ? HOUR_MS : 0;
        require(calls_.create(&cache_, capacity, &options));
    }
    ~Revision() override { calls_.destroy(cache_); }

    size_t run(const Requests &requests) override
    {
        if (kind_ == BARE) {
            return serve(requests, [this](std::string_view key, void *value) {
                if (calls_.ref(cache_, key.data(), key.size(), &value) == TELRU_OK)
                    return true;
                require(calls_.put(cache_, key.data(), key.size(), value));
                return false;
            });
        }
        char bytes[100] = {};
        return serve(requests, [this, &bytes](std::string_view key, void *) {
            if (calls_.get_copy(cache_, key.data(), key.size(), bytes, sizeof bytes, nullptr) ==
                TELRU_OK)
                return true;
            require(calls_.put_copy(cache_, key.data(), key.size(), bytes, sizeof bytes, nullptr));
            return false;
        });
    }

  private:
    Library calls_;
    Kind kind_;
    telru_cache *cache_ = nullptr;
};

template <Kind KIND, bool IS_OTHER> Made make_revision(const Setup &setup)
{
    return std::make_unique<Revision>(library(IS_OTHER), KIND, setup.capacity);
}

struct Match {
    const char *name;
    Entrant ours;
    Entrant other;
    bool texts;
    size_t threads;
};

template <Kind KIND> Match match(const char *name, bool texts, size_t threads)
{
    return {name,
            {"this revision", make_revision<KIND, false>, KIND == BARE},
            {"the other revision", make_revision<KIND, true>, KIND == BARE},
            texts,
            threads};
}

} // namespace

void report_revision()
{
    if (!getenv("TELRU_OTHER_LIBRARY")) {
        std::cerr << "skipped: TELRU_OTHER_LIBRARY names no library to compare with\n";
        return;
    }
    const Match matches[] = {match<BARE>("bare, 8-byte keys", false, 0),
                             match<BARE>("bare, strings", true, 0),
                             match<MEMO>("memo", true, 0),
                             match<SERVER>("server", true, 0),
                             match<SERVER>("server, two threads", true, 2),
                             match<SESSIONS>("session store", true, 0),
                             match<SESSIONS>("session store, two threads", true, 2)};
    std::vector<Row> rows;
    std::vector<std::vector<double>> speeds(std::size(matches));
    for (const Match &m : matches)
        rows.push_back({m.name});
    for (const size_t capacity : EVERYDAY_CAPACITIES) {
        const Ids ids = everyday_ids(capacity, length_of(steady_course(capacity, 0)));
        const Stream words = Stream::of_words(ids, scramble);
        const Stream texts = Stream::of_texts(ids, everyday_text);
        for (size_t i = 0; i < rows.size(); i++) {
            const Stream *const stream = matches[i].texts ? &texts : &words;
            const std::vector<Timing> t =
                race({{matches[i].ours, stream}, {matches[i].other, stream}},
                     steady_course(capacity, matches[i].threads));
            speeds[i].push_back(t[1].median / t[0].median);
            rows[i].push_back(format("%.2f (%.0f ns)", speeds[i].back(), t[0].median));
        }
    }
    print_header("This revision's speed over the other's, and its own time a request.",
                 {"cache", "2,000", "20,000", "200,000", "mean"});
    for (size_t i = 0; i < rows.size(); i++) {
        rows[i].push_back(format("%.2f", geometric_mean(speeds[i])));
        print_row(rows[i]);
    }
}
