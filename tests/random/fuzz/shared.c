/* The input chooses calls on a shared cache, and is then restored into one as a saved file. */
#include "target.h"

#include "comparison.h"
#include "images.h"
#include "workers.h"

static void restore_scratch(size_t size)
{
    telru_options options = DEFAULTS;
    options.policy = size % 3 == 0 ? TELRU_POLICY_ADAPTIVE : TELRU_POLICY_LRU;
    options.idle_ms = size % 2 * 1000;
    options.wipe = size % 7 < 3;
    telru_shm *const shm = make_shm(16 * KIB, &options);
    const telru_status status = telru_shm_restore(shm, scratch_path());
    if (status == TELRU_OK ? count_by_walking(shm) > telru_shm_size(shm)
                           : status != TELRU_BAD_FILE || telru_shm_size(shm) != 0)
        abort();
    telru_shm_destroy(shm);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    require_sharing();
    (void)compare_caches((dice){.bytes = bytes, .left = size}, (int)(size / 6), size % 4 != 0);
    restore_both_ways(bytes, size, restore_scratch);
    return 0;
}
