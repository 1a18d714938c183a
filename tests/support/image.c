#include "image.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char scratch[32];

static void require(bool condition, const char *what)
{
    if (!condition) {
        perror(what);
        abort();
    }
}

static void remove_scratch(void)
{
    (void)remove(scratch);
}

const char *scratch_path(void)
{
    if (scratch[0] == '\0') {
        (void)snprintf(scratch, sizeof scratch, "scratch-%ld.telru", (long)getpid());
        require(atexit(remove_scratch) == 0, "atexit");
    }
    return scratch;
}

void image_append(image *file, const void *bytes, size_t size)
{
    if (size == 0)
        return;
    unsigned char *const grown = realloc(file->bytes, file->size + size);
    require(grown, "realloc");
    memcpy(grown + file->size, bytes, size);
    *file = (image){grown, file->size + size};
}

image image_read(const char *path)
{
    image file = {NULL, 0};
    FILE *const in = fopen(path, "rb");
    require(in, path);
    unsigned char part[65536];
    for (size_t size; (size = fread(part, 1, sizeof part, in)) != 0;)
        image_append(&file, part, size);
    require(fclose(in) == 0, path);
    return file;
}

void image_write(const char *path, const void *bytes, size_t size)
{
    (void)remove(path); /* some file systems sync a file that is overwritten */
    FILE *const out = fopen(path, "wb");
    require(out && fwrite(bytes, 1, size, out) == size && fclose(out) == 0, path);
}

static void append_number(image *file, uint64_t number, size_t size)
{
    unsigned char bytes[8];
    for (size_t i = 0; i < size; i++, number /= 256)
        bytes[i] = (unsigned char)number;
    image_append(file, bytes, size);
}

image image_begin(uint64_t saved_at, uint64_t count)
{
    image file = {NULL, 0};
    image_append(&file, "\x89telru\r\n", 8);
    append_number(&file, 1, 4);
    append_number(&file, saved_at, 8);
    append_number(&file, count, 8);
    return file;
}

void image_add(image *file, image_record record)
{
    append_number(file, record.key_len, 4);
    append_number(file, record.value_size, 4);
    append_number(file, record.weight, 8);
    append_number(file, record.time_left, 8);
    image_append(file, record.key, record.key_len);
    image_append(file, record.value, record.value_size);
}

uint32_t image_checksum(const unsigned char *bytes, size_t size)
{
    uint32_t crc = UINT32_MAX;
    for (size_t bit = 0; bit < size * 8; bit++)
        crc = crc / 2 ^ ((crc ^ (uint32_t)bytes[bit / 8] >> bit % 8) % 2 ? 0xedb88320U : 0);
    return ~crc;
}

void image_finish(image *file, const char *path)
{
    append_number(file, image_checksum(file->bytes, file->size), IMAGE_CHECKSUM);
    image_write(path, file->bytes, file->size);
    free(file->bytes);
    *file = (image){NULL, 0};
}

uint64_t image_number(const image *file, size_t at, size_t size)
{
    require(at + size <= file->size, "the file is too short");
    uint64_t number = 0;
    while (size != 0)
        number = number * 256 + file->bytes[at + --size];
    return number;
}

image_record image_next(const image *file, size_t *at)
{
    image_record record = {.key_len = (size_t)image_number(file, *at, 4),
                           .value_size = (size_t)image_number(file, *at + 4, 4),
                           .weight = image_number(file, *at + 8, 8),
                           .time_left = image_number(file, *at + 16, 8)};
    record.key = file->bytes + *at + 24;
    record.value = file->bytes + *at + 24 + record.key_len;
    *at += 24 + record.key_len + record.value_size;
    return record;
}
