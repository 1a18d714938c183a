/* The BBC micro:bit's nRF51822. The end of its own flash stands in for a slow external chip. */
#include "board.h"

#include <stddef.h>

enum {
    TIMER_START = 0x40008000,
    TIMER_CAPTURE = 0x40008040,
    TIMER_WIDTH = 0x40008508,
    TIMER_PRESCALER = 0x40008510,
    TIMER_CAPTURED = 0x40008540,
    FLASH_READY = 0x4001e400,
    FLASH_MODE = 0x4001e504,
    FLASH_ERASE_PAGE = 0x4001e508,
    FIRST_BLOCK = 0x30000
};

enum { TICKS_TO_FIRST_WRAP = 250000 };
enum { READ_ONLY = 0, WRITABLE = 1, ERASABLE = 2 };
enum { FLASH_PAGE = 1024, WORDS = BLOCK_SIZE / sizeof(uint32_t) };

static volatile uint32_t *word_at(uintptr_t address)
{
    return (volatile uint32_t *)address; /* NOLINT(performance-no-int-to-ptr) */
}

static void store_and_wait(volatile uint32_t *word, uint32_t value)
{
    *word = value;
    while (*word_at(FLASH_READY) == 0)
        continue;
}

void board_start(void)
{
    *word_at(TIMER_WIDTH) = 3;     /* 32 bits */
    *word_at(TIMER_PRESCALER) = 4; /* a sixteenth of 16 MHz */
    *word_at(TIMER_START) = 1;
}

uint32_t board_ticks(void)
{
    *word_at(TIMER_CAPTURE) = 1;
    return *word_at(TIMER_CAPTURED) - TICKS_TO_FIRST_WRAP;
}

void board_erase(void)
{
    store_and_wait(word_at(FLASH_MODE), ERASABLE);
    for (uint32_t offset = 0; offset < BLOCK_COUNT * BLOCK_SIZE; offset += FLASH_PAGE)
        store_and_wait(word_at(FLASH_ERASE_PAGE), FIRST_BLOCK + offset);
    store_and_wait(word_at(FLASH_MODE), READ_ONLY);
}

void board_read(uint32_t number, flash_block *block)
{
    const volatile uint32_t *const words = word_at(FIRST_BLOCK + number * BLOCK_SIZE);
    for (size_t i = 0; i < WORDS; i++)
        block->words[i] = words[i];
}

void board_write(uint32_t number, const flash_block *block)
{
    volatile uint32_t *const words = word_at(FIRST_BLOCK + number * BLOCK_SIZE);
    store_and_wait(word_at(FLASH_MODE), WRITABLE);
    for (size_t i = 0; i < WORDS; i++)
        store_and_wait(&words[i], block->words[i]);
    store_and_wait(word_at(FLASH_MODE), READ_ONLY);
}
