/*
 * Runs a fuzz target without libFuzzer, on seeded mutations of some files.
 *
 * usage: PROGRAM FILE...
 */
#include "target.h"

#include "dice.h"
#include "image.h"

#include <string.h>

enum { ROUNDS = 500 };

static size_t any_place(dice *d, size_t size)
{
    return (roll(d, 256) * 256U + roll(d, 256)) % size;
}

static void mutate(dice *d, image *file)
{
    static const char telling[] = "\n\r\",;\t {}[]\\019\033\377";
    const size_t at = any_place(d, file->size);
    const size_t from = any_place(d, file->size);
    if (one_in(d, 6))
        file->size = at + 1;
    else if (one_in(d, 4))
        memmove(file->bytes + at, file->bytes + from, (file->size - (at > from ? at : from)) / 4);
    else
        file->bytes[at] = one_in(d, 2) ? (unsigned char)roll(d, 256)
                                       : (unsigned char)telling[roll(d, sizeof telling)];
}

int main(int argc, char **argv)
{
    dice d = {.state = first_seed()};
    for (int round = 0; argc > 1 && round < ROUNDS; round++) {
        image file = image_read(argv[1 + round % (argc - 1)]);
        for (unsigned changes = 1 + roll(&d, 4); changes != 0; changes--)
            mutate(&d, &file);
        (void)LLVMFuzzerTestOneInput(file.bytes, file.size);
        free(file.bytes);
    }
    return argc > 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
