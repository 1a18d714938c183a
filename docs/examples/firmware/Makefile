# Put telru.c, telru.h and uthash.h in this directory: "./dev single-file DIR" writes them.
# On Debian it needs gcc-arm-none-eabi and picolibc-arm-none-eabi, and "make run" qemu-system-arm.
WARNINGS = -Wall -Wextra
OMISSIONS = -DTELRU_OMIT_ADAPTIVE -DTELRU_OMIT_PINNING
SOURCES = main.c block_cache.c microbit.c telru.c

# A micro:bit has 256 KiB of flash, of which the last 64 hold the blocks, and 16 KiB of RAM.
MEMORY = -Wl,--defsym=__flash=0,--defsym=__flash_size=0x30000 \
         -Wl,--defsym=__ram=0x20000000,--defsym=__ram_size=0x4000,--defsym=__stack_size=0x800

firmware.elf: $(SOURCES) block_cache.h board.h telru.h
	arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb -Os -ffunction-sections -fdata-sections $(WARNINGS) \
	    $(OMISSIONS) --specs=picolibc.specs --oslib=semihost --crt0=semihost \
	    -DPICOLIBC_INTEGER_PRINTF_SCANF -Wl,--gc-sections $(MEMORY) $(SOURCES) -o $@

# With -icount the board's time follows its instructions, at about the real chip's 16 MHz.
run: firmware.elf
	qemu-system-arm -machine microbit -kernel firmware.elf -icount shift=6 -semihosting -nic none \
	    -display none -monitor none -serial none

.PHONY: run
