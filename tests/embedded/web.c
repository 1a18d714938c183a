/* For Emscripten: uses the clock, entropy and files that it has, and is refused threads. */
#include <telru/telru.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check(condition, #condition)

static void check(bool holds, const char *condition)
{
    if (holds)
        return;
    (void)fprintf(stderr, "FAILED: %s\n", condition);
    exit(EXIT_FAILURE);
}

int main(void)
{
    telru_cache *cache = NULL;
    telru_options options = TELRU_OPTIONS_INIT;
    options.thread_safe = true;
    CHECK(telru_create(&cache, 5000, &options) == TELRU_UNSUPPORTED);
    options.thread_safe = false;
    options.copy_values = true;
    options.default_ttl_ms = 3600000;
    options.policy = TELRU_POLICY_ADAPTIVE;
    CHECK(telru_create(&cache, 5000, &options) == TELRU_OK);
    for (unsigned key = 0; key < 20000; key++)
        CHECK(telru_put_copy(cache, &key, sizeof key, &key, sizeof key, NULL) == TELRU_OK);
    CHECK(telru_put_copy(cache, "key", 3, "value", 5, NULL) == TELRU_OK);

    CHECK(telru_save(cache, "saved.telru") == TELRU_OK);
    CHECK(telru_flush(cache) == TELRU_OK);
    CHECK(telru_restore(cache, "saved.telru") == TELRU_OK);
    char value[6] = "";
    CHECK(telru_get_copy(cache, "key", 3, value, sizeof value, NULL) == TELRU_OK);
    CHECK(telru_size(cache) == 5000 && strcmp(value, "value") == 0);

    CHECK(telru_touch(cache, "key", 3, 20) == TELRU_OK);
    while (telru_contains(cache, "key", 3))
        continue;
    CHECK(telru_purge_expired(cache) == 1);
    telru_destroy(cache);
    return puts("passed") < 0;
}
