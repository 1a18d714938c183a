#include "small_cache.h"

#include <telru/telru.h>

static telru_cache *cache;

bool small_open(void)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    return telru_create(&cache, SMALL_CAPACITY, &options) == TELRU_OK;
}

bool small_put(uint32_t key, uint32_t value)
{
    return telru_put_copy(cache, &key, sizeof key, &value, sizeof value, NULL) == TELRU_OK;
}

bool small_get(uint32_t key, uint32_t *value)
{
    return telru_get_copy(cache, &key, sizeof key, value, sizeof *value, NULL) == TELRU_OK;
}

void small_close(void)
{
    telru_destroy(cache);
}
