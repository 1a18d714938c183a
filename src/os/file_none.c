/* Stands in for files in a build that has none, where a save or a restore is refused before these.
 */
#include "os/file.h"

#if !HAS_FILES

bool telru_replacement_begin(replacement_file *file, const char *target)
{
    (void)file, (void)target;
    return false;
}

bool telru_replacement_end(replacement_file *file, const char *target, bool is_whole)
{
    (void)file, (void)target, (void)is_whole;
    return false;
}

bool telru_file_write(int descriptor, const void *bytes, size_t size)
{
    (void)descriptor, (void)bytes, (void)size;
    return false;
}

int telru_file_open(const char *path, uint64_t *size)
{
    (void)path;
    *size = 0;
    return -1;
}

size_t telru_file_read(int descriptor, uint64_t offset, void *bytes, size_t size)
{
    (void)descriptor, (void)offset, (void)bytes, (void)size;
    return SIZE_MAX;
}

void telru_file_close(int descriptor)
{
    (void)descriptor;
}

#endif
