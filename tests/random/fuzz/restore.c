/* Restores the input into an ordinary cache. */
#include "target.h"

#include "images.h"
#include "ledger.h"

#include <stdlib.h>

static void restore_scratch(size_t size)
{
    ledger accounts = {0};
    telru_options options = TELRU_OPTIONS_INIT;
    options.allocator = ledger_allocator(&accounts);
    options.copy_values = true;
    options.count_bytes = size % 2 != 0;
    options.policy = size % 3 == 0 ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.prefer_small = size % 6 == 0;
    options.wipe = size % 7 < 3;
    options.refresh_ahead_ms = TELRU_FOREVER;
    options.refresh_after_percent = (uint8_t)(size % 11 * 9);
    options.max_weight = size % 5 * 200;
    telru_cache *cache = NULL;
    if (telru_create(&cache, 4, &options) != TELRU_OK)
        abort();
    const size_t requests = accounts.requests;
    const telru_status status = telru_restore(cache, scratch_path());
    const bool is_sound =
        status == TELRU_OK ? telru_size(cache) <= 4 && (options.max_weight == 0 ||
                                                        telru_weight(cache) <= options.max_weight)
                           : status == TELRU_BAD_FILE && accounts.requests == requests;
    telru_destroy(cache);
    if (!is_sound || accounts.bytes != 0)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    restore_both_ways(bytes, size, restore_scratch);
    return 0;
}
