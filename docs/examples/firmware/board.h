/* What the block cache needs from a board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

enum { BLOCK_SIZE = 256, BLOCK_COUNT = 256 };

typedef struct {
    uint32_t words[BLOCK_SIZE / sizeof(uint32_t)];
} flash_block;

void board_start(void);

/* A count of microseconds, which wraps round every 71 minutes. It starts just short of a wrap, so
 * that a mistake about that shows at once. */
uint32_t board_ticks(void);

/* Sets every bit of every block. */
void board_erase(void);

/* The number must be below BLOCK_COUNT. As in any NOR flash, a write can only clear bits. */
void board_read(uint32_t number, flash_block *block);
void board_write(uint32_t number, const flash_block *block);

#endif
