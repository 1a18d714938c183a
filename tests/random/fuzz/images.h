/* The input of a fuzz target as a saved file. */
#ifndef TELRU_TEST_IMAGES_H
#define TELRU_TEST_IMAGES_H

#include "image.h"

/* Writes the scratch file and has it restored, twice: as the input is, and with a checksum that
 * lets its records be reached. */
static inline void restore_both_ways(const uint8_t *bytes, size_t size,
                                     void (*restore)(size_t size))
{
    image_write(scratch_path(), bytes, size);
    restore(size);
    image file = {NULL, 0};
    image_append(&file, bytes, size < IMAGE_CHECKSUM ? 0 : size - IMAGE_CHECKSUM);
    image_finish(&file, scratch_path());
    restore(size);
}

#endif
