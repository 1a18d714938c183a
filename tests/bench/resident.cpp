// The section on memory that a cache keeps beyond its entries. Every cache has copy_values and
// count_bytes, and every figure comes from a process of its own.
#include "resident.hpp"
#include "clocked_cache.hpp"
#include "page_size.hpp"
#include "report.hpp"

#include <algorithm>
#include <cstdlib>
#include <deque>
#include <pthread.h>
#include <sys/resource.h>

namespace
{

enum class Source { OWN_HEAP, MALLOC };

telru_options counting_options(uint64_t budget, Source source = Source::OWN_HEAP)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = options.count_bytes = true;
    options.max_weight = budget;
    if (source == Source::MALLOC) {
        options.allocator.allocate = [](size_t size, void *) { return malloc(size); };
        options.allocator.deallocate = [](void *block, size_t, void *) { free(block); };
    }
    return options;
}

// The bytes of every value. They are made before the measuring processes, so none counts them.
const std::vector<char> &filler()
{
    static const std::vector<char> bytes(MIB, 'v');
    return bytes;
}

telru_status put_sized(telru_cache *cache, uint64_t key, size_t size, uint64_t ttl_ms = 0)
{
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    how.ttl_ms = ttl_ms;
    return telru_put_copy(cache, &key, sizeof key, filler().data(), size, &how);
}

struct Churn {
    double nanoseconds;   // a put
    double most_resident; // over the budget
};

Churn churn_large_values(Source source)
{
    constexpr uint64_t BUDGET = 16 * MIB;
    constexpr uint64_t WARM_UP = 200;
    constexpr uint64_t PUTS = 1000;
    const double before = resident_bytes();
    const telru_options options = counting_options(BUDGET, source);
    const OwnedCache cache(TELRU_UNLIMITED, &options);
    Churn churn = {0, 0};
    for (uint64_t key = 0; key < WARM_UP + PUTS; key++) {
        const size_t size = 100000 + scramble(key) % 900001;
        const double time = nanoseconds([&] { require(put_sized(cache.get(), key, size)); });
        churn.nanoseconds += key < WARM_UP ? 0 : time / PUTS;
        if (key % 10 == 0)
            churn.most_resident =
                std::max(churn.most_resident, (resident_bytes() - before) / BUDGET);
    }
    return churn;
}

void print_large_values()
{
    std::vector<double> costs;
    double most_resident = 0;
    for (int run = 0; run < 5; run++) {
        const Churn own = in_new_process([] { return churn_large_values(Source::OWN_HEAP); });
        const Churn other = in_new_process([] { return churn_large_values(Source::MALLOC); });
        costs.push_back(own.nanoseconds / other.nanoseconds);
        most_resident = std::max(most_resident, own.most_resident);
    }
    const Timing cost = summarise(costs);
    print_row({"a full 16 MiB budget, values of 0.1 to 1 MB", "a put's time over that with malloc",
               format("%.2f ±%.0f%%", cost.median, 100 * cost.spread)});
    print_row({"the same", "most resident, over the budget", format("%.2f", most_resident)});
}

struct Remains {
    double resident;
    uint64_t weight;
};

Remains expire_scattered_then_adjacent()
{
    const double before = resident_bytes();
    ClockedCache cache(TELRU_UNLIMITED, counting_options(1024 * MIB));
    for (uint64_t key = 0; key < 4000; key++)
        require(put_sized(cache.get(), key, 10000, key % 2 == 0 ? 1000 : TELRU_FOREVER));
    for (uint64_t key = 4000; key < 4400; key++)
        require(put_sized(cache.get(), key, MIB, 2000));
    for (const size_t due : {2000, 400}) {
        cache.advance(1000);
        if (telru_purge_expired(cache.get()) != due)
            throw std::runtime_error("the purge removed the wrong number");
    }
    return {resident_bytes() - before, telru_weight(cache.get())};
}

// Every twentieth key stays, so no gap is long. Afterwards the cache is only read.
Remains thin_out(bool by_purge)
{
    const auto stays = [](uint64_t key) { return key % 20 == 0; };
    const double before = resident_bytes();
    telru_options options = counting_options(128 * MIB);
    options.compact = true;
    ClockedCache cache(TELRU_UNLIMITED, options);
    uint64_t count = 0;
    for (; telru_weight(cache.get()) < 119 * MIB; count++)
        require(put_sized(cache.get(), count, 200, by_purge && !stays(count) ? 1000 : 0));
    if (by_purge) {
        cache.advance(1000);
        telru_purge_expired(cache.get());
    }
    for (uint64_t key = 0; !by_purge && key < count; key++)
        require(stays(key) ? TELRU_OK : telru_remove(cache.get(), &key, sizeof key));
    for (uint64_t key = 0; key < count; key++) {
        if ((telru_get(cache.get(), &key, sizeof key) != nullptr) != stays(key))
            throw std::runtime_error("the wrong entries stayed");
    }
    return {resident_bytes() - before, telru_weight(cache.get())};
}

template <typename Measure> void print_remains(const char *name, const Measure &measure)
{
    const Remains remains = in_new_process(measure);
    print_row({name, format("MiB resident, for %.0f", static_cast<double>(remains.weight) / MIB),
               format("%.1f", remains.resident / MIB)});
}

