/* Firmware for a micro:bit that reads flash through the block cache, and checks what it gets. */
#include "block_cache.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { HOT_BLOCKS = 16, READS = 2000 };

static void require(bool holds, const char *what)
{
    if (holds)
        return;
    (void)printf("FAILED: %s\n", what);
    exit(EXIT_FAILURE);
}

static void require_ok(telru_status status)
{
    require(status == TELRU_OK, telru_strerror(status));
}

static telru_stats statistics(void)
{
    telru_stats stats = TELRU_STATS_INIT;
    require_ok(blocks_get_stats(&stats));
    return stats;
}

static void fill(flash_block *block, uint32_t pattern)
{
    for (uint32_t i = 0; i < BLOCK_SIZE / sizeof(uint32_t); i++)
        block->words[i] = pattern * (2 * i + 1);
}

static bool reads_as(uint32_t number, uint32_t pattern)
{
    static flash_block expected;
    static flash_block block;
    fill(&expected, pattern);
    require_ok(blocks_read(number, &block));
    return memcmp(&block, &expected, sizeof block) == 0;
}

static void format(void)
{
    board_erase();
    for (uint32_t number = 0; number < BLOCK_COUNT; number++) {
        flash_block block;
        fill(&block, number + 1);
        require_ok(blocks_write(number, &block));
    }
}

/* As in a file system, most reads are of a few blocks. The flash is five times the cache's size. */
static void read_with_hot_blocks(void)
{
    uint32_t random = 1;
    for (int i = 0; i < READS; i++) {
        random = random * 1664525U + 1013904223U;
        const uint32_t number = (random >> 16U) % (i % 8 != 0 ? HOT_BLOCKS : BLOCK_COUNT);
        require(reads_as(number, number + 1), "a block holds what was written");
    }
    const telru_stats stats = statistics();
    (void)printf("%lu hits, %lu misses, %lu evictions\n", (unsigned long)stats.hits,
                 (unsigned long)stats.misses, (unsigned long)stats.evictions);
    require(stats.hits > READS * 3 / 4, "most reads are hits");
    require(stats.evictions != 0 && stats.rejections == 0, "a full cache evicts");
}

static void wait_for_a_lifetime(void)
{
    const uint64_t end = blocks_now_ms() + BLOCK_LIFETIME_MS;
    while (blocks_now_ms() < end)
        continue;
}

static void outlive_a_wrap(void)
{
    static const flash_block zeros;
    board_erase();
    require(!reads_as(0, 0), "an erased block has its bits set");
    board_write(0, &zeros);
    const uint32_t start = board_ticks();
    while (board_ticks() - start <= BLOCK_LIFETIME_MS * 1000)
        continue;
    require(board_ticks() < start, "the ticks have wrapped");
    require(reads_as(0, 0), "a block expires across a wrap");
}

static void change_blocks(void)
{
    static const flash_block zeros;
    wait_for_a_lifetime(); /* so that the next two reads start new ones */
    require(reads_as(0, 1) && reads_as(1, 2), "a block holds what was written");
    require_ok(blocks_write(0, &zeros));
    require(reads_as(0, 0), "a write shows at once");

    board_write(1, &zeros); /* as the other processor would */
    require(reads_as(1, 2), "a cached block is not read again");
    wait_for_a_lifetime();
    require(reads_as(1, 0), "an expired block is read again");
}

int main(void)
{
    board_start();
    require_ok(blocks_start());
    outlive_a_wrap();
    format();
    read_with_hot_blocks();
    change_blocks();
    return puts("all checks passed") < 0;
}
