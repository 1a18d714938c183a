/* Saved files in memory, built and read from the specification alone. */
#ifndef TELRU_TEST_IMAGE_H
#define TELRU_TEST_IMAGE_H

#include <telru/telru.h>

enum { IMAGE_HEADER = 28, IMAGE_CHECKSUM = 4 };

typedef struct {
    unsigned char *bytes; /* for the caller to free */
    size_t size;
} image;

typedef struct {
    const void *key;
    size_t key_len;
    const void *value;
    size_t value_size;
    uint64_t weight;
    uint64_t time_left;
} image_record;

/* A file in the working directory that is this process's own, and is removed when it exits. */
const char *scratch_path(void);

image image_read(const char *path);
void image_write(const char *path, const void *bytes, size_t size);

image image_begin(uint64_t saved_at, uint64_t count);
void image_append(image *file, const void *bytes, size_t size);
void image_add(image *file, image_record record);

/* Adds the checksum, writes the file and frees the image. */
void image_finish(image *file, const char *path);

uint64_t image_number(const image *file, size_t at, size_t size);
uint32_t image_checksum(const unsigned char *bytes, size_t size);

/* Reads the record at `at`, and moves that past it. */
image_record image_next(const image *file, size_t *at);

#endif
