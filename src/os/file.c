#include "os/file.h"

#include "os/system.h"

#if HAS_FILES

#include <errno.h>
#include <string.h>

/* The name does not build on the target's, which may be as long as a name can be. */
bool telru_name_replacement(replacement_file *file, const char *target, const char *separators)
{
    static const char prefix[] = ".telru-";
    enum { DIGITS = 16 };
    size_t length = strlen(target);
    while (length != 0 && !strchr(separators, target[length - 1]))
        length--;
    if (length + sizeof prefix + DIGITS > sizeof file->path) {
        errno = ENAMETOOLONG;
        return false;
    }
    file->directory_length = length;
    memcpy(file->path, target, length);
    memcpy(file->path + length, prefix, sizeof prefix);
    char *digit = file->path + length + sizeof prefix - 1;
    uint64_t bits = 0;
    telru_entropy(&bits, 1);
    for (int i = 0; i < DIGITS; i++, bits >>= 4U)
        *digit++ = "0123456789abcdef"[bits % 16];
    *digit = '\0';
    return true;
}

#endif