// Makes one more cache, which lasts as long as the process. Returns false if memory ran out.
template <typename Use> bool add_cache(const telru_options &options, const Use &use)
{
    telru_cache *cache = nullptr;
    telru_status status = telru_create(&cache, TELRU_UNLIMITED, &options);
    if (status == TELRU_OK)
        status = use(cache);
    if (status != TELRU_NO_MEMORY)
        require(status);
    return status == TELRU_OK;
}

// The limit comes on top of what the benchmark and its peers' libraries have mapped already.
size_t caches_in_a_gibibyte(Source source)
{
    rlim_t pages = 0;
    std::ifstream("/proc/self/statm") >> pages;
    const rlim_t bytes = pages * static_cast<rlim_t>(getpagesize()) + 1024 * MIB;
    const rlimit limit = {bytes, bytes};
    if (pages == 0 || setrlimit(RLIMIT_AS, &limit) != 0)
        throw std::runtime_error("cannot limit the address space");
    const telru_options options = counting_options(MIB, source);
    const auto fill = [](telru_cache *cache) {
        telru_status status = TELRU_OK;
        for (uint64_t key = 0; key < 150 && status == TELRU_OK; key++)
            status = put_sized(cache, key, 1000);
        return status;
    };
    size_t count = 0;
    while (add_cache(options, fill))
        count++;
    return count;
}

void print_address_space()
{
    print_row({"caches of 150 KB in 1 GiB of address space", "how many fit",
               count_text(in_new_process([] { return caches_in_a_gibibyte(Source::OWN_HEAP); }))});
    print_row({"the same with malloc", "how many fit",
               count_text(in_new_process([] { return caches_in_a_gibibyte(Source::MALLOC); }))});
}

constexpr size_t CROWD = 80000;

struct Crowd {
    size_t caches;
    double resident; // bytes a cache, when last sampled
    bool was_cut_short;
    bool can_start_thread;
};

// In each cache a small value replaces the large one. The run stops before it endangers the
// machine, as it would if every cache kept the large value's memory.
Crowd crowd_of_caches()
{
    const double before = resident_bytes();
    const telru_options options = counting_options(MIB);
    const auto use = [](telru_cache *cache) {
        const telru_status status = put_sized(cache, 0, size_t{130} * 1024);
        return status == TELRU_OK ? put_sized(cache, 0, 100) : status;
    };
    Crowd crowd = {};
    while (crowd.caches < CROWD && !crowd.was_cut_short && add_cache(options, use)) {
        if (++crowd.caches % 4000 == 0) {
            const double resident = resident_bytes() - before;
            crowd.resident = resident / static_cast<double>(crowd.caches);
            crowd.was_cut_short = crowd.caches < CROWD && resident > 3072 * MIB;
        }
    }
    pthread_t thread;
    const auto nothing = [](void *) -> void * { return nullptr; };
    crowd.can_start_thread = pthread_create(&thread, nullptr, nothing, nullptr) == 0 &&
                             pthread_join(thread, nullptr) == 0;
    return crowd;
}

void print_crowd()
{
    const Crowd crowd = in_new_process(crowd_of_caches);
    print_row({count_text(CROWD) + " caches that each once held 130 KiB", "how many work",
               count_text(crowd.caches) + (crowd.was_cut_short ? ", stopped at 3 GiB" : "")});
    print_row({"the same", "KiB resident a cache", format("%.1f", crowd.resident / 1024)});
    print_row({"the same", "a thread can still start", crowd.can_start_thread ? "yes" : "no"});
}

double caches_limited_by_count()
{
    constexpr size_t VALUE_SIZE = 1000;
    const double before = resident_bytes();
    const telru_options options = counting_options(0);
    std::deque<OwnedCache> caches;
    double weight = 0;
    while (caches.size() < 100) {
        telru_cache *const cache = caches.emplace_back(TELRU_UNLIMITED, &options).get();
        require(put_sized(cache, 0, VALUE_SIZE));
        const size_t capacity = 24 * MIB / 10 / telru_weight(cache);
        require(telru_resize(cache, capacity));
        for (uint64_t key = 1; key < 2 * capacity; key++)
            require(put_sized(cache, key, VALUE_SIZE));
        weight += static_cast<double>(telru_weight(cache));
    }
    return (resident_bytes() - before) / weight;
}

double lower_on_large_pages()
{
    fake_page_size(65536);
    const double resident = resident_after_lowering();
    if (!was_fake_page_size_read())
        throw std::runtime_error("the library did not ask sysconf for the page size");
    return resident;
}

} // namespace

void report_resident()
{
    keep(filler().data());
    print_header("Memory beyond the entries, with copy_values and count_bytes.",
                 {"load", "figure", "result"});
    print_large_values();
    print_remains("2,000 scattered values of 10 KB expire, then 400 adjacent ones of 1 MiB",
                  expire_scattered_then_adjacent);
    print_remains("compact; 95% of 119 MiB of 200-byte values are purged",
                  [] { return thin_out(true); });
    print_remains("the same are removed", [] { return thin_out(false); });
    print_address_space();
    print_crowd();
    print_row({"100 caches of 2.4 MiB, limited by count", "resident, over their weight",
               format("%.2f", in_new_process(caches_limited_by_count))});
    print_row({"compact; 256 MiB of 4,096 bytes, lowered to 16 MiB", "resident, over the budget",
               format("%.2f", in_new_process(resident_after_lowering))});
    print_row({"the same, told that pages are 64 KiB", "resident, over the budget",
               format("%.2f", in_new_process(lower_on_large_pages))});
}
