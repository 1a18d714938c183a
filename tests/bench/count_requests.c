/*
 * Requests for callgrind to count: get, then put on a miss, in a plain cache of 1,000. It uses only
 * calls that every revision has, so that any two can be compared.
 */
#include <telru/telru.h>

#include <math.h>
#include <stdio.h>

enum { CAPACITY = 1000, KEYS = 10 * CAPACITY, REQUESTS = 1000000 };

int main(void)
{
    telru_cache *cache = NULL;
    if (telru_create(&cache, CAPACITY, NULL) != TELRU_OK)
        return 1;
    uint64_t state = 1;
    for (int i = 0; i < REQUESTS; i++) {
        state = state * UINT64_C(6364136223846793005) + 1;
        /* The inverse of the continuous Zipf distribution of exponent 0.9. */
        const double uniform = ldexp((double)(state >> 11U), -53);
        const uint64_t key = (uint64_t)pow(1 + uniform * (pow(KEYS, 0.1) - 1), 10);
        void *value = NULL;
        if (telru_ref(cache, &key, sizeof key, &value) != TELRU_OK &&
            telru_put(cache, &key, sizeof key, cache) != TELRU_OK)
            return 1;
    }
    telru_destroy(cache);
    return printf("%d\n", REQUESTS) < 0;
}
