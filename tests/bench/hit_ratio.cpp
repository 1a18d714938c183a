// The section on hit ratio: both policies on the real traces, and its chart.
#include "contender_telru.hpp"
#include "report.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <unordered_set>

namespace
{

struct Point {
    size_t capacity;
    double percent[2]; // LRU, adaptive
};

struct Curve {
    std::string name;
    std::vector<Point> points;
};

template <unsigned CHOSEN>
double hit_percent(const Stream &stream, size_t count, size_t capacity, bool sharded)
{
    const size_t hits = make_telru<CHOSEN>({capacity, false, sharded})->run(stream.slice(0, count));
    return 100 * static_cast<double>(hits) / static_cast<double>(count);
}

// Capacities double from 16 until every key would fit.
Curve measure(const Trace &trace)
{
    const Stream stream = Stream::of_words(trace.ids, scramble);
    const size_t count = trace.ids.size();
    const size_t keys = std::unordered_set<uint64_t>(trace.ids.begin(), trace.ids.end()).size();
    Curve curve = {trace.name, {}};
    for (size_t capacity = 16; capacity < keys; capacity *= 2) {
        const Point point = {capacity,
                             {hit_percent<0>(stream, count, capacity, false),
                              hit_percent<ADAPTIVE>(stream, count, capacity, false)}};
        const double gain = point.percent[1] - point.percent[0];
        print_row(
            {trace.name, count_text(capacity), format("%.2f", point.percent[0]),
             format(gain < 0 ? "**%+.2f**" : "%+.2f", gain),
             format("%+.2f", hit_percent<0>(stream, count, capacity, true) - point.percent[0]),
             format("%+.2f",
                    hit_percent<ADAPTIVE>(stream, count, capacity, true) - point.percent[0])});
        curve.points.push_back(point);
    }
    return curve;
}

void draw_panel(std::ofstream &svg, const Curve &curve, double left)
{
    const auto x = [&](size_t i) {
        return left + 130.0 * static_cast<double>(i) / static_cast<double>(curve.points.size() - 1);
    };
    const auto y = [](double percent) { return 230 - 1.6 * percent; };
    svg << format("<rect x='%.0f' y='70' width='130' height='160' fill='none' stroke='#ccc'/>",
                  left)
        << format("<text x='%.0f' y='63' text-anchor='middle'>%s</text>", left + 65,
                  curve.name.c_str())
        << format("<text x='%.0f' y='246'>16</text>", left)
        << format("<text x='%.0f' y='246' text-anchor='end'>%s</text>\n", left + 130,
                  count_text(curve.points.back().capacity).c_str());
    for (size_t policy = 0; policy < 2; policy++) {
        svg << format("<polyline fill='none' stroke-width='2' stroke='%s' points='",
                      policy ? "#1f6fb4" : "#8a9097");
        for (size_t i = 0; i < curve.points.size(); i++)
            svg << format("%.1f,%.1f ", x(i), y(curve.points[i].percent[policy]));
        svg << "'/>\n";
    }
    for (size_t i = 0; i < curve.points.size(); i++) {
        const Point &point = curve.points[i];
        if (point.percent[1] < point.percent[0])
            svg << format("<circle cx='%.1f' cy='%.1f' r='3' fill='#c9302c'/>\n", x(i),
                          y(point.percent[1]));
    }
}

void write_curves(const std::string &path, const std::vector<Curve> &curves)
{
    std::ofstream svg(path);
    svg << format("<svg xmlns='http://www.w3.org/2000/svg' width='%zu' height='260' "
                  "font-family='sans-serif' font-size='12'>\n",
                  50 + std::max<size_t>(curves.size(), 4) * 145)
        << "<rect width='100%' height='100%' fill='white'/>\n"
        << "<text x='12' y='20' font-weight='bold'>Hit ratio by capacity in entries (log "
           "scale)</text>\n"
        << "<text x='12' y='38' fill='#1f6fb4'>adaptive</text><text x='80' y='38' "
           "fill='#6b7178'>LRU</text>"
        << "<text x='120' y='38' fill='#c9302c'>dots: adaptive loses</text>\n";
    for (int percent = 0; percent <= 100; percent += 50)
        svg << format("<text x='44' y='%.0f' text-anchor='end'>%d%%</text>\n", 234 - 1.6 * percent,
                      percent);
    for (size_t i = 0; i < curves.size(); i++)
        draw_panel(svg, curves[i], 50 + 145 * static_cast<double>(i));
    if (!(svg << "</svg>\n" << std::flush))
        throw std::runtime_error("cannot write " + path);
}

} // namespace

void report_hit_ratio()
{
    print_header("Hit ratio in percent, and the others' gain over it in points. Bold is a loss.",
                 {"trace", "capacity", "LRU", "adaptive", "LRU, up to 16 shards",
                  "adaptive, up to 16 shards"});
    std::vector<Curve> curves;
    for (const Trace &trace : traces())
        curves.push_back(measure(trace));
    if (!curves.empty())
        write_curves("hit-ratio.svg", curves);
}
