/* A shared cache's options, its creation without a path, and its destruction. */
#include "shm/create.h"

#include "call/cache.h"
#include "parts/growable.h"

#include <errno.h>
#include <stdlib.h>

enum { DEFAULT_SHARDS = 16, SMALLEST_SHARD = 256 * 1024 };

/* Each range of bytes runs up to the next field, so it has any padding. */
#define OPTION_RANGE(first, next)                                                                  \
    {                                                                                              \
        offsetof(telru_options, first), offsetof(telru_options, next)                              \
    }

/* The options that a shared cache takes. A field that is not listed must be zero. */
static const struct {
    uint8_t start;
    uint8_t end;
} SHARED_OPTIONS[] = {
    OPTION_RANGE(struct_size, deleter),
    OPTION_RANGE(context, allocator),
    OPTION_RANGE(thread_safe, max_weight),
    OPTION_RANGE(default_ttl_ms, clock),
    OPTION_RANGE(clock, shards),
    OPTION_RANGE(shards, max_entry_weight),
    OPTION_RANGE(idle_ms, refresh_ahead_ms),
    OPTION_RANGE(hash_seed, policy),
    OPTION_RANGE(policy, copy_values),
    OPTION_RANGE(copy_values, count_bytes),
    OPTION_RANGE(count_bytes, keep_held),
    /* With short enums there is padding here. */
    {offsetof(telru_options, reserved) + 1, offsetof(telru_options, refresh_retry_ms)},
    OPTION_RANGE(compact, soft_limits),
    OPTION_RANGE(wipe, refresh_after_percent)};

static bool suit_sharing(const telru_options *options)
{
    uint8_t others[sizeof *options];
    memcpy(others, options, sizeof others);
    for (size_t i = 0; i < sizeof SHARED_OPTIONS / sizeof *SHARED_OPTIONS; i++)
        memset(others + SHARED_OPTIONS[i].start, 0,
               (size_t)(SHARED_OPTIONS[i].end - SHARED_OPTIONS[i].start));
    return is_all_zero(others, sizeof others) &&
           (options->policy == TELRU_POLICY_LRU || options->policy == TELRU_POLICY_ADAPTIVE);
}

static bool build_can_share(const telru_options *options)
{
    return HAS_SHARING && (HAS_ADAPTIVE || options->policy == TELRU_POLICY_LRU) &&
           supports_lifetime(options, options->default_ttl_ms) &&
           supports_lifetime(options, options->idle_ms);
}

static size_t count_shards(size_t asked, size_t bytes)
{
    size_t count = TELRU_MAX_SHARDS;
    while (count > 1 &&
           (count > (asked != 0 ? asked : DEFAULT_SHARDS) || bytes / count < SMALLEST_SHARD))
        count /= 2;
    return count;
}

telru_status telru_begin_shared(telru_shm **out, size_t bytes, const telru_options *options,
                                size_t header_size)
{
    telru_options chosen = TELRU_OPTIONS_INIT;
    /* With a path, other programs would call the clock at this one's address. */
    if (!growable_read(&chosen, OPTIONS_SIZES, options) || !suit_sharing(&chosen) ||
        (header_size != 0 && (chosen.clock || chosen.context)))
        return TELRU_INVALID;
    if (!build_can_share(&chosen))
        return TELRU_UNSUPPORTED;
    telru_shm *const shm = bytes <= PTRDIFF_MAX ? malloc(sizeof *shm) : NULL;
    if (!shm)
        return TELRU_NO_MEMORY;
    *shm = (telru_shm){.header_size = header_size,
                       .settings = {bytes, count_shards(chosen.shards, bytes),
                                    chosen.default_ttl_ms, chosen.idle_ms, chosen.hash_seed,
                                    (uint32_t)chosen.policy, chosen.wipe},
                       .clock = chosen.clock,
                       .context = chosen.context};
    telru_choose_seed(&shm->seed, chosen.hash_seed);
    *out = shm;
    return TELRU_OK;
}

telru_status telru_finish_shared(telru_shm **out, telru_status status)
{
    if (status != TELRU_OK) {
        const int cause = errno;
        telru_shm_destroy(*out);
        *out = NULL;
        errno = cause;
    }
    return status;
}

void telru_unmap_shards(telru_shm *shm)
{
    if (shm->shards)
        telru_shared_unmap((char *)shm->shards - shm->header_size, telru_mapping_size(shm));
    shm->shards = NULL;
}

telru_status telru_shm_create(telru_shm **out, size_t bytes, const telru_options *options)
{
    if (!out)
        return TELRU_INVALID;
    *out = NULL;
    const telru_status status = telru_begin_shared(out, bytes, options, 0);
    if (status != TELRU_OK)
        return status;
    telru_shm *const shm = *out;
    shm->shards = telru_shared_map(telru_mapping_size(shm));
    return telru_finish_shared(out, shm->shards ? telru_start_shards(shm) : TELRU_NO_MEMORY);
}

void telru_shm_destroy(telru_shm *shm)
{
    if (telru_may_enter(shm) != TELRU_OK)
        return;
    telru_unmap_shards(shm);
    free(shm);
}
