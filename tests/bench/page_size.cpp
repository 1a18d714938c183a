// The executable's sysconf takes the place of libc's for the shared library.
#include "page_size.hpp"

#include <dlfcn.h>
#include <unistd.h>

namespace
{

long false_page_size = 0;
bool false_page_size_was_read = false;

} // namespace

void fake_page_size(long bytes)
{
    false_page_size = bytes;
}

bool was_fake_page_size_read()
{
    return false_page_size_was_read;
}

extern "C" __attribute__((visibility("default"))) long sysconf(int name) noexcept
{
    if (name == _SC_PAGESIZE && false_page_size != 0) {
        false_page_size_was_read = true;
        return false_page_size;
    }
    static const auto real = reinterpret_cast<long (*)(int)>(dlsym(RTLD_NEXT, "sysconf"));
    return real(name);
}
