/* A user's program, valid as C99 and as C++11. It uses each C header and every INIT macro. */
#include <telru/collection.h>
#include <telru/shm.h>
#include <telru/telru.h>
#include <telru/typed.h>

#include <stdio.h>

/* cppcheck-suppress ctunullpointer ; it takes the functions of one line for one function */
TELRU_DEFINE(numbers, int, int)

static bool sharing_works(void)
{
    telru_shm *shared = NULL;
    const telru_status status = telru_shm_create(&shared, 1 << 20, NULL);
#ifdef _WIN32
    return status == TELRU_UNSUPPORTED;
#else
    const bool works = status == TELRU_OK &&
                       telru_shm_put(shared, "key", 3, "value", 5, NULL) == TELRU_OK &&
                       telru_shm_size(shared) == 1;
    telru_shm_destroy(shared);
    return works;
#endif
}

int main(void)
{
    telru_options options = TELRU_OPTIONS_INIT;
    telru_put_options how = TELRU_PUT_OPTIONS_INIT;
    telru_stats stats = TELRU_STATS_INIT;
    telru_collection_options collection_options = TELRU_COLLECTION_OPTIONS_INIT;
    telru_cache *cache = NULL;
    telru_collection *collection = NULL;
    numbers *typed = NULL;
    options.thread_safe = true;
    const bool works =
        telru_create(&cache, TELRU_UNLIMITED, &options) == TELRU_OK &&
        telru_put_with(cache, "key", 3, &how, &how) == TELRU_OK &&
        telru_get_str(cache, "key") == &how && telru_get_stats(cache, &stats) == TELRU_OK &&
        stats.hits == 1 && numbers_create(&typed, 1, NULL) == TELRU_OK &&
        numbers_put(typed, 1, 2) == TELRU_OK &&
        telru_collection_create(&collection, 1, &collection_options) == TELRU_OK && sharing_works();
    telru_collection_destroy(collection);
    numbers_destroy(typed);
    telru_destroy(cache);
    return works && printf("telru %s works\n", telru_version()) > 0 ? 0 : 1;
}
