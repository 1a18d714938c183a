#include "race.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <thread>

Timing summarise(std::vector<double> samples)
{
    if (samples.empty())
        return {0, 0};
    std::sort(samples.begin(), samples.end());
    const size_t outer = samples.size() / 4;
    const double median = samples[samples.size() / 2];
    return {median, (samples[samples.size() - 1 - outer] - samples[outer]) / 2 / median};
}

double median_of(size_t runs, const std::function<double()> &measure)
{
    std::vector<double> samples(runs);
    std::generate(samples.begin(), samples.end(), measure);
    return summarise(samples).median;
}

double geometric_mean(const std::vector<double> &values)
{
    double product = 1;
    for (const double value : values)
        product *= value;
    return std::pow(product, 1 / static_cast<double>(values.size()));
}

Course steady_course(size_t capacity, size_t threads)
{
    return {capacity, std::max(5 * capacity, TURN), TURN, threads};
}

size_t length_of(const Course &course)
{
    return course.warm_up + ROUNDS * course.turn;
}

void check_hits(const Entrant &entrant, size_t hits, std::optional<size_t> &agreed)
{
    if (entrant.exact && hits != (agreed = agreed.value_or(hits)))
        throw std::runtime_error(std::string(entrant.name) + " disagrees on the hit count");
}

static void run_shared(Contender &cache, const Stream &stream, size_t start, const Course &course)
{
    const size_t share = course.turn / course.threads;
    std::vector<std::thread> threads;
    for (size_t i = 0; i < course.threads; i++)
        threads.emplace_back([&, i] { cache.run(stream.slice(start + i * share, share)); });
    for (std::thread &thread : threads)
        thread.join();
}

std::vector<Timing> race(const std::vector<Lane> &lanes, const Course &course)
{
    std::vector<Made> caches(lanes.size());
    std::vector<std::vector<double>> samples(lanes.size());
    for (size_t round = 0; round < ROUNDS; round++) {
        const size_t start = course.warm_up ? course.warm_up + round * course.turn : 0;
        std::optional<size_t> agreed;
        for (size_t i = 0; i < lanes.size(); i++) {
            const Entrant &entrant = lanes[i].entrant;
            const Stream &stream = *lanes[i].stream;
            Made &cache = caches[i];
            if (round == 0 || course.warm_up == 0) {
                cache = entrant.make({course.capacity, stream.has_texts(), course.threads != 0});
                if (cache)
                    cache->run(stream.slice(0, course.warm_up));
            }
            if (!cache)
                continue;
            size_t hits = 0;
            const double time = nanoseconds([&] {
                if (course.threads)
                    run_shared(*cache, stream, start, course);
                else
                    hits = cache->run(stream.slice(start, course.turn));
            });
            samples[i].push_back(time / static_cast<double>(course.turn));
            check_hits(entrant, hits, agreed);
        }
    }
    std::vector<Timing> timings(lanes.size());
    std::transform(samples.begin(), samples.end(), timings.begin(), summarise);
    return timings;
}
