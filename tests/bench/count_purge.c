/* A purge for callgrind to count: 1,000 expired entries, spread among as many live ones as asked.
 */
#include <telru/telru.h>

#include <stdio.h>
#include <stdlib.h>

enum { EXPIRED = 1000 };

static uint64_t read_clock(void *now)
{
    return *(const uint64_t *)now;
}

int main(int argc, char **argv)
{
    uint64_t now = 0;
    telru_options options = TELRU_OPTIONS_INIT;
    options.clock = read_clock;
    options.context = &now;
    telru_cache *cache = NULL;
    if (argc != 2 || telru_create(&cache, TELRU_UNLIMITED, &options) != TELRU_OK)
        return 1;
    const uint64_t keys = strtoull(argv[1], NULL, 10) + EXPIRED;
    for (uint64_t key = 0; key < keys; key++) {
        telru_put_options how = TELRU_PUT_OPTIONS_INIT;
        how.ttl_ms = (key % (keys / EXPIRED) == 0 ? 1 : 2000000) + key * 2654435761U % 999983;
        if (telru_put_with(cache, &key, sizeof key, NULL, &how) != TELRU_OK)
            return 1;
    }
    now = 1000000;
    const size_t purged = telru_purge_expired(cache);
    telru_destroy(cache);
    return purged != EXPIRED || printf("%d\n", EXPIRED) < 0;
}
