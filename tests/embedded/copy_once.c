/* The program whose code is measured: it creates a cache, puts and gets a copy, and destroys it. */
#include "small_cache.h"

int main(void)
{
    if (!small_open())
        return 1;
    uint32_t value = 0;
    const bool worked = small_put(1, 2) && small_get(1, &value);
    small_close();
    return !worked || value != 2;
}
