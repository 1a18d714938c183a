// A user's program in C++.
#include <telru/telru.hpp>

#include <cstdio>

int main()
{
    try {
        telru::cache<std::string, std::string> words(10);
        return std::puts(words.get_or_load("it", [] { return "it works"; })->c_str()) < 0;
    } catch (const std::exception &) {
        return 1;
    }
}
