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

std::string workload_label(const std::string &workload, bool texts)
{
    return workload + (texts ? ", strings" : ", 8 bytes");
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
