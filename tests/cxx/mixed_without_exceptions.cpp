// The unit of test_cxx_mixed that is built with -fno-exceptions.
#include "mixed.hpp"

int load_and_update_without_exceptions(int (&load)(), std::optional<int> (&step)(const int *))
{
    return load_and_update(1, load, step);
}
