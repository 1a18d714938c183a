/* Files, for saving and restoring. A call that fails sets errno. None is buffered. */
#ifndef TELRU_FILE_H
#define TELRU_FILE_H

#include "os/config.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { LONGEST_PATH = 4096 };

/* A new file that is to take the place of another. */
typedef struct {
    int descriptor;
    size_t directory_length; /* of the part of `path` that ends with the last separator */
    char path[LONGEST_PATH];
} replacement_file;

/* Makes it beside `target`, under a random name and for its owner alone. A target that exists
 * must be an ordinary file. */
bool telru_replacement_begin(replacement_file *file, const char *target);

/* Closes it. With `is_whole` it then durably takes the target's place; otherwise, or if that fails,
 * it is deleted. Returns whether all of that worked, and keeps errno if it was not whole. If only
 * the sync of the directory fails, the file has taken the target's place all the same. */
bool telru_replacement_end(replacement_file *file, const char *target, bool is_whole);

bool telru_file_write(int descriptor, const void *bytes, size_t size);

/* Opens an ordinary file for reading, and gives its size. Returns its descriptor, or -1. */
int telru_file_open(const char *path, uint64_t *size);

/* Reads at an offset. Returns the number of bytes, which is less only at the end; or SIZE_MAX. */
size_t telru_file_read(int descriptor, uint64_t offset, void *bytes, size_t size);

/* Keeps errno. */
void telru_file_close(int descriptor);

/* Fills in the path of a replacement_file, for the two systems' telru_replacement_begin(). */
bool telru_name_replacement(replacement_file *file, const char *target, const char *separators);

#endif
