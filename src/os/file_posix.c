/* Files on Linux, macOS, the BSDs and WebAssembly. */
#include "os/file.h"

#if HAS_FILES && IS_POSIX

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_ordinary(const struct stat *facts)
{
    if (!S_ISREG(facts->st_mode))
        errno = S_ISDIR(facts->st_mode) ? EISDIR : ESPIPE;
    return S_ISREG(facts->st_mode);
}

bool telru_replacement_begin(replacement_file *file, const char *target)
{
    struct stat facts;
    if (stat(target, &facts) == 0 && !is_ordinary(&facts))
        return false;
    if (!telru_name_replacement(file, target, "/"))
        return false;
    file->descriptor = open(file->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    return file->descriptor >= 0;
}

static bool sync_to_disk(int descriptor)
{
#ifdef F_FULLFSYNC /* macOS's fsync stops at the drive's cache */
    if (fcntl(descriptor, F_FULLFSYNC) == 0)
        return true;
#endif
    int result = fsync(descriptor);
    while (result != 0 && errno == EINTR)
        result = fsync(descriptor);
    return result == 0;
}

/* Makes the rename last. A directory that may not be read, or cannot be synced, is passed over. */
static bool sync_directory(replacement_file *file)
{
    file->path[file->directory_length] = '\0';
    const int directory =
        open(file->directory_length != 0 ? file->path : ".", O_RDONLY | O_CLOEXEC);
    if (directory < 0)
        return errno == EACCES;
    const bool synced = sync_to_disk(directory) || errno == EINVAL || errno == EBADF;
    telru_file_close(directory);
    return synced;
}

bool telru_replacement_end(replacement_file *file, const char *target, bool is_whole)
{
    is_whole = is_whole && sync_to_disk(file->descriptor);
    if (is_whole)
        is_whole = close(file->descriptor) == 0 || errno == EINTR;
    else
        telru_file_close(file->descriptor);
    if (is_whole && rename(file->path, target) == 0)
        return sync_directory(file);
    const int cause = errno;
    (void)unlink(file->path);
    errno = cause;
    return false;
}

bool telru_file_write(int descriptor, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count = write(descriptor, (const char *)bytes + done, size - done);
        if (count < 0 && errno != EINTR)
            return false;
        done += count < 0 ? 0 : (size_t)count;
    }
    return true;
}

int telru_file_open(const char *path, uint64_t *size)
{
    /* Opening a pipe would otherwise wait for a writer. */
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    struct stat facts;
    if (descriptor < 0)
        return -1;
    if (fstat(descriptor, &facts) == 0 && is_ordinary(&facts)) {
        *size = (uint64_t)facts.st_size;
        return descriptor;
    }
    telru_file_close(descriptor);
    return -1;
}

size_t telru_file_read(int descriptor, uint64_t offset, void *bytes, size_t size)
{
    size_t done = 0;
    for (ssize_t count = 1; done < size && count != 0; done += count < 0 ? 0 : (size_t)count) {
        count = pread(descriptor, (char *)bytes + done, size - done, (off_t)(offset + done));
        if (count < 0 && errno != EINTR)
            return SIZE_MAX;
    }
    return done;
}

void telru_file_close(int descriptor)
{
    const int cause = errno;
    (void)close(descriptor);
    errno = cause;
}

#endif
