#include "block_cache.h"

/* The cache, its table, its timers and the blocks are all in here. */
static unsigned char memory[12 * 1024];
static telru_cache *cache;

/* A 32-bit counter is no clock: when it wraps, time goes back and entries stop expiring. So this
 * widens it to 64 bits. The unsigned difference between two readings is right across a wrap too, as
 * long as they are less than one whole turn apart. Divide only the widened count. */
uint64_t blocks_now_ms(void)
{
    static uint32_t last_ticks;
    static uint64_t microseconds;
    const uint32_t ticks = board_ticks();
    microseconds += (uint32_t)(ticks - last_ticks);
    last_ticks = ticks;
    return microseconds / 1000;
}

static uint64_t read_clock(void *context)
{
    (void)context;
    return blocks_now_ms();
}

telru_status blocks_start(void)
{
    telru_options options = TELRU_OPTIONS_INIT;
    options.copy_values = true;
    options.default_ttl_ms = BLOCK_LIFETIME_MS;
    options.clock = read_clock;
    /* The array is the only limit: a put evicts until its block fits. */
    return telru_create_in(&cache, memory, sizeof memory, TELRU_UNLIMITED, &options);
}

telru_status blocks_read(uint32_t number, flash_block *block)
{
    if (number >= BLOCK_COUNT)
        return TELRU_INVALID;
    const telru_status status =
        telru_get_copy(cache, &number, sizeof number, block, sizeof *block, NULL);
    if (status != TELRU_MISSING)
        return status;
    board_read(number, block);
    return telru_put_copy(cache, &number, sizeof number, block, sizeof *block, NULL);
}

telru_status blocks_write(uint32_t number, const flash_block *block)
{
    if (number >= BLOCK_COUNT)
        return TELRU_INVALID;
    board_write(number, block);
    /* A write cannot set bits, so only the flash knows what the block holds now. */
    const telru_status status = telru_remove(cache, &number, sizeof number);
    return status == TELRU_MISSING ? TELRU_OK : status;
}

telru_status blocks_get_stats(telru_stats *stats)
{
    return telru_get_stats(cache, stats);
}
