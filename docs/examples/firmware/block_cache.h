/*
 * A cache of flash blocks in a static array. It never calls malloc.
 *
 * Call it from one task, and never from an interrupt. On an RTOS, take a mutex around each call.
 */
#ifndef BLOCK_CACHE_H
#define BLOCK_CACHE_H

#include "board.h"
#include "telru.h"

/* Another processor may write to the flash too, so a block is read again after this long. */
enum { BLOCK_LIFETIME_MS = 500 };

telru_status blocks_start(void);

/* A number of BLOCK_COUNT or more is TELRU_INVALID. */
telru_status blocks_read(uint32_t number, flash_block *block);
telru_status blocks_write(uint32_t number, const flash_block *block);

telru_status blocks_get_stats(telru_stats *stats);

/* The cache's clock. Call it at least once an hour, so that it sees each wrap of the ticks. */
uint64_t blocks_now_ms(void);

#endif
