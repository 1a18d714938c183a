#include "report.hpp"

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <fstream>
#include <iostream>

std::string format(const char *pattern, ...) // NOLINT(cert-dcl50-cpp): the compiler checks it
{
    char text[512];
    va_list arguments;
    va_start(arguments, pattern);
    // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): it is started just above
    (void)vsnprintf(text, sizeof text, pattern, arguments);
    va_end(arguments);
    return text;
}

std::string count_text(size_t count)
{
    std::string text = std::to_string(count);
    for (size_t end = text.size(); end > 3; end -= 3)
        text.insert(end - 3, ",");
    return text;
}

std::string ratio_text(double peer, double telru)
{
    if (peer == 0)
        return "-";
    return peer < telru ? format("**%.2f**", peer / telru) : format("%.2f", peer / telru);
}

void print_header(const std::string &title, const Row &columns)
{
    std::cout << '\n' << title << "\n\n";
    print_row(columns);
    Row rule(columns.size(), "--:");
    rule[0] = "---";
    print_row(rule);
}

void print_row(const Row &cells)
{
    for (const std::string &cell : cells)
        std::cout << "| " << cell << ' ';
    std::cout << '|' << std::endl;
}

void write_chart(const std::string &path, std::vector<Bar> bars)
{
    std::sort(bars.begin(), bars.end(),
              [](const Bar &a, const Bar &b) { return a.nanoseconds < b.nanoseconds; });
    std::ofstream svg(path);
    svg << format("<svg xmlns='http://www.w3.org/2000/svg' width='640' height='%zu' "
                  "font-family='sans-serif' font-size='13'>\n",
                  64 + bars.size() * 26)
        << "<rect width='100%' height='100%' fill='white'/>\n"
        << "<text x='12' y='22' font-weight='bold'>Nanoseconds a request (shorter is "
           "better)</text>\n"
        << "<text x='12' y='40' fill='#555'>Zipf, 8-byte keys, geometric mean over three "
           "capacities</text>\n";
    size_t y = 54;
    for (const Bar &bar : bars) {
        const double width = 440 * bar.nanoseconds / bars.back().nanoseconds;
        svg << format("<text x='132' y='%zu' text-anchor='end'>%s</text>", y + 14, bar.name.c_str())
            << format("<rect x='140' y='%zu' width='%.0f' height='19' fill='%s'/>", y, width,
                      bar.ours ? "#1f6fb4" : "#a8adb3")
            << format("<text x='%.0f' y='%zu'>%.0f</text>\n", 146 + width, y + 14, bar.nanoseconds);
        y += 26;
    }
    if (!(svg << "</svg>\n" << std::flush))
        throw std::runtime_error("cannot write " + path);
}
